"""Refitting the parts of a model that depend on the speech, at the end of a step that trained on more."""

from dataclasses import replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.shards import sample_indices
from hmmkit.model.detector import Detector
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.training.runner import Resources
from hmmkit.training.transforms.senone_alignment import word_senones

_MOST_FRAMES = 500_000  # of a longer corpus, a sample is enough
_LATER_VOICES = 3  # the most that a detector keeps
# These means lie further from the next recording than those of augmented speech, on which the threshold was
# calibrated. Their log weights make up for that: the detector's scale times the first number, plus the second
# over the number of recordings.
_ALLOWANCE = 0.5, 2.0


def refitted(model: Model, features: Features, labels: Labels | None, resources: Resources | None) -> Model:
    """The model, whose outputs have been trained on this speech, with its other parts fitted to it too."""
    if model.detector is None:  # the one part that depends on the speech
        return model
    sample = features.take(sample_indices(features.lengths, _MOST_FRAMES))
    aligned = word_senones(model, sample, labels, resources.jobs if resources else None)
    return replace(model, detector=_with_voice(model.detector, sample, aligned))


def _with_voice(detector: Detector, speech: Features, aligned: dict[int, Array]) -> Detector:
    """Add each senone's mean in this speech. The old means stay, as the HMMs may still serve their voices."""
    sums = detector.means.astype(float)  # the old mean counts as one frame
    counts, recordings = np.ones(len(sums)), np.zeros(len(sums))
    for index, senones in aligned.items():
        spoken = senones >= 0
        np.add.at(sums, senones[spoken], detector.projection.apply(speech.frames(index))[spoken])
        heard = np.bincount(senones[spoken], minlength=len(sums))
        counts, recordings = counts + heard, recordings + (heard > 0)
    allowance = (
        (recordings > 0) * detector.scale * (_ALLOWANCE[0] + _ALLOWANCE[1] / np.maximum(recordings, 1))
    )
    means, log_weights = (each[1:][1 - _LATER_VOICES :] for each in detector.voices)
    return replace(
        detector,
        later_means=np.concatenate([means, [sums / counts[:, None]]], dtype=np.float32),
        later_log_weights=np.concatenate([log_weights, [allowance]], dtype=np.float32),
    )
