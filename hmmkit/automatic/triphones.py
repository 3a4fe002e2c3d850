"""The model for sentences of phones: cross-word triphones, LDA, MLLT and speaker-adaptive training (SAT).

Three alignments each give new decision trees, and SAT ends with a fourth. All other passes reuse them.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from hmmkit.adaptation.fmllr import FmllrEstimator, transform_summary
from hmmkit.automatic.presets import Preset
from hmmkit.automatic.stages import is_adaptive
from hmmkit.data.features import Features, join_features
from hmmkit.data.shards import sample_indices
from hmmkit.data.speakers import by_speaker
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import AdaptedProjections, Projection
from hmmkit.progress import Task
from hmmkit.training.fixed_alignment import FixedAligner, FixedAlignment, fixed_alignment
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.mixture_growth import grown, reestimated, with_pooled_variances
from hmmkit.training.pronunciations import with_lexicon_probabilities
from hmmkit.training.runner import Resources, Runner, staged, unsharded
from hmmkit.training.settings import Training
from hmmkit.training.statistics import Statistics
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
_FIRST_FRAMES = 2_000_000  # about the most that train the first triphones, which only serve to align
_TRANSFORM_FRAMES, _WIDEST_STEP = 10_000, 8  # at least so many of a speaker's are used, and one in so many
_SAT_ROUNDS = 2  # on one alignment

Transforms = Mapping[str, Array]  # fMLLR, by speaker


def train_triphones(
    clean: Sequence[Features],
    distorted: Sequence[Features],
    structure: Structure,
    preset: Preset,
    resources: Resources,
) -> Model:
    """`clean` is the speech and then its copies at other speeds, whose speakers have names of their own.

    The `distorted` copies have no steady speaker, so they train only the speaker-independent Gaussians.
    The weights of its tasks are their usual percentages of the time.
    """
    adaptive = is_adaptive(clean[0], preset)
    speech = replace(join_features([*clean, *(() if adaptive else distorted)]), name=clean[0].name)
    everything = (
        replace(join_features([speech, *distorted]), name=speech.name) if adaptive and distorted else None
    )
    with unsharded(resources), Task(weight=7, parts=10):
        model = staged(resources, _monophones, clean[0], structure, preset, resources)
    frames = math.sqrt(float(clean[0].lengths.sum()) * speech.lengths.sum())  # copies count for less
    senones, gaussians = model_size(frames, model.front_end.frame_shift, preset.max_senones)
    sample = speech.take(sample_indices(speech.lengths, _FIRST_FRAMES))
    with Runner(sample, resources=resources) as runner, Task(weight=14, parts=8):
        first = _Stages(runner, runner, preset, senones, gaussians)
        model, _ = staged(resources, first.early, model, _EARLY_SHARES[0], 0)
    with (
        Runner(speech, resources=resources) as runner,
        Runner(speech, resources=resources, whole_speakers=True) as whole_speakers,
    ):
        stages = _Stages(runner, whole_speakers, preset, senones, gaussians)
        rounds = _SAT_ROUNDS * adaptive
        with Task(weight=22, parts=8 + 3 * rounds):
            model, transforms = staged(resources, stages.early, model, _EARLY_SHARES[1], rounds)
        with Task(weight=57, parts=32 if adaptive else 13):
            return staged(resources, stages.final, model, transforms, everything)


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


@dataclass(frozen=True)
class _Stages:
    """Each begins with an alignment and new trees. `senones` and `gaussians` are those of the final model."""

    runner: Runner
    whole_speakers: Runner  # the same speech, in parts that divide no speaker
    preset: Preset
    senones: float
    gaussians: float

    def early(self, model: Model, share: float, sat_rounds: int) -> tuple[Model, Transforms]:
        """A smaller model with a new LDA and, after any rounds of SAT, the speakers' transforms to it."""
        model, alignment, _ = _aligned(self.runner, model)
        model, alignment = _tied(model, alignment, share * self.senones)
        model = aligned_lda(
            alignment,
            model,
            context=self.preset.lda_context,
            silence_weight=self.preset.lda_silence,
            variance_floor=_VARIANCE_FLOOR,
        )
        model = grown(model, alignment, share**2 * self.gaussians, splits=3, tau=self.preset.pdf_smoothing)
        transforms: Transforms = {}
        for _ in range(sat_rounds):
            model, transforms = self._adapted(model, alignment, transforms)
        return model, transforms

    def final(self, model: Model, transforms: Transforms, with_distorted: Features | None) -> Model:
        tau, adaptive_outputs = self.preset.pdf_smoothing, None
        speakers = _projections(model, transforms)
        model, alignment, choices = _aligned(self.runner, model, speakers)
        single, alignment = _tied(model, alignment, self.senones)
        if transforms:
            log.info(transform_summary(transforms, self.runner.features))
            model = grown(single, alignment, self.gaussians, splits=6, tau=tau)
            model, transforms = self._adapted(model, alignment, transforms)
            model, alignment, choices = _aligned(self.runner, model, _projections(model, transforms))
            for _ in range(_SAT_ROUNDS):
                model, transforms = self._adapted(model, alignment, transforms)
            adaptive_outputs = self._finished(model, choices).outputs
            single, alignment = replace(single, transitions=model.transitions), alignment.through({})
        model = grown(reestimated(single, alignment), alignment, self.gaussians, splits=6, tau=tau)
        with ExitStack() as stack:
            if with_distorted is not None:
                runner = stack.enter_context(Runner(with_distorted, resources=self.runner.resources))
                alignment = _aligned(runner, model)[1]
            model = reestimated(model, alignment, passes=2, tau=tau)
        return replace(self._finished(model, choices), adaptive_outputs=adaptive_outputs)

    def _adapted(
        self, model: Model, alignment: FixedAlignment, start: Transforms
    ) -> tuple[Model, Transforms]:
        """One iteration of SAT: better fMLLR transforms, then Gaussians for the frames so adapted."""
        unadapted = replace(alignment, runner=self.whole_speakers, speakers={})
        transforms = unadapted.statistics(_transforms, model, start=start, enough=_TRANSFORM_FRAMES).local
        alignment = alignment.through(_projections(model, transforms))
        return reestimated(model, alignment, passes=2, tau=self.preset.pdf_smoothing), transforms

    def _finished(self, model: Model, choices: Mapping[str, int]) -> Model:
        model = with_fresh_backoffs(with_pooled_variances(model, self.preset.pooled_share))
        return with_lexicon_probabilities(model, choices)


