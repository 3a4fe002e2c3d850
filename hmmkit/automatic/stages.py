"""The steps from features to a finished model, each sized by the speech at hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.automatic.presets import Preset
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.model.model import Model
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from hmmkit.training.transforms.lda import train_lda
from hmmkit.training.transforms.senone_alignment import senone_weights
from hmmkit.training.tying.clustering import Clustering, cluster, suitable_senones
from hmmkit.training.tying.expansion import expand

_CONTEXT_SECONDS = 500  # with less speech than this, phones stay free of context
_LDA_SECONDS = 500  # the same for LDA on cepstra
_WORD_MIXTURES = 8
_POOLED_SHARE = 0.5  # of each variance


def build(
    original: Features,
    speech: Features,
    copies: int,
    first_labels: Labels | None,
    structure: Structure,
    preset: Preset,
    resources: Resources,
) -> Model:
    """Train on `speech`: the `original` and its `copies`. `first_labels` guide the segmentation."""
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
    if of_phones and seconds >= _CONTEXT_SECONDS:
        senones = max(suitable_senones(original.lengths.sum()), 4 * len(model.hmm_set.phones))
        model = cluster(expand(model, original), speech, Clustering(senones=senones), resources=resources)
    if preset.encoder:
        model = trained(model, iterations=3)
        model = train_lda(model, speech, mllt=False, iterations=0, silence_weight=0.3, resources=resources)
    elif not preset.sentences:
        return _with_pooled_variances(trained(model, mixtures=_WORD_MIXTURES))
    elif seconds >= _LDA_SECONDS:
        smoothing, model = preset.pdf_smoothing, trained(model, iterations=2)
        model = train_lda(model, speech, variance_floor=floor, pdf_smoothing=smoothing, resources=resources)
    typical = np.median(model.occupancy[model.occupancy > 0]) / settings.frames_per_component
    return trained(model, mixtures=4 if typical < 16 else 8 if typical < 64 else 16)


def _with_pooled_variances(model: Model) -> Model:
    """Shrink the variances of speech towards their mean, so that no word wins odd voices by its breadth."""
    outputs = model.outputs.mixtures
    assert outputs is not None
    speech = senone_weights(model, silence_weight=0)[outputs.owners]
    pooled = np.average(
        outputs.variances, axis=0, weights=speech * model.occupancy[outputs.owners] * outputs.weights
    )
    variances = outputs.variances + _POOLED_SHARE * speech[:, None] * (pooled - outputs.variances)
    return replace(model, outputs=replace(outputs, variances=variances))
