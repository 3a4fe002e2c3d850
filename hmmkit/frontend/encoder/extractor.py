"""The encoder's `Extractor`: samples of any length to one normalised frame for each 20 ms."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hmmkit.data.scratch import release, row_blocks, row_mean, scratch_array
from hmmkit.frontend.audio import resample
from hmmkit.frontend.cepstra import NEPERS_PER_DECIBEL
from hmmkit.frontend.encoder._activations import layer_norm
from hmmkit.frontend.encoder.weights import encoder_of
from hmmkit.frontend.encoder.whisper import RATE, STRIDE, log_mel
from hmmkit.frontend.settings import EncoderFrontEnd
from hmmkit.progress import tracked

# Whisper learnt from speech with silence around it, and a word that is cut tightly confuses it. These many
# frames of silence go before and after each recording, and their outputs are dropped.
_LEAD, _TAIL = 10, 25
_WINDOW_FRAMES = 1000  # at most, at once: attention costs their square
_CONTEXT_SHARE = 0.1  # of a window, at each end, that only gives context to the rest
_LEVEL = 0.1  # the rms to which the loudest frame is scaled
_FAINTEST = 1e-10  # a frame's power, under which it counts as digital silence
_ENERGY_RANGE = 50 * NEPERS_PER_DECIBEL


class EncoderExtractor:
    """A frame is the layer-normalised output of one layer, and then its log energy below the peak."""

    def __init__(self, front_end: EncoderFrontEnd, warp: float) -> None:
        self._front_end, self._warp = front_end, warp

    def __call__(
        self, samples: np.ndarray, ends: tuple[bool, bool] = (True, True)
    ) -> tuple[np.ndarray, np.ndarray]:
        front_end, whisper = self._front_end, encoder_of(self._front_end)
        samples = resample(samples, front_end.rate or RATE, RATE)
        count = len(samples) // STRIDE
        frames = scratch_array(count, whisper.width + 1)
        if not count:
            return frames, np.empty(0, np.float32)
        rows = samples[: count * STRIDE].reshape(count, STRIDE)
        powers = np.concatenate([rows[block].var(axis=1) for block in row_blocks(rows)])
        log_energy = np.log(powers + np.float32(_FAINTEST))
        offset, gain = row_mean(samples), _LEVEL / math.exp(log_energy.max() / 2)
        ones = np.ones(whisper.width, np.float32)
        runs = list(windows(count, min(_WINDOW_FRAMES, whisper.positions), ends))
        for window, kept in tracked(runs, "encoding") if runs[1:] else runs:
            spectrogram = log_mel(_excerpt(samples, window, offset, gain), whisper.bands, self._warp)
            hidden = whisper.encode(spectrogram, front_end.layer)
            own = hidden[kept.start - window.start : kept.stop - window.start]
            frames[kept.start : kept.stop, :-1] = layer_norm(own, ones, 0 * ones)
            release(samples, frames)
        mean = (front_end.mean_share * row_mean(frames[:, :-1])).astype(np.float32)
        below_peak = np.maximum(log_energy - log_energy.max(), -_ENERGY_RANGE)
        for block in row_blocks(frames):
            frames[block, :-1] -= mean
            frames[block, -1] = below_peak[block]
        return frames, log_energy


def windows(
    count: int, longest: int, ends: tuple[bool, bool] = (True, True)
) -> Iterator[tuple[range, range]]:
    """Overlapping runs of at most `longest` frames, each with the frames that are taken from it.

    The latter cover `count` frames once. A run reaches past the recording's own `ends`, into added silence.
    """
    context = round(_CONTEXT_SHARE * longest)
    lead, tail = ends[0] * min(_LEAD, context), ends[1] * min(_TAIL, context)
    pieces = 1 if lead + count + tail <= longest else math.ceil(count / (longest - 2 * context))
    for first, last in pairwise(count * piece // pieces for piece in range(pieces + 1)):
        yield range(max(first - context, -lead), min(last + context, count + tail)), range(first, last)


def _excerpt(samples: np.ndarray, window: range, offset: np.ndarray, gain: float) -> np.ndarray:
    """A window's samples. Whisper centres a frame on its first sample, so they start half a frame late."""
    start = window.start * STRIDE + STRIDE // 2
    excerpt = np.zeros(len(window) * STRIDE, np.float32)
    heard = samples[max(start, 0) : start + len(excerpt)]
    excerpt[max(-start, 0) :][: len(heard)] = (heard - offset) * gain
    return excerpt