def _aligned(
    runner: Runner, model: Model, speakers: Mapping[str, Projection] | None = None
) -> tuple[Model, FixedAlignment, Mapping[str, int]]:
    """The model with the transitions of a new alignment; that alignment; its pronunciations and pauses."""
    alignment, counts = fixed_alignment(runner, model, speakers)
    log.info(
        f"aligned with {model.outputs.senones} senones: log likelihood {counts.per_frame:.5f} "
        f"a frame; {counts.utterances} utterances used, {len(counts.skipped)} skipped"
    )
    return (
        replace(model, transitions=updated_transitions(model, counts.transitions)),
        alignment,
        counts.tallies,
    )


def _tied(model: Model, alignment: FixedAlignment, senones: float) -> tuple[Model, FixedAlignment]:
    hmm_set = model.hmm_set
    context = replace(hmm_set.context, left=True, right=True, across_words=True, word_position=True)
    wanted = max(round(senones), 4 * len(hmm_set.phones))
    return tied_triphones(model, alignment, context, Clustering(senones=wanted, min_occupancy=_LEAF_FRAMES))


def _projections(model: Model, transforms: Transforms) -> Mapping[str, Projection]:
    assert model.projection is not None
    return AdaptedProjections(model.projection, transforms)


def _transforms(aligner: FixedAligner, model: Model, *, start: Transforms, enough: int) -> Statistics:
    """Spliced frames are much like their neighbours, so of a speaker who has many, only some are counted."""
    senones: dict[int, Array] = {}
    for own in by_speaker(aligner.features.utterances).values():
        step = max(1, aligner.features.lengths[own].sum() // enough)
        for at in filter(aligner.senones.__contains__, own[:: max(1, step // _WIDEST_STEP)]):
            senones[at], counted = (
                np.full_like(aligner.senones[at], -1),
                slice(0, None, min(step, _WIDEST_STEP)),
            )
            senones[at][counted] = aligner.senones[at][counted]
    found = FmllrEstimator(model).transforms(aligner.features, senones, start, jobs=aligner.jobs)
    return Statistics({}, np.zeros(0), local=found)
