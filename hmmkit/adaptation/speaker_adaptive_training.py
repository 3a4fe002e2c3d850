"""fMLLR from known words: speaker-adaptive training, and a model for one speaker."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace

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
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.settings import Training, likelihood_update, with_floors
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.transforms.senone_alignment import aligned_senones

log = logging.getLogger(__name__)

_SPEAKER_PASSES = 3


def adaptive_form(model: Model) -> Model:
    """The model that scores adapted frames: one whose `outputs` are the adaptive ones, if it has them."""
    return replace(model, outputs=model.adaptive_outputs or model.outputs, adaptive_outputs=None)


def train_sat(
    model: Model,
    features: Features,
    *,
    iterations: int = 4,
    fmllr: Fmllr | None = None,
    variance_floor: float | None = None,
    pdf_smoothing: float = 0.0,
    beam: float | None = None,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Model:
    """Add `adaptive_outputs`: Gaussians for frames that fMLLR has adapted to their speaker.

    Each iteration estimates the speakers' transforms and then the Gaussians. The model's own outputs and
    transitions stay as they are, for the first pass and for speech that cannot be adapted.
    """
    fmllr = fmllr or Fmllr()
    settings = Training(update=("outputs",), variance_floor=variance_floor, pdf_smoothing=pdf_smoothing)
    adaptive = FmllrEstimator(with_floors(adaptive_form(model), settings), fmllr).model
    aligning, curve = model, []
    transforms: Mapping[str, Array] = {}
    with Runner(features, labels, resources, beam=beam, whole_speakers=True) as runner:
        for iteration in tracked(range(1, iterations + 1), "SAT", weight=iterations):
            statistics = runner.statistics(
                _adapted_counts, aligning, adaptive=adaptive, transforms=transforms, fmllr=fmllr
            )
            runner.log.check(statistics)
            if not (transforms := statistics.local):
                raise InputError(
                    f"{features.name}: no speaker says enough for a transform, which takes "
                    f"{fmllr.diagonal_frames:g} frames of speech; name the speakers in a speaker column"
                )
            if iteration == 1:
                log.info(transform_summary(transforms, features))
            curve.append(runner.log.note(statistics, iteration, adaptive.outputs.components))
            aligning = adaptive = likelihood_update(adaptive, statistics, settings)
    return replace(model, adaptive_outputs=adaptive.outputs).after(
        "train-sat",
        iterations=iterations,
        **asdict(fmllr),
        variance_floor=variance_floor,
        pdf_smoothing=pdf_smoothing,
        speakers=len(transforms),
        features=features.fingerprint,
        curve=curve,
    )


def adapted_to_speaker(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
    fmllr: Fmllr | None = None,
) -> Model:
    """A model for the one speaker of all these features, with their transform folded into its projection.

    It scores with the adaptive outputs, if there are any, and needs no second pass. With too little speech
    for a transform, it is the speaker-independent model. Skipped utterances are the caller's to list.
    """
    estimator = FmllrEstimator(adaptive_form(model), fmllr)
    adapted, transform = replace(model, adaptive_outputs=None), None
    with Runner(features, labels, resources) as runner:
        for _ in range(_SPEAKER_PASSES):
            statistics = runner.statistics(
                _fmllr_counts, adapted, adaptive=estimator.model, transform=transform, fmllr=fmllr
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
    aligner: Aligner, model: Model, *, adaptive: Model, transforms: Mapping[str, Array], fmllr: Fmllr
) -> Statistics:
    """Each speaker's next transform, from `model`'s alignment, and the counts of the frames so adapted."""
    estimator, features = FmllrEstimator(adaptive, fmllr), aligner.features
    transforms = {name: transforms[name] for name in by_speaker(features.utterances) if name in transforms}
    aligner.speakers = estimator.projections(transforms)
    senones, _ = aligned_senones(aligner, model)
    transforms = estimator.transforms(features, senones, transforms, jobs=aligner.jobs)
    aligner.speakers = estimator.projections(transforms)
    statistics = expected_counts(aligner, adaptive)
    jacobians = {speaker: log_jacobian(transform) for speaker, transform in transforms.items()}
    volume = sum(
        jacobians.get(speaker_of(features.utterances[index]), 0.0) * int((each >= 0).sum())
        for index, each in senones.items()
    )
    return replace(statistics, log_likelihood=statistics.log_likelihood + volume, local=transforms)


def _fmllr_counts(
    aligner: Aligner, model: Model, *, adaptive: Model, transform: Array | None, fmllr: Fmllr | None
) -> Statistics:
    estimator, (senones, statistics) = FmllrEstimator(adaptive, fmllr), aligned_senones(aligner, model)
    for part in estimator.statistics(aligner.features, senones, transform):
        statistics += Statistics(
            {name: np.atleast_1d(value) for name, value in vars(part).items()}, np.zeros(1)
        )
    return replace(
        statistics, sums=statistics.sums | {"speech": np.array([estimator.speech_frames(senones)])}
    )
