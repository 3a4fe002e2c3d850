"""The steps from features to a finished model, each sized by the speech at hand."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmkit.data.features import Features, join_features
from hmmkit.model.model import Model
from hmmkit.recognition.align import align
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw, train_skm
from hmmkit.training.transforms.lda import train_lda
from hmmkit.training.tying.clustering import Clustering, cluster, suitable_senones
from hmmkit.training.tying.expansion import expand

_FRAMES_PER_STATE = 3
_MAX_STATES = 40
ROUGH_STATES = 5  # of the model that measures the words
_PDF_SMOOTHING = 5.0
_FRAMES_PER_COMPONENT = 25  # of original speech; its copies count for less
_CONTEXT_FRAMES = 50_000  # with less speech than this, phones stay free of context
_LDA_FRAMES = 50_000


def word_states(features: Features, resources: Resources) -> dict[str, int]:
    """States for each word, from its durations under a rough model. Its shortest tokens must fit too."""
    rough = init_linear(features, Structure(states=ROUGH_STATES, variance_floor=0.3), resources=resources)
    rough = train_skm(rough, features, Training(iterations=3), resources=resources)
    durations = defaultdict(list)
    for transcript in align(rough, features, levels=("word",), jobs=resources.jobs).transcripts:
        for word in transcript.segments:
            durations[word.label].append(((word.end or 0) - (word.start or 0)) / rough.front_end.frame_shift)
    states = {}
    for label, frames in durations.items():
        short, usual = np.percentile(frames, [5, 50])
        states[label] = int(
            np.clip(min(round(usual / _FRAMES_PER_STATE), 0.9 * short), ROUGH_STATES, _MAX_STATES)
        )
    return states


def build(
    original: Features,
    copies: Sequence[Features],
    structure: Structure,
    resources: Resources,
    *,
    sentences: bool,
) -> Model:
    """Train on the speech and its augmented copies."""
    speech = replace(join_features([original, *copies]), name=original.name)
    frames = int(original.lengths.sum())
    # A voice or a room that training lacked strays further than the training frames show. Whole words,
    # whose narrow states would take that hardest, get a high floor.
    floor = 0.02 if sentences and structure.lexicon is not None else 0.15 if sentences else 0.4
    settings = Training(
        iterations=3 if sentences else 2,
        pdf_smoothing=_PDF_SMOOTHING,
        frames_per_component=_FRAMES_PER_COMPONENT * (1 + len(copies)) ** 0.75,
    )
    model = init_linear(speech, replace(structure, variance_floor=floor), resources=resources)
    if sentences or structure.lexicon is not None:  # a linear segmentation of many units is far from right
        model = train_bw(model, speech, replace(settings, iterations=6), resources=resources)
    if structure.lexicon is not None and frames >= _CONTEXT_FRAMES:
        model = expand(model, original)
        senones = max(suitable_senones(frames), 4 * len(model.hmm_set.phones))
        model = cluster(model, speech, Clustering(senones=senones), resources=resources)
    if sentences and frames >= _LDA_FRAMES:
        model = train_bw(model, speech, replace(settings, iterations=2), resources=resources)
        model = train_lda(
            model, speech, variance_floor=floor, pdf_smoothing=_PDF_SMOOTHING, resources=resources
        )
    typical = np.median(model.occupancy[model.occupancy > 0]) / settings.frames_per_component
    mixtures = 4 if typical < 16 else 8 if typical < 64 or not sentences else 16
    return train_bw(model, speech, replace(settings, mixtures=mixtures), resources=resources)
