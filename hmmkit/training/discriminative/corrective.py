"""Corrective training: counts move towards what was said, and away from what it was nearly taken for."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.errors import InputError
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums
from hmmkit.progress import tracked
from hmmkit.training.discriminative.adjustments import corrective_counts
from hmmkit.training.discriminative.aligned_competitors import adaptation_counts
from hmmkit.training.discriminative.corpora import Adapted, Corpus, Speakers
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.tallies import TALLIES
from hmmkit.training.pass_log import development_errors
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics
from hmmkit.training.tying.backoff import with_fresh_backoffs

log = logging.getLogger(__name__)

MAX_ITERATIONS = {"ct": 10, "sct": 10, "map": 3}


def train_corrective(
    model: Model,
    corpora: list[Corpus],
    settings: Correction,
    resources: Resources | None,
    adapted: Adapted | None = None,
) -> Model:
    """Correct the outputs on the first corpus. A second is for development, and chooses the iteration.

    With `adapted`, both sets of outputs are corrected, each on its own errors.
    """
    plain = Adapted(model, [{} for _ in corpora])
    with ExitStack() as stack:
        runners = [stack.enter_context(Runner(*corpus, resources)) for corpus in corpora]
        trained, facts = _iterate(adapted or plain, runners, settings)
        if adapted:
            log.info("now the speaker-independent outputs")
            trained = replace(_iterate(plain, runners, settings)[0], adaptive_outputs=trained.outputs)
    return trained.after("correct", **settings.facts(), features=corpora[0].features.fingerprint, **facts)


def _iterate(start: Adapted, runners: list[Runner], settings: Correction) -> tuple[Model, dict[str, Any]]:
    """The iteration that errs least, and its history's facts."""
    last = MAX_ITERATIONS[settings.method] if settings.iterations is None else settings.iterations
    curve: list[dict[str, Any]] = []
    kept, is_map = 0, settings.method == "map"
    model = kept_model = start.model
    training, *held_out = zip(runners, start.speakers, strict=True)
    for iteration in tracked(range(last + 1), "correcting"):
        statistics = _checked(*training, model, settings, counting=iteration < last, keeping=is_map)
        point = {"iteration": iteration} | {name: statistics.tallies[name] for name in TALLIES}
        for development in held_out:
            tallies = _checked(*development, model, settings, counting=False).tallies
            point |= {"dev_tokens": tallies["tokens"], "dev_errors": tallies["errors"]}
        curve.append(point | {"log_likelihood": statistics.per_frame})
        _log(point, statistics)
        if settings.keep == "last" or _rank(point) < _rank(curve[kept]):
            kept, kept_model = iteration, model
        if iteration == last or (not point["adjustments"] and settings.iterations is None):
            break
        model = corrective_update(model, statistics, settings)
        if is_map:
            model = _adapted(*training, model, statistics.local, settings)
    log.info(f"kept iteration {kept}")
    return with_fresh_backoffs(kept_model) if kept else kept_model, {"kept": kept, "curve": curve}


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


def _adapted(
    runner: Runner, speakers: Speakers, model: Model, tables: Mapping[str, Array], settings: Correction
) -> Model:
    """The rest of an iteration's MAP updates, on the utterances that were wrong or barely right."""
    for _ in range(settings.adaptations - 1 if tables else 0):
        statistics = runner.statistics(
            adaptation_counts, model, settings=settings, tables=tables, speakers=speakers
        )
        if not statistics.tallies["adjustments"]:
            break
        model = corrective_update(model, statistics, settings)
    return model


def _checked(
    runner: Runner, speakers: Speakers, model: Model, settings: Correction, **options: bool
) -> Statistics:
    statistics = runner.statistics(corrective_counts, model, settings=settings, speakers=speakers, **options)
    if not statistics.utterances and not statistics.skipped:
        raise InputError(
            f"{runner.log.corpus}: has nothing but silence to correct; check the labels and --rivals"
        )
    runner.log.check(statistics)
    return statistics


def _rank(point: dict[str, Any]) -> tuple[int, ...]:
    return point.get("dev_errors", 0), point["errors"], point["adjustments"]


def _log(point: dict[str, Any], statistics: Statistics) -> None:
    dev = development_errors(point)
    log.info(
        f"iteration {point['iteration']}: {point['errors']} errors in {point['tokens']} tokens, "
        f"{point['adjustments']} adjustments{dev}; log likelihood {statistics.per_frame:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )
