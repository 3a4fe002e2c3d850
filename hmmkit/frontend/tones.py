"""Telling beeps and musical notes from speech.

The partials of a tone keep their frequencies, so their phases advance evenly from frame to frame. A voice's
pitch drifts too much for that, even in a single vowel.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hmmkit.frontend.audio import resample

_RATE, _WINDOW, _HOP = 8000, 320, 40
_LOWEST_BIN = 3  # 75 Hz
_STEADY = 0.92  # the mean cosine of the phases' errors; real words stayed under 0.88
_STEADY_IF_BRIEF = 0.995
_PURE = 0.95  # which few single frames of speech reach
_SAME_SPECTRUM = 0.65  # the cosine between a frame's spectrum and the mean
_LOUD, _AUDIBLE = 1e-2, 1e-4  # shares of the peak's power
# These count frames, which are 5 ms apart.
_SHORT_LAG, _LONG_LAG = 5, 7  # over which a beep, and a note of a tune, must be steady
_BRIEF, _BRIEF_LAG = 26, 2  # a sound too short for those, and the lag for it
_QUIET = 8  # that give the background
_EDGE = 10  # beside a tone, in which its start or end disturbs the phases
_SYLLABLE = 12


def is_tone(samples: np.ndarray, rate: int, start: float = 0.0) -> bool:
    """Whether there are only beeps or held notes from `start` seconds on.

    The quietest part of all the samples is taken as the background.
    """
    samples, first = resample(samples - samples.mean(), rate, _RATE), round(start * _RATE / _HOP)
    if len(samples) < _WINDOW + (first + 2 * _EDGE) * _HOP:
        return False
    frames = sliding_window_view(samples, _WINDOW)[::_HOP] * np.hanning(_WINDOW)
    spectra = np.fft.rfft(frames)[:, _LOWEST_BIN:]
    quiet = np.abs(spectra[np.argsort(frames.var(axis=1))[:_QUIET]]).mean(axis=0)
    background = np.maximum(3 * quiet, 5 * np.median(quiet))
    spectra = spectra[first:]
    sizes = np.abs(spectra) + 1e-12
    partials = np.maximum(sizes - np.maximum(background, 0.03 * sizes.max(axis=1, keepdims=True)), 0)
    powers = (partials**2).sum(axis=1)
    loud, phases = powers > _LOUD * powers.max(), spectra / sizes

    brief = np.count_nonzero(loud) < _BRIEF
    steadiness = _steadiness(phases, partials, _BRIEF_LAG if brief else _SHORT_LAG)
    if brief:  # its start and end disturb all but its middle
        steady = loud.any() and steadiness[np.flatnonzero(loud)[loud.sum() // 2]] > _STEADY_IF_BRIEF
    else:
        steady = _mostly_steady(steadiness, loud, _SHORT_LAG)
    if not steady:
        return False
    near_tone = np.convolve(steadiness > _PURE, np.ones(2 * _EDGE + 1))[_EDGE:-_EDGE] > 0
    if np.count_nonzero((powers > _AUDIBLE * powers.max()) & ~near_tone) >= _SYLLABLE:
        return False  # a word may have followed the beep
    shapes = sizes[loud] / np.linalg.norm(sizes[loud], axis=1, keepdims=True)
    mean = shapes.mean(axis=0)
    one_note = np.percentile(shapes @ mean, 10) > _SAME_SPECTRUM * np.linalg.norm(mean)
    return bool(one_note) or _mostly_steady(_steadiness(phases, partials, _LONG_LAG), loud, _LONG_LAG)


def _steadiness(phases: np.ndarray, partials: np.ndarray, lag: int) -> np.ndarray:
    """For each frame, up to 1: how well its phases lie midway between those `lag` before and after it."""
    before, now, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    agreement = (phases[before] * phases[after] * phases[now].conj() ** 2).real
    lasting = np.minimum.reduce([partials[before], partials[now], partials[after]])
    weights = np.sqrt(lasting * (np.arange(phases.shape[1]) + _LOWEST_BIN))  # high partials show a drift best
    return np.pad((weights * agreement).sum(axis=1) / (weights.sum(axis=1) + 1e-20), lag)


def _mostly_steady(steadiness: np.ndarray, loud: np.ndarray, lag: int) -> bool:
    inside = steadiness[lag:-lag][loud[: -2 * lag] & loud[lag:-lag] & loud[2 * lag :]]
    return len(inside) > 2 and bool(np.median(inside) > _STEADY)
