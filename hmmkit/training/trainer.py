"""The loop that every re-estimation shares, and its two plain forms: Baum-Welch and segmental k-means."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.search.supervision.references import report_skipped
from hmmkit.training.runner import Resources, passes_over
from hmmkit.training.schedule import Progress
from hmmkit.training.settings import Training, likelihood_update
from hmmkit.training.statistics import Statistics, expected_counts

log = logging.getLogger(__name__)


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
    progress, notes = Progress.begin(model, settings), PassLog(features.name, resources.strict)
    model.check_features(features)
    with passes_over(
        features,
        partial(expected_counts, segmental=segmental),
        labels=labels,
        beam=settings.beam,
        resources=resources,
        facts={"segmental": segmental},
    ) as run:
        while progress.sizes:
            statistics = run(progress.model)
            point = notes.note(statistics, len(progress.curve) + 1, progress.sizes[0])
            progress = progress.after(point, update(progress.model, statistics, settings), settings)
    step = settings.facts() | dict(facts or {})
    return progress.model.after(command, **step, features=features.fingerprint, curve=list(progress.curve))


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
