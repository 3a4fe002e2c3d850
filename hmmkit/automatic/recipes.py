"""The recipes of `train`, from features to HMMs. Each is sized by the speech at hand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hmmkit.adaptation.fmllr import MAX_FMLLR_DIMENSION
from hmmkit.adaptation.speaker_adaptive_training import Sat, train_sat
from hmmkit.automatic.presets import Preset
from hmmkit.automatic.stage import Stage
from hmmkit.automatic.summary import seconds_of
from hmmkit.automatic.triphones import Triphones, early_triphones, final_triphones
from hmmkit.data.features import Features, join_features
from hmmkit.data.labels import Labels
from hmmkit.data.shards import sample_indices
from hmmkit.data.speakers import by_speaker
from hmmkit.data.utterance import Utterance
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import linear_model
from hmmkit.training.mixture_growth import with_pooled_variances
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw, train_skm
from hmmkit.training.transforms.lda import Lda, train_lda
from hmmkit.training.tying.clustering import Clustering, cluster, suitable_senones
from hmmkit.training.tying.expansion import expand

_LDA_SECONDS = 500  # with less speech than this, cepstra keep their deltas
_WORD_MIXTURES = 8
_SPEAKER_FRAMES = 1000
_MONOPHONE_SECONDS = 2000  # about so much speech trains the monophones before triphones
_SENONE_SECONDS, _GAUSSIAN_FRAMES = 5, 60


@dataclass(frozen=True)
class TrainingSet:
    """Some speech and its copies."""

    original: Features
    speeds: Sequence[Features] = ()  # whose speakers have names of their own
    distorted: Sequence[Features] = ()  # which have no steady speaker
    word_times: Labels | None = None  # for the first segmentation

    def joined(self, *, distorted: bool = True) -> Features:
        parts = [self.original, *self.speeds, *(self.distorted if distorted else ())]
        return replace(join_features(parts), name=self.original.name)


def recipe_for(speech: TrainingSet, structure: Structure, preset: Preset) -> list[Stage]:
    floor = preset.word_floor if structure.lexicon is None else preset.phone_floor
    recipe = _triphone_recipe if preset.triphones else _baum_welch_recipe
    return recipe(speech, replace(structure, variance_floor=floor), preset)


def new_model(
    _: None, features: Features, structure: Structure, resources: Resources, labels: Labels | None = None
) -> Model:
    """The step that begins a recipe."""
    return linear_model(features, structure, labels, resources)


def _baum_welch_recipe(speech: TrainingSet, structure: Structure, preset: Preset) -> list[Stage]:
    """For words, for alignment, and for sentences that are too few for triphones or have no lexicon."""
    features, seconds = speech.joined(), round(seconds_of(speech.original), 6)
    of_phones, smoothing = structure.lexicon is not None, preset.pdf_smoothing
    frames = preset.frames_per_component * (1 + len(speech.speeds) + len(speech.distorted)) ** 0.75
    usual = Training(iterations=preset.iterations, pdf_smoothing=smoothing, frames_per_component=frames)
    recipe = [Stage("linear segmentation", partial(new_model, labels=speech.word_times), features, structure)]
    if preset.sentences or of_phones:  # a linear segmentation of many units is far from right
        recipe += [Stage("Baum-Welch", train_bw, features, replace(usual, iterations=6), 6)]
    if of_phones and seconds >= preset.context_seconds and not preset.alignment:
        recipe += [Stage("tied triphones", _tied_within_words, features, speech.original, 2)]
    if not (preset.sentences or preset.encoder):
        return [
            *recipe,
            Stage("mixtures", train_bw, features, replace(usual, mixtures=_WORD_MIXTURES), 90),
            Stage("pooled variances", _pooled, features, preset.pooled_share),
        ]
    if preset.encoder or (seconds >= _LDA_SECONDS and not preset.alignment):
        lda, passes = Lda(variance_floor=structure.variance_floor, pdf_smoothing=smoothing), 2
        if preset.encoder:
            lda, passes = Lda(mllt=False, iterations=0, silence_weight=preset.lda_silence), 3
        recipe += [Stage("Baum-Welch", train_bw, features, replace(usual, iterations=passes), passes)]
        recipe += [Stage("LDA", train_lda, features, lda, 2 + lda.iterations)]
    recipe += [Stage("mixtures", _with_mixtures, features, usual, 35)]
    if is_adaptive(speech.original, preset):
        recipe += [Stage("SAT", train_sat, features, Sat(iterations=3, pdf_smoothing=smoothing), 50)]
    return recipe


def _triphone_recipe(speech: TrainingSet, structure: Structure, preset: Preset) -> list[Stage]:
    """For sentences of phones. The first two sets of triphones only serve to align, so they are smaller.

    With SAT, the distorted copies train only the speaker-independent Gaussians.
    """
    original, adaptive = speech.original, is_adaptive(speech.original, preset)
    features = speech.joined(distorted=not adaptive)
    few = original.take(range(0, len(original), max(1, int(seconds_of(original) // _MONOPHONE_SECONDS))))
    sample = features.take(sample_indices(features.lengths, preset.first_frames))
    frames = math.sqrt(float(original.lengths.sum()) * features.lengths.sum())  # copies count for less
    shift, rounds = FrontEnd.from_dict(original.front_end).frame_shift, preset.sat_rounds * adaptive
    full = Triphones(*model_size(frames, shift, preset.max_senones), preset.splits, rounds, preset)
    mixed = Training(iterations=1, mixtures=4, frames_per_component=preset.frames_per_component)
    final = partial(final_triphones, unadapted=speech.joined() if adaptive and speech.distorted else None)
    return [
        Stage("linear segmentation", new_model, original, structure, sharded=False),
        Stage("monophones", train_bw, few, Training(iterations=5), 4, sharded=False),
        Stage("monophone mixtures", train_skm, few, mixed, 2, sharded=False),
        Stage("first triphones", early_triphones, sample, replace(full.smaller(0.5), sat_rounds=0), 14, 8),
        Stage("second triphones", early_triphones, features, full.smaller(0.75), 22, 8 + 3 * rounds),
        Stage("final triphones", final, features, full, 57, 32 if adaptive else 13),
    ]


def model_size(frames: float, shift: float, max_senones: float = math.inf) -> tuple[float, float]:
    """Senones and Gaussians: in proportion to the speech up to three hours, and then to its fourth root."""
    seconds = frames * shift
    senones = min(seconds / _SENONE_SECONDS, 200 * seconds**0.25, max_senones)
    return senones, min(frames / _GAUSSIAN_FRAMES, 12 * senones)


def is_adaptive(features: Features, preset: Preset) -> bool:
    """Whether to train speaker-adaptively: on sentences, most by speakers who say enough for fMLLR."""
    if not preset.sentences or preset.encoder or preset.alignment or features.dimension > MAX_FMLLR_DIMENSION:
        return False
    return speakers_say_enough(features.utterances, features.lengths)


def speakers_say_enough(utterances: Sequence[Utterance], lengths: Array) -> bool:
    """Whether most of the frames are by two or more named speakers who each have enough for fMLLR."""
    named = [lengths[own].sum() for own in by_speaker(utterances).values() if utterances[own[0]].speaker]
    enough = [frames for frames in named if frames >= _SPEAKER_FRAMES]
    return len(enough) > 1 and 2 * sum(enough) > lengths.sum()


def _tied_within_words(model: Model, features: Features, original: Features, resources: Resources) -> Model:
    senones = max(suitable_senones(original.lengths.sum()), 4 * len(model.hmm_set.phones))
    model = expand(model, original, resources=resources)
    return cluster(model, features, Clustering(senones=senones), resources=resources)


def _with_mixtures(model: Model, features: Features, settings: Training, resources: Resources) -> Model:
    """They grow to about the size that a typical senone's frames allow."""
    typical = np.median(model.occupancy[model.occupancy > 0]) / settings.frames_per_component
    settings = replace(settings, mixtures=4 if typical < 16 else 8 if typical < 64 else 16)
    return train_bw(model, features, settings, resources=resources)


def _pooled(model: Model, _: Features, share: float, resources: Resources) -> Model:
    return with_pooled_variances(model, share)
