"""Corrective training: counts move towards what was said, and away from what it was nearly taken for."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import InputError
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import Sums
from hmmkit.search.aligner import Aligner
from hmmkit.search.supervision.references import references_of
from hmmkit.training.discriminative.adjustments import TALLIES, CorrectiveCounter, adjust, adjusted_ids
from hmmkit.training.discriminative.settings import Correction, usual_method
from hmmkit.training.discriminative.tokens import Tokens
from hmmkit.training.runner import Pass, Resources, passes_over
from hmmkit.training.statistics import Statistics
from hmmkit.training.trainer import PassLog

log = logging.getLogger(__name__)

MAX_ITERATIONS = {"ct": 10, "sct": 10, "map": 3}


def correct(
    model: Model,
    features: Features,
    settings: Correction | None = None,
    *,
    labels: Labels | None = None,
    development: Features | None = None,
    resources: Resources | None = None,
) -> Model:
    """Correct the outputs. Keep the iteration that errs least: on `development`, or else in training."""
    resources = resources or Resources()
    settings = settings or Correction(method=usual_method(model))
    settings.check(model)
    model.check_features(features)
    if labels is not None and settings.rivals == "words":
        labels = _words_alone(labels)
    last = MAX_ITERATIONS[settings.method] if settings.iterations is None else settings.iterations
    curve: list[dict[str, Any]] = []
    kept, kept_model = 0, model
    with ExitStack() as stack:
        training = _Corpus(stack, features, labels, settings, resources)
        held_out = None
        if development is not None:
            held_out = _Corpus(stack, development, _if_named(labels, development), settings, resources)
        for iteration in range(last + 1):
            statistics = training.checked(model, counting=iteration < last, listing=settings.method == "map")
            point = {"iteration": iteration} | {name: statistics.tallies[name] for name in TALLIES}
            if held_out is not None:
                tallies = held_out.checked(model, counting=False).tallies
                point |= {"dev_tokens": tallies["tokens"], "dev_errors": tallies["errors"]}
            curve.append(point | {"log_likelihood": statistics.per_frame})
            _log(point, statistics)
            if settings.keep == "last" or _rank(point) < _rank(curve[kept]):
                kept, kept_model = iteration, model
            if iteration == last or (not point["adjustments"] and settings.iterations is None):
                break
            model = corrective_update(model, statistics, settings)
            if settings.method == "map":
                model = _adapted(model, training.run, adjusted_ids(statistics), settings)
    log.info(f"kept iteration {kept}")
    facts = settings.facts() | {"features": features.fingerprint, "kept": kept, "curve": curve}
    return kept_model.after("correct", **facts)


def corrective_counts(aligner: Aligner, model: Model, settings: Correction) -> Statistics:
    """One pass: the signed sums of all adjustments, with errors in `tallies`. Those of shards add.

    For ct and sct, a model that carries no running counts yet gets the plain counts of the speech too.
    """
    return adjust(Tokens(aligner, model, settings), model)


def corrective_update(model: Model, statistics: Statistics, settings: Correction) -> Model:
    """The next model. Only discrete probabilities, or means and mixture weights, change."""
    settings.check(model)
    outputs, sums = model.outputs, dict(statistics.sums)
    if isinstance(outputs, GaussianMixtures):
        prior = _safe_prior(outputs, sums, settings.tau)
        del sums["opposed"]
        return replace(model, outputs=outputs.reestimate(sums, frozenset({"means", "weights"}), prior))
    running = model.corrective_counts
    if running is None:
        from_model = settings.counts == "model"
        running = outputs.pseudo_counts(np.maximum(model.occupancy, 1) * from_model)["counts"]
    sums["counts"] = np.maximum(running + sums["counts"], 0)
    outputs = outputs.reestimate(sums, frozenset({"weights"}))
    return replace(model, outputs=outputs, corrective_counts=sums["counts"])


def _safe_prior(outputs: GaussianMixtures, sums: Sums, tau: float) -> Sums:
    """A prior of `tau` frames a component at the present model; stronger where negative counts are large.

    τ + c stays above τ / 2, τ is at least twice the frames that push a mean away, and the numerator
    ν − 1 + c of a weight is at least half its prior part.
    """
    opposed = np.maximum(sums["opposed"][outputs.owners] * outputs.weights, -sums["count"])
    prior = outputs.pseudo_counts(np.maximum(tau, 2 * opposed))
    return prior | {"weights": np.maximum(prior["weights"], prior["weights"] / 2 - sums["count"])}


def _adapted(model: Model, run: Pass, utterances: list[str], settings: Correction) -> Model:
    """The rest of an iteration's MAP updates, on the utterances that were wrong or barely right."""
    for _ in range(settings.adaptations - 1 if utterances else 0):
        statistics = run(model, only=utterances)
        if not statistics.tallies["adjustments"]:
            break
        model = corrective_update(model, statistics, settings)
    return model


class _Corpus:
    """Passes over the training or the development speech, until `stack` closes."""

    def __init__(
        self, stack: ExitStack, speech: Features, labels: Labels | None, settings: Correction, how: Resources
    ) -> None:
        facts = settings.facts() | ({"task": settings.task_checksum()} if how.checkpoint else {})
        self.run = stack.enter_context(
            passes_over(speech, CorrectiveCounter(settings), labels=labels, resources=how, facts=facts)
        )
        self._name, self._log = speech.name, PassLog(speech.name, how.strict)

    def checked(self, model: Model, **extra: bool) -> Statistics:
        statistics = self.run(model, **extra)
        if not statistics.utterances and not statistics.skipped:
            raise InputError(
                f"{self._name}: has nothing but silence to correct; check the labels and --rivals"
            )
        self._log.check(statistics)
        return statistics


def _if_named(labels: Labels | None, features: Features) -> Labels | None:
    """The labels, if they speak of these utterances too."""
    try:
        references_of(features, labels)
    except InputError:
        return None
    return labels


def _rank(point: dict[str, Any]) -> tuple[int, ...]:
    return point.get("dev_errors", 0), point["errors"], point["adjustments"]


def _log(point: dict[str, Any], statistics: Statistics) -> None:
    dev = (
        f"; {point['dev_errors']} development errors in {point['dev_tokens']}"
        if "dev_errors" in point
        else ""
    )
    log.info(
        f"iteration {point['iteration']}: {point['errors']} errors in {point['tokens']} tokens, "
        f"{point['adjustments']} adjustments{dev}; log likelihood {statistics.per_frame:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )


def _words_alone(labels: Labels) -> Labels:
    """Labels without their phones, which would otherwise become the tokens."""
    return Labels(tuple(Transcript(name, best.level("word")) for name, best in labels.best().items()))
