"""The stages for sentences of phones: cross-word triphones, LDA, MLLT and speaker-adaptive training (SAT).

Each begins with a Viterbi alignment and new decision trees. Its other passes reuse that alignment.
"""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

from hmmkit.adaptation.fmllr import transform_summary
from hmmkit.adaptation.speaker_adaptive_training import Sat, sat_iterations
from hmmkit.automatic.presets import Preset
from hmmkit.data.features import Features
from hmmkit.model.model import Model
from hmmkit.model.projection import MAX_SPLICED_WIDTH, AdaptedProjections, Speakers
from hmmkit.training.fixed_alignment import FixedAlignment, fixed_alignment
from hmmkit.training.mixture_growth import grown, reestimated, with_pooled_variances
from hmmkit.training.pronunciations import with_lexicon_probabilities
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics
from hmmkit.training.transforms.lda import Lda, with_lda
from hmmkit.training.tying.aligned_trees import tied_triphones
from hmmkit.training.tying.backoff import with_fresh_backoffs
from hmmkit.training.tying.clustering import Clustering
from hmmkit.training.update import updated, updated_transitions

log = logging.getLogger(__name__)

_VARIANCE_FLOOR = 0.02  # of the overall variance, after LDA
_LEAF_FRAMES = 100  # at least


@dataclass(frozen=True)
class Triphones:
    """The size of one stage's model."""

    senones: float
    gaussians: float
    splits: int  # in which the mixtures grow
    sat_rounds: int
    preset: Preset

    def smaller(self, share: float) -> "Triphones":
        """With a `share` of the senones, and of each one's Gaussians."""
        return replace(
            self, senones=share * self.senones, gaussians=share**2 * self.gaussians, splits=self.splits // 2
        )


def early_triphones(model: Model, features: Features, settings: Triphones, resources: Resources) -> Model:
    """A model with a new LDA and, after any rounds of SAT, the speakers' transforms to it."""
    preset, columns = settings.preset, model.front_end.projected_columns
    lda = Lda(
        context=min(preset.lda_context, max(0, (MAX_SPLICED_WIDTH // columns - 1) // 2)),
        iterations=0,
        keep_mixtures=False,
        silence_weight=preset.lda_silence,
        variance_floor=_VARIANCE_FLOOR,
    )
    with Runner(features, resources=resources) as runner:
        model, alignment, _ = _aligned(runner, model)
        model, alignment = _tied(model, alignment, settings)
        model = _grown(with_lda(model, alignment, lda), alignment, settings)
        return _adapted(model, alignment, settings.sat_rounds, preset) if settings.sat_rounds else model


def final_triphones(
    model: Model, features: Features, settings: Triphones, unadapted: Features | None, resources: Resources
) -> Model:
    """A model that has speakers' transforms gains adaptive outputs, by SAT around one more alignment.

    The speaker-independent Gaussians then end on the `unadapted` speech, if that is given.
    """
    preset, adaptive_outputs = settings.preset, None
    with ExitStack() as stack:
        runner = stack.enter_context(Runner(features, resources=resources))
        model, alignment, choices = _aligned(runner, model)
        single, alignment = _tied(model, alignment, settings)
        if model.speaker_transforms:
            log.info(transform_summary(model.speaker_transforms, features))
            model = _adapted(_grown(single, alignment, settings), alignment, 1, preset)
            model, alignment, choices = _aligned(runner, model)
            model = _adapted(model, alignment, settings.sat_rounds, preset)
            adaptive_outputs = _finished(model, choices, preset).outputs
            single = replace(single, transitions=model.transitions, speaker_transforms=None)
            alignment = alignment.through({})
        model = _grown(reestimated(single, alignment), alignment, settings)
        if unadapted is not None:
            alignment = _aligned(stack.enter_context(Runner(unadapted, resources=resources)), model)[1]
        model = reestimated(model, alignment, passes=2, tau=preset.pdf_smoothing)
    return replace(_finished(model, choices, preset), adaptive_outputs=adaptive_outputs)


def _aligned(runner: Runner, model: Model) -> tuple[Model, FixedAlignment, Mapping[str, int]]:
    """The model with the transitions of a new alignment; that alignment; its pronunciations and pauses."""
    alignment, counts = fixed_alignment(runner, model, _speakers(model))
    log.info(f"aligned with {model.outputs.senones} senones: {counts}")
    model = replace(model, transitions=updated_transitions(model, counts.transitions))
    return model, alignment, counts.tallies


def _tied(model: Model, alignment: FixedAlignment, settings: Triphones) -> tuple[Model, FixedAlignment]:
    hmm_set = model.hmm_set
    context = replace(hmm_set.context, left=True, right=True, across_words=True, word_position=True)
    wanted = max(round(settings.senones), 4 * len(hmm_set.phones))
    return tied_triphones(model, alignment, context, Clustering(senones=wanted, min_occupancy=_LEAF_FRAMES))


def _grown(model: Model, alignment: FixedAlignment, settings: Triphones) -> Model:
    tau = settings.preset.pdf_smoothing
    return grown(model, alignment, settings.gaussians, splits=settings.splits, tau=tau)


def _adapted(model: Model, alignment: FixedAlignment, rounds: int, preset: Preset) -> Model:
    """Rounds of SAT, in each of which the Gaussians get two passes."""

    def update(model: Model, statistics: Statistics) -> Model:
        model = updated(model, statistics, pdf_smoothing=preset.pdf_smoothing)
        adapted = alignment.through(_speakers(replace(model, speaker_transforms=statistics.local)))
        return reestimated(model, adapted, tau=preset.pdf_smoothing)

    settings = Sat(iterations=rounds, transform_frames=preset.transform_frames)
    with Runner(alignment.features, resources=alignment.runner.resources, whole_speakers=True) as runner:
        passes = replace(alignment, runner=runner, speakers={})
        model, transforms = sat_iterations(model, model.speaker_transforms or {}, passes, settings, update)
    return replace(model, speaker_transforms=transforms or None)


def _speakers(model: Model) -> Speakers:
    if model.projection is None or not model.speaker_transforms:
        return {}
    return AdaptedProjections(model.projection, model.speaker_transforms)


def _finished(model: Model, choices: Mapping[str, int], preset: Preset) -> Model:
    model = with_fresh_backoffs(with_pooled_variances(model, preset.pooled_share))
    return with_lexicon_probabilities(model, choices)
