"""The steps from features to a finished model, each sized by the speech at hand."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.adaptation.fmllr import MAX_DIMENSION
from hmmkit.adaptation.speaker_adaptive_training import train_sat
from hmmkit.automatic.presets import Preset
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.speakers import by_speaker
from hmmkit.data.utterance import Utterance
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.progress import Task
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.mixture_growth import with_pooled_variances
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from hmmkit.training.transforms.lda import train_lda
from hmmkit.training.tying.clustering import Clustering, cluster, suitable_senones
from hmmkit.training.tying.expansion import expand

CONTEXT_SECONDS = 500  # with less speech than this, phones stay free of context
_LDA_SECONDS = 500  # the same for LDA on cepstra
_WORD_MIXTURES = 8
_SPEAKER_FRAMES = 1000


def build(
    original: Features,
    speech: Features,
    copies: int,
    first_labels: Labels | None,
    structure: Structure,
    preset: Preset,
    resources: Resources,
) -> Model:
    """Train on `speech`: the `original` and its `copies`. `first_labels` guide the segmentation.

    The weights of its tasks are their usual percentages of the time.
    """
    of_phones = structure.lexicon is not None
    floor = preset.phone_floor if of_phones else preset.word_floor
    settings = Training(
        iterations=preset.iterations,
        pdf_smoothing=preset.pdf_smoothing,
        frames_per_component=preset.frames_per_component * (1 + copies) ** 0.75,
    )

    def trained(model: Model, **changes: Any) -> Model:
        return train_bw(model, speech, replace(settings, **changes), resources=resources)

    model = init_linear(
        speech, replace(structure, variance_floor=floor), labels=first_labels, resources=resources
    )
    seconds = round(original.lengths.sum() * model.front_end.frame_shift, 6)
    if preset.sentences or of_phones:  # a linear segmentation of many units is far from right
        model = trained(model, iterations=6)
    if of_phones and seconds >= CONTEXT_SECONDS and not preset.alignment:
        senones = max(suitable_senones(original.lengths.sum()), 4 * len(model.hmm_set.phones))
        model = expand(model, original, resources=resources)
        model = cluster(model, speech, Clustering(senones=senones), resources=resources)
    if preset.encoder:
        model = trained(model, iterations=3)
        model = train_lda(model, speech, mllt=False, iterations=0, silence_weight=0.3, resources=resources)
    elif not preset.sentences:
        with Task(weight=90):
            return with_pooled_variances(trained(model, mixtures=_WORD_MIXTURES), preset.pooled_share)
    elif seconds >= _LDA_SECONDS and not preset.alignment:
        smoothing, model = preset.pdf_smoothing, trained(model, iterations=2)
        model = train_lda(model, speech, variance_floor=floor, pdf_smoothing=smoothing, resources=resources)
    typical = np.median(model.occupancy[model.occupancy > 0]) / settings.frames_per_component
    adaptive = is_adaptive(original, preset)
    with Task(weight=35 if adaptive else 80):
        model = trained(model, mixtures=4 if typical < 16 else 8 if typical < 64 else 16)
    if not adaptive:
        return model
    with Task(weight=50):
        return train_sat(model, speech, iterations=3, pdf_smoothing=preset.pdf_smoothing, resources=resources)


def is_adaptive(features: Features, preset: Preset) -> bool:
    """Whether to train speaker-adaptively: on sentences, most by speakers who say enough for fMLLR."""
    if not preset.sentences or preset.encoder or preset.alignment or features.dimension > MAX_DIMENSION:
        return False
    return speakers_say_enough(features.utterances, features.lengths)


def speakers_say_enough(utterances: Sequence[Utterance], lengths: Array) -> bool:
    """Whether most of the frames are by two or more named speakers who each have enough for fMLLR."""
    named = [lengths[own].sum() for own in by_speaker(utterances).values() if utterances[own[0]].speaker]
    enough = [frames for frames in named if frames >= _SPEAKER_FRAMES]
    return len(enough) > 1 and 2 * sum(enough) > lengths.sum()
