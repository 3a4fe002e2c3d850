"""fMLLR from known words: speaker-adaptive training, and a model for one speaker."""

import logging
from dataclasses import asdict, replace

from hmmkit.adaptation.fmllr import Fmllr, FmllrEstimator, log_jacobian, summary
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.speakers import speaker_of
from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training, likelihood_update, with_floors
from hmmkit.training.statistics import expected_counts
from hmmkit.training.trainer import PassLog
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
    resources, fmllr = resources or Resources(), fmllr or Fmllr()
    settings = Training(update=("outputs",), variance_floor=variance_floor, pdf_smoothing=pdf_smoothing)
    estimator = FmllrEstimator(with_floors(adaptive_form(model), settings), fmllr)
    aligner = Aligner(model, features, labels, beam=beam, jobs=resources.jobs)
    passes, curve = PassLog(features.name, resources.strict), []
    adaptive, aligning, transforms = estimator.model, model, None
    for iteration in range(1, iterations + 1):
        senones, statistics = aligned_senones(aligner, aligning)
        passes.check(statistics)
        transforms = FmllrEstimator(adaptive, fmllr).transforms(
            features, senones, transforms, jobs=resources.jobs
        )
        if not transforms:
            raise InputError(
                f"{features.name}: no speaker says enough for a transform, which takes "
                f"{fmllr.diagonal_frames:g} frames of speech; name the speakers in a speaker column"
            )
        if iteration == 1:
            log.info(summary(transforms, features))
        aligner.speakers = estimator.projections(transforms)
        statistics = expected_counts(aligner, adaptive)
        jacobians = {speaker: log_jacobian(transform) for speaker, transform in transforms.items()}
        volume = sum(
            jacobians.get(speaker_of(features.utterances[index]), 0.0) * int((each >= 0).sum())
            for index, each in senones.items()
        )
        statistics = replace(statistics, log_likelihood=statistics.log_likelihood + volume)
        curve.append(passes.note(statistics, iteration, adaptive.outputs.components))
        aligning = adaptive = likelihood_update(adaptive, statistics, settings)
    return replace(model, adaptive_outputs=adaptive.outputs).after(
        "train-sat",
        iterations=iterations,
        **asdict(fmllr),
        variance_floor=variance_floor,
        pdf_smoothing=pdf_smoothing,
        speakers=len(transforms or ()),
        features=features.fingerprint,
        curve=curve,
    )


def adapted_to_speaker(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    jobs: int | None = None,
    fmllr: Fmllr | None = None,
) -> Model:
    """A model for the one speaker of all these features, with their transform folded into its projection.

    It scores with the adaptive outputs, if there are any, and needs no second pass. With too little speech
    for a transform, it is the speaker-independent model. Skipped utterances are the caller's to list.
    """
    estimator = FmllrEstimator(adaptive_form(model), fmllr)
    aligner = Aligner(model, features, labels, jobs=jobs)
    adapted, transform = replace(model, adaptive_outputs=None), None
    for _ in range(_SPEAKER_PASSES):
        senones, statistics = aligned_senones(aligner, adapted)
        transform = estimator.transform(features, senones, transform)
        if transform is None:
            log.warning(f"{features.name}: has too little speech for fMLLR, which is left out")
            return replace(model, adaptive_outputs=None)
        adapted = replace(estimator.model, projection=estimator.projection(transform))
    return adapted.after("fmllr", frames=statistics.frames, features=features.fingerprint)
