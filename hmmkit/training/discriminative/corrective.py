"""Corrective training: counts move towards what was said, and away from what it was nearly taken for."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import Sums
from hmmkit.search.supervision.references import references_of
from hmmkit.training.discriminative.adjustments import TALLIES, adjusted_ids, corrective_counts
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.pass_log import development_errors
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics

log = logging.getLogger(__name__)

MAX_ITERATIONS = {"ct": 10, "sct": 10, "map": 3}


def train_corrective(
    model: Model,
    features: Features,
    settings: Correction,
    labels: Labels | None,
    development: Features | None,
    resources: Resources | None,
) -> Model:
    """Correct the outputs. Keep the iteration that errs least: on `development`, or else in training."""
    last = MAX_ITERATIONS[settings.method] if settings.iterations is None else settings.iterations
    curve: list[dict[str, Any]] = []
    kept, kept_model, is_map = 0, model, settings.method == "map"
    with ExitStack() as stack:
        training = stack.enter_context(Runner(features, labels, resources))
        held_out = None
        if development is not None:
            held_out = stack.enter_context(Runner(development, if_named(labels, development), resources))
        for iteration in range(last + 1):
            statistics = _checked(training, model, settings, counting=iteration < last, listing=is_map)
            point = {"iteration": iteration} | {name: statistics.tallies[name] for name in TALLIES}
            if held_out is not None:
                tallies = _checked(held_out, model, settings, counting=False).tallies
                point |= {"dev_tokens": tallies["tokens"], "dev_errors": tallies["errors"]}
            curve.append(point | {"log_likelihood": statistics.per_frame})
            _log(point, statistics)
            if settings.keep == "last" or _rank(point) < _rank(curve[kept]):
                kept, kept_model = iteration, model
            if iteration == last or (not point["adjustments"] and settings.iterations is None):
                break
            model = corrective_update(model, statistics, settings)
            if is_map:
                model = _adapted(model, training, adjusted_ids(statistics), settings)
    log.info(f"kept iteration {kept}")
    facts = settings.facts() | {"features": features.fingerprint, "kept": kept, "curve": curve}
    return kept_model.after("correct", **facts)


def corrective_update(model: Model, statistics: Statistics, settings: Correction) -> Model:
    """The next model. Only discrete probabilities, or means and mixture weights, change."""
    settings.check(model)
    outputs, sums = model.outputs, dict(statistics.sums)
    if outputs.mixtures is not None:
        prior = _safe_prior(outputs.mixtures, sums, settings.tau)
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


def _adapted(model: Model, runner: Runner, utterances: list[str], settings: Correction) -> Model:
    """The rest of an iteration's MAP updates, on the utterances that were wrong or barely right."""
    for _ in range(settings.adaptations - 1 if utterances else 0):
        statistics = runner.statistics(corrective_counts, model, settings=settings, only=utterances)
        if not statistics.tallies["adjustments"]:
            break
        model = corrective_update(model, statistics, settings)
    return model


def _checked(runner: Runner, model: Model, settings: Correction, **options: bool) -> Statistics:
    statistics = runner.statistics(corrective_counts, model, settings=settings, **options)
    if not statistics.utterances and not statistics.skipped:
        raise InputError(
            f"{runner.log.corpus}: has nothing but silence to correct; check the labels and --rivals"
        )
    runner.log.check(statistics)
    return statistics


def if_named(labels: Labels | None, features: Features) -> Labels | None:
    """The labels, if they speak of these utterances too."""
    try:
        references_of(features, labels)
    except InputError:
        return None
    return labels


def _rank(point: dict[str, Any]) -> tuple[int, ...]:
    return point.get("dev_errors", 0), point["errors"], point["adjustments"]


def _log(point: dict[str, Any], statistics: Statistics) -> None:
    dev = development_errors(point)
    log.info(
        f"iteration {point['iteration']}: {point['errors']} errors in {point['tokens']} tokens, "
        f"{point['adjustments']} adjustments{dev}; log likelihood {statistics.per_frame:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )
