"""The loop that every re-estimation shares, and its two plain forms: Baum-Welch and segmental k-means."""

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
    settings = settings or Training()
    model, facts = reestimate(model, Runner(features, labels, resources, beam=settings.beam), settings)
    return model.after("train-bw", **facts)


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
    runner = Runner(features, labels, resources, beam=settings.beam)
    model, facts = reestimate(model, runner, settings, segmental=True)
    return model.after("train-skm", **facts)


def reestimate(
    model: Model,
    runner: Runner,
    settings: Training,
    *,
    segmental: bool = False,
    update: Update = likelihood_update,
) -> tuple[Model, dict[str, Any]]:
    """Alternate alignment and `update` at each mixture size. With the model come its history's facts."""
    progress, features = Progress.begin(model, settings), runner.features
    model.check_features(features)
    passes = len(progress.sizes) * (settings.iterations or 0)  # or else each pass has a bar of its own
    with Task("training", weight=passes, parts=passes) if passes else nullcontext(), runner:
        while progress.sizes:
            statistics = runner.statistics(expected_counts, progress.model, segmental=segmental)
            progress = progress.advance(statistics, runner.log, update)
    facts = settings.facts() | {"features": features.fingerprint, "curve": list(progress.curve)}
    return refitted(progress.model, features, runner.labels, runner.resources), facts
