"""The model for sentences of phones: cross-word triphones, LDA, MLLT and speaker-adaptive training (SAT).

The speech is aligned three times, and each alignment gives new decision trees. All other passes reuse it.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hmmkit.adaptation.fmllr import FmllrEstimator, transform_summary
from hmmkit.automatic.presets import Preset
from hmmkit.automatic.stages import is_adaptive
from hmmkit.data.features import Features, join_features
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection
from hmmkit.training.fixed_alignment import FixedAligner, fixed_alignment
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.mixture_growth import grown, reestimated, with_pooled_variances
from hmmkit.training.pronunciations import with_lexicon_probabilities
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw, train_skm
from hmmkit.training.transforms.lda import aligned_lda
from hmmkit.training.tying.aligned_trees import tied_triphones
from hmmkit.training.tying.backoff import with_fresh_backoffs
from hmmkit.training.tying.clustering import Clustering
from hmmkit.training.update import updated_transitions

log = logging.getLogger(__name__)

_MONOPHONE_SECONDS = 2000  # about so much speech trains the monophones
_EARLY_SHARES = 0.5, 0.75  # of the final senones, in the models that only serve to align
_SENONE_SECONDS, _GAUSSIAN_FRAMES = 5, 60
_VARIANCE_FLOOR = 0.02  # of the overall variance, after LDA
_LEAF_FRAMES = 100  # at least


def train_triphones(
    clean: Sequence[Features],
    distorted: Sequence[Features],
    structure: Structure,
    preset: Preset,
    resources: Resources,
) -> Model:
    """`clean` is the speech and then its copies at other speeds, whose speakers have names of their own.

    The `distorted` copies have no steady speaker, so they train only the speaker-independent Gaussians.
    """
    adaptive = is_adaptive(clean[0], preset)
    speech = replace(join_features([*clean, *(() if adaptive else distorted)]), name=clean[0].name)
    steps, model = _Steps(speech, preset, resources), _monophones(clean[0], structure, preset, resources)
    frames = math.sqrt(float(clean[0].lengths.sum()) * speech.lengths.sum())  # copies count for less
    senones, gaussians = model_size(frames, model.front_end.frame_shift, preset.max_senones)
    for share in _EARLY_SHARES:
        model, aligner = steps.tied(*steps.aligned(model), share * senones)
        model = aligned_lda(
            aligner,
            model,
            context=preset.lda_context,
            silence_weight=preset.lda_silence,
            variance_floor=_VARIANCE_FLOOR,
        )
        model = grown(model, aligner, share**2 * gaussians, splits=3, tau=preset.pdf_smoothing)
    transforms: Mapping[str, Array] = {}
    for _ in range(2 if adaptive else 0):
        model, aligner, transforms = steps.adapted(model, aligner, transforms)

    single, aligner = steps.tied(*steps.aligned(model, aligner.speakers), senones)
    adaptive_outputs = None
    if transforms:
        log.info(transform_summary(transforms, speech))
        model = grown(single, aligner, gaussians, splits=6, tau=preset.pdf_smoothing)
        model, aligner, _ = steps.adapted(model, aligner, transforms)
        adaptive_outputs = steps.finished(model).outputs
        aligner = aligner.through({})
    model = grown(reestimated(single, aligner), aligner, gaussians, splits=6, tau=preset.pdf_smoothing)
    if adaptive and distorted:
        everything = replace(join_features([speech, *distorted]), name=speech.name)
        aligner = _Steps(everything, preset, resources).aligned(model)[1]
    model = reestimated(model, aligner, passes=2, tau=preset.pdf_smoothing)
    return replace(steps.finished(model), adaptive_outputs=adaptive_outputs)


def model_size(frames: float, shift: float, max_senones: float = math.inf) -> tuple[float, float]:
    """Senones and Gaussians: in proportion to the speech up to three hours, and then to its fourth root."""
    seconds = frames * shift
    senones = min(seconds / _SENONE_SECONDS, 200 * seconds**0.25, max_senones)
    return senones, min(frames / _GAUSSIAN_FRAMES, 12 * senones)


def _monophones(speech: Features, structure: Structure, preset: Preset, resources: Resources) -> Model:
    model = init_linear(speech, replace(structure, variance_floor=preset.phone_floor), resources=resources)
    seconds = speech.lengths.sum() * model.front_end.frame_shift
    sample = speech.take(range(0, len(speech), max(1, int(seconds // _MONOPHONE_SECONDS))))
    model = train_bw(model, sample, Training(iterations=5), resources=resources)
    mixed = Training(iterations=1, mixtures=4, frames_per_component=preset.frames_per_component)
    return train_skm(model, sample, mixed, resources=resources)


class _Steps:
    def __init__(self, speech: Features, preset: Preset, resources: Resources) -> None:
        self._speech, self._preset, self._resources = speech, preset, resources
        self._choices: Mapping[str, int] = {}  # of pronunciations and pauses, in the last alignment

    def aligned(
        self, model: Model, speakers: Mapping[str, Projection] | None = None
    ) -> tuple[Model, FixedAligner]:
        """A new alignment, and the model with the transition probabilities that it gives."""
        with Runner(self._speech, resources=self._resources) as runner:
            aligner, counts = fixed_alignment(
                runner, model, self._speech, speakers, jobs=self._resources.jobs
            )
        log.info(
            f"aligned with {model.outputs.senones} senones: log likelihood {counts.per_frame:.5f} "
            f"a frame; {counts.utterances} utterances used, {len(counts.skipped)} skipped"
        )
        self._choices = counts.tallies
        return replace(model, transitions=updated_transitions(model, counts.transitions)), aligner

    def tied(self, model: Model, aligner: FixedAligner, senones: float) -> tuple[Model, FixedAligner]:
        hmm_set = model.hmm_set
        context = replace(hmm_set.context, left=True, right=True, across_words=True, word_position=True)
        wanted = max(round(senones), 4 * len(hmm_set.phones))
        return tied_triphones(model, aligner, context, Clustering(senones=wanted, min_occupancy=_LEAF_FRAMES))

    def adapted(
        self, model: Model, aligner: FixedAligner, transforms: Mapping[str, Array]
    ) -> tuple[Model, FixedAligner, Mapping[str, Array]]:
        """One iteration of SAT: better fMLLR transforms, then Gaussians for the frames so adapted."""
        estimator = FmllrEstimator(model)
        transforms = estimator.transforms(self._speech, aligner.senones, transforms, jobs=aligner.jobs)
        aligner = aligner.through(estimator.projections(transforms))
        return reestimated(model, aligner, passes=2, tau=self._preset.pdf_smoothing), aligner, transforms

    def finished(self, model: Model) -> Model:
        model = with_fresh_backoffs(with_pooled_variances(model, self._preset.pooled_share))
        return with_lexicon_probabilities(model, self._choices)
