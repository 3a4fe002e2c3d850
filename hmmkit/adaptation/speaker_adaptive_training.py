"""fMLLR from known words: speaker-adaptive training, and a model for one speaker."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmkit.adaptation.fmllr import Fmllr, FmllrEstimator, FmllrStatistics, log_jacobian, transform_summary
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.speakers import by_speaker, speaker_of
from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.progress import tracked
from hmmkit.search.aligner import Aligner
from hmmkit.training.fixed_alignment import FixedAligner, FixedAlignment
from hmmkit.training.history import settings_facts
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.settings import Training, likelihood_update, with_floors
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.transforms.senone_alignment import aligned_senones

log = logging.getLogger(__name__)

_SPEAKER_PASSES = 3
_WIDEST_STEP = 8  # frames; to thin a speaker's more than this, whole utterances are left out

Transforms = Mapping[str, Array]  # fMLLR, by speaker


def adaptive_form(model: Model) -> Model:
    """The model that scores adapted frames: one whose `outputs` are the adaptive ones, if it has them."""
    return replace(model, outputs=model.adaptive_outputs or model.outputs, adaptive_outputs=None)


@dataclass(frozen=True, kw_only=True)
class Sat:
    """Each iteration estimates the speakers' transforms, and then the Gaussians."""

    iterations: int = 4
    transform_frames: int | None = None  # of a speaker with twice so many, only some give the transform
    variance_floor: float | None = None
    pdf_smoothing: float = 0.0
    beam: float | None = None


def train_sat(
    model: Model,
    features: Features,
    settings: Sat | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Add `adaptive_outputs`: Gaussians for frames that fMLLR has adapted to their speaker.

    The model's own outputs and transitions stay, for the first pass and for speech that cannot be adapted.
    """
    settings, curve = settings or Sat(), list[dict[str, Any]]()
    training = Training(
        update=("outputs",), variance_floor=settings.variance_floor, pdf_smoothing=settings.pdf_smoothing
    )
    floored = FmllrEstimator(with_floors(adaptive_form(model), training)).model.outputs

    def update(adaptive: Model, statistics: Statistics) -> Model:
        runner.log.check(statistics)
        if not statistics.local:
            raise InputError(
                f"{features.name}: no speaker says enough for a transform, which takes "
                f"{Fmllr.diagonal_frames:g} frames of speech; name the speakers in a speaker column"
            )
        if not curve:
            log.info(transform_summary(statistics.local, features))
        curve.append(runner.log.note(statistics, len(curve) + 1, adaptive.outputs.components))
        return likelihood_update(adaptive, statistics, training)

    with Runner(features, labels, resources, beam=settings.beam, whole_speakers=True) as runner:
        adaptive, transforms = sat_iterations(
            replace(model, adaptive_outputs=floored), {}, runner, settings, update
        )
    facts = settings_facts(settings) | {"speakers": len(transforms), "features": features.fingerprint}
    return replace(model, adaptive_outputs=adaptive.outputs).after("train-sat", **facts, curve=curve)


def sat_iterations(
    model: Model,
    transforms: Transforms,
    passes: Runner | FixedAlignment,
    settings: Sat,
    update: Callable[[Model, Statistics], Model],
) -> tuple[Model, Transforms]:
    """The model's `adaptive_form`, and the speakers' `transforms` to it, improved by turns.

    The passes must keep speakers whole. In the statistics that `update` gets, `local` holds the transforms.
    """
    adaptive, enough = adaptive_form(model), settings.transform_frames
    for _ in tracked(range(settings.iterations), "SAT", weight=settings.iterations):
        statistics = passes.statistics(
            _adapted_counts, model, adaptive=adaptive, start=transforms, enough=enough
        )
        model = adaptive = update(adaptive, statistics)
        transforms = statistics.local
    return adaptive, transforms


def adapted_to_speaker(
    model: Model, features: Features, *, labels: Labels | None = None, resources: Resources | None = None
) -> Model:
    """A model for the one speaker of all these features, with their transform folded into its projection.

    It scores with the adaptive outputs, if there are any, and needs no second pass. With too little speech
    for a transform, it is the speaker-independent model. Skipped utterances are the caller's to list.
    """
    estimator = FmllrEstimator(adaptive_form(model))
    adapted, transform = replace(model, adaptive_outputs=None), None
    with Runner(features, labels, resources) as runner:
        for _ in range(_SPEAKER_PASSES):
            statistics = runner.statistics(
                _fmllr_counts, adapted, adaptive=estimator.model, transform=transform
            )
            sums = statistics.sums
            if not estimator.is_enough(frames := float(sums["speech"][0])):
                log.warning(f"{features.name}: has too little speech for fMLLR, which is left out")
                return replace(model, adaptive_outputs=None)
            total = FmllrStatistics(float(sums["frames"][0]), sums["quadratic"], sums["linear"])
            transform = estimator.maximise([total], frames, transform)
            adapted = replace(estimator.model, projection=estimator.projection(transform))
    return adapted.after("fmllr", frames=statistics.frames, features=features.fingerprint)


def _adapted_counts(
    aligner: Aligner, model: Model, *, adaptive: Model, start: Transforms, enough: int | None
) -> Statistics:
    """Each speaker's next transform, from `model`'s alignment, and the counts of the frames so adapted."""
    estimator, features = FmllrEstimator(adaptive), aligner.features
    if isinstance(aligner, FixedAligner):
        senones = aligner.senones
    else:
        heard = by_speaker(features.utterances).keys() & start.keys()
        aligner.speakers = estimator.projections({name: start[name] for name in heard})
        senones, _ = aligned_senones(aligner, model)
    counted = _thinned(features, senones, enough) if enough else senones
    transforms = estimator.transforms(features, counted, start, jobs=aligner.jobs)
    aligner.speakers = estimator.projections(transforms)
    statistics = expected_counts(aligner, adaptive)
    jacobians = {speaker: log_jacobian(transform) for speaker, transform in transforms.items()}
    volume = sum(
        jacobians.get(speaker_of(features.utterances[index]), 0.0) * int((each >= 0).sum())
        for index, each in senones.items()
    )
    return replace(statistics, log_likelihood=statistics.log_likelihood + volume, local=transforms)


def _thinned(features: Features, senones: Mapping[int, Array], enough: int) -> dict[int, Array]:
    """Spliced frames are much like their neighbours, so of a speaker who has many, only some are counted."""
    thinned = {}
    for own in by_speaker(features.utterances).values():
        step = max(1, features.lengths[own].sum() // enough)
        counted = slice(0, None, min(step, _WIDEST_STEP))
        for at in filter(senones.__contains__, own[:: max(1, step // _WIDEST_STEP)]):
            thinned[at] = np.full_like(senones[at], -1)
            thinned[at][counted] = senones[at][counted]
    return thinned


def _fmllr_counts(aligner: Aligner, model: Model, *, adaptive: Model, transform: Array | None) -> Statistics:
    estimator, (senones, statistics) = FmllrEstimator(adaptive), aligned_senones(aligner, model)
    for part in estimator.statistics(aligner.features, senones, transform):
        statistics += Statistics(
            {name: np.atleast_1d(value) for name, value in vars(part).items()}, np.zeros(1)
        )
    return replace(
        statistics, sums=statistics.sums | {"speech": np.array([estimator.speech_frames(senones)])}
    )
