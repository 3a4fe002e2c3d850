"""The loop that every re-estimation shares, and its two plain forms: Baum-Welch and segmental k-means."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.model.model import Model
from hmmkit.progress import Task
from hmmkit.training.refitting import refitted
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.schedule import Progress, Update
from hmmkit.training.settings import Training, likelihood_update
from hmmkit.training.statistics import expected_counts


def train_bw(
    model: Model,
    features: Features,
    settings: Training | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Baum-Welch re-estimation, from the features' transcripts or from `labels`."""
    return reestimate("train-bw", model, features, settings, labels, resources)


def train_skm(
    model: Model,
    features: Features,
    settings: Training | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Segmental k-means: re-estimation from the best path of each utterance alone."""
    return reestimate("train-skm", model, features, settings, labels, resources, segmental=True)


def reestimate(
    command: str,
    model: Model,
    features: Features,
    settings: Training | None,
    labels: Labels | None,
    resources: Resources | None,
    *,
    segmental: bool = False,
    update: Update = likelihood_update,
    facts: Mapping[str, Any] | None = None,
) -> Model:
    """Alternate alignment and `update` at each mixture size. Note the step as `command`, with `facts`."""
    progress = Progress.begin(model, settings := settings or Training())
    model.check_features(features)
    passes = len(progress.sizes) * (settings.iterations or 0)  # or else each pass has a bar of its own
    with (
        Task("training", weight=passes, parts=passes) if passes else nullcontext(),
        Runner(features, labels, resources, beam=settings.beam) as runner,
    ):
        while progress.sizes:
            statistics = runner.statistics(expected_counts, progress.model, segmental=segmental)
            progress = progress.advance(statistics, runner.log, update)
    step = settings.facts() | dict(facts or {})
    model = refitted(progress.model, features, labels, resources)
    return model.after(command, **step, features=features.fingerprint, curve=list(progress.curve))
