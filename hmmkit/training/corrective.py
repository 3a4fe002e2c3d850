"""Corrective training: counts move towards what was said, and away from what it was nearly taken for."""

import logging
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
from hmmkit.training.adjustments import adjust
from hmmkit.training.contests import Contests
from hmmkit.training.correction import Correction, usual_method
from hmmkit.training.statistics import Statistics
from hmmkit.training.trainer import PassLog, Resources

__all__ = ["Correction", "correct", "corrective_counts", "corrective_update", "progress_table"]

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
    if labels is not None and settings.rivals == "words":
        labels = _words_alone(labels)
    training = Contests(Aligner(model, features, labels, jobs=resources.jobs), model, settings)
    held_out = None
    if development is not None:
        named = labels is not None and development.utterances[0].id in labels.best()
        aligner = Aligner(model, development, labels if named else None, jobs=resources.jobs)
        held_out = Contests(aligner, model, settings), PassLog(development.name, resources.strict)
    passes = PassLog(features.name, resources.strict)
    last = MAX_ITERATIONS[settings.method] if settings.iterations is None else settings.iterations
    curve: list[dict[str, Any]] = []
    kept, kept_model = 0, model
    for iteration in range(last + 1):
        statistics, adjusted = adjust(training, model, counting=iteration < last)
        point = {"iteration": iteration} | _checked_tallies(statistics, passes, features.name)
        if held_out is not None:
            measured, _ = adjust(held_out[0], model, counting=False)
            tallies = _checked_tallies(measured, held_out[1], held_out[0].aligner.features.name)
            point |= {"dev_errors": tallies["errors"], "dev_tokens": tallies["tokens"]}
        curve.append(point | {"log_likelihood": statistics.per_frame})
        _log(point, statistics)
        if settings.keep == "last" or _rank(point) < _rank(curve[kept]):
            kept, kept_model = iteration, model
        if iteration == last or (not adjusted and settings.iterations is None):
            break
        model = corrective_update(model, statistics, settings)
        for _ in range(settings.adaptations - 1 if settings.method == "map" else 0):
            statistics, _ = adjust(training, model, only=adjusted)
            if not statistics.tallies["adjustments"]:
                break
            model = corrective_update(model, statistics, settings)
    log.info(f"kept iteration {kept}")
    return kept_model.after(
        "correct", **settings.facts(), features=features.fingerprint, kept=kept, curve=curve
    )


def corrective_counts(aligner: Aligner, model: Model, settings: Correction) -> Statistics:
    """One pass: the signed sums of all adjustments, with errors in `tallies`. Those of shards add.

    For ct and sct, a model that carries no running counts yet gets the plain counts of the speech too.
    """
    return adjust(Contests(aligner, model, settings), model)[0]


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


def progress_table(model: Model) -> str:
    """The errors and adjustments at each iteration of the model's last step, between tabs."""
    curve = model.history[-1]["curve"]
    rows = [list(curve[0]), *([f"{value:.10g}" for value in point.values()] for point in curve)]
    return "".join("\t".join(row) + "\n" for row in rows)


def _safe_prior(outputs: GaussianMixtures, sums: Sums, tau: float) -> Sums:
    """A prior of `tau` frames a component at the present model; stronger where negative counts are large.

    τ + c stays above τ / 2, τ is at least twice the frames that push a mean away, and the numerator
    ν − 1 + c of a weight is at least half its prior part.
    """
    opposed = np.maximum(sums["opposed"][outputs.owners] * outputs.weights, -sums["count"])
    prior = outputs.pseudo_counts(np.maximum(tau, 2 * opposed))
    return prior | {"weights": np.maximum(prior["weights"], prior["weights"] / 2 - sums["count"])}


def _checked_tallies(statistics: Statistics, passes: PassLog, corpus: str) -> dict[str, int]:
    if not statistics.utterances and not statistics.skipped:
        raise InputError(f"{corpus}: has nothing but silence to correct; check the labels and --rivals")
    passes.check(statistics)
    return dict(statistics.tallies)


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
