"""The loop that every re-estimation shares, and its two plain forms: Baum-Welch and segmental k-means."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError, UsageError
from hmmkit.model.gaussian import MAX_COMPONENTS
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner
from hmmkit.search.passages import report_skipped
from hmmkit.training.settings import Training, likelihood_update, split_mixtures, with_floors
from hmmkit.training.statistics import Statistics, expected_counts

log = logging.getLogger(__name__)

MAX_ITERATIONS = 40  # at each mixture size, when waiting for convergence


@dataclass(frozen=True, kw_only=True)
class Resources:
    """How to run: nothing here changes the resulting model."""

    jobs: int | None = None
    strict: bool = False  # fail if an utterance has to be skipped


def train_bw(
    model: Model,
    features: Features,
    settings: Training | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Baum-Welch re-estimation, from the features' transcripts or from `labels`."""
    return reestimate("train-bw", model, features, settings or Training(), labels=labels, resources=resources)


def train_skm(
    model: Model,
    features: Features,
    settings: Training | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Segmental k-means: re-estimation from the best path of each utterance alone."""
    settings = settings or Training()
    return reestimate(
        "train-skm", model, features, settings, labels=labels, resources=resources, segmental=True
    )


def reestimate(
    command: str,
    model: Model,
    features: Features,
    settings: Training,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
    segmental: bool = False,
    update: Callable[[Model, Statistics, Training], Model] = likelihood_update,
    facts: Mapping[str, Any] | None = None,
) -> Model:
    """Alternate alignment and `update` at each mixture size. Note the step as `command`, with `facts`."""
    resources = resources or Resources()
    sizes = _mixture_sizes(model, settings)
    model = with_floors(model, settings)
    aligner = Aligner(model, features, labels, beam=settings.beam, jobs=resources.jobs)
    passes = PassLog(features.name, resources.strict)
    curve: list[dict[str, Any]] = []
    for size in sizes:
        model = split_mixtures(model, size, settings.frames_per_component)
        scores: list[float] = []
        while not _finished(scores, settings):
            statistics = expected_counts(aligner, model, segmental=segmental)
            scores.append(statistics.per_frame)
            curve.append(passes.note(statistics, len(curve) + 1, size))
            model = update(model, statistics, settings)
    step = settings.facts() | dict(facts or {})
    return model.after(command, **step, features=features.fingerprint, curve=curve)


class PassLog:
    """Logs each pass over a corpus, and each skipped utterance once. Fails if a pass had nothing to use."""

    def __init__(self, corpus: str, strict: bool = False) -> None:
        self._corpus, self._strict = corpus, strict
        self._listed: set[str] = set()

    def check(self, statistics: Statistics) -> None:
        fresh = {name: reason for name, reason in statistics.skipped.items() if name not in self._listed}
        report_skipped(fresh, strict=self._strict)
        self._listed.update(fresh)
        if not statistics.utterances:
            raise InputError(f"{self._corpus}: no utterance is left to train on")

    def note(self, statistics: Statistics, iteration: int, components: int = 1) -> dict[str, Any]:
        """Check and log a pass; return its point on the training curve."""
        self.check(statistics)
        mixture = f", {components} components" if components > 1 else ""
        log.info(
            f"iteration {iteration}{mixture}: log likelihood {statistics.per_frame:.5f} a frame; "
            f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
        )
        return {
            "components": components,
            "log_likelihood": statistics.per_frame,
            "utterances": statistics.utterances,
        }


def _mixture_sizes(model: Model, settings: Training) -> list[int]:
    sizes, target = [model.outputs.components], settings.mixtures
    if target is None:
        return sizes
    if not sizes[0] <= target <= MAX_COMPONENTS:
        raise UsageError(f"--mixtures must be from {sizes[0]}, which the model has, to {MAX_COMPONENTS}")
    if target > 1:
        model.outputs.split(np.ones(model.outputs.senones, int))  # refuses outputs that have no mixtures
    while sizes[-1] < target:
        sizes.append(min(target, 2 * sizes[-1]))
    return sizes


def _finished(scores: list[float], settings: Training) -> bool:
    """Whether a mixture size has had its passes. Freshly split components take a few to move apart."""
    if settings.iterations is not None:
        return len(scores) >= settings.iterations
    if len(scores) >= 4 and scores[-1] - scores[-2] < settings.tolerance:
        log.info(f"converged: the last pass gained {scores[-1] - scores[-2]:.5f} a frame")
        return True
    if len(scores) >= MAX_ITERATIONS:
        log.info(f"stopped after {MAX_ITERATIONS} iterations without converging")
    return len(scores) >= MAX_ITERATIONS
