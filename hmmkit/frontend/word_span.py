"""Voice activity detection (VAD) in a recording of one word, whose whole length shows its background."""

import numpy as np

WordSpan = tuple[float, float]  # start and end, in seconds

_BAND_STARTS = np.array([100, 500, 1000, 2000, 4000])  # Hz
_NOISE_PERCENTILE = 15
_OVER_NOISE = 4.0  # a power ratio that steady noise seldom reaches
# Shares of the peak's power:
_DIGITAL_SILENCE, _WEAKEST_SPEECH, _VOWEL = 1e-9, 1e-4, 0.1
_VOWEL_WEIGHT = 5.0
_SHORTEST = 6  # frames, which are 30 ms long and 10 ms apart


def speech_span(samples: np.ndarray, rate: int) -> WordSpan | None:
    """Where the word is, or None if nothing as long as a syllable rises above the background."""
    hop = rate // 100
    if len(samples) < (_SHORTEST + 2) * hop:
        return None
    bands = _band_powers(samples, rate, hop)
    power = bands.sum(axis=1)
    # Digital zeros are usually padding, and say nothing of the room. Around a steady sound they are the room.
    audible = power >= _DIGITAL_SILENCE * power.max()
    span, steady = _span(bands, bands[audible], hop / rate), np.median(power[audible]) > _VOWEL * power.max()
    return _span(bands, bands, hop / rate) if span is None and steady else span


def _span(bands: np.ndarray, audible: np.ndarray, shift: float) -> WordSpan | None:
    """By each frame's power after spectral subtraction in broad bands, so that rumble hides no fricative."""
    noise = np.percentile(audible, _NOISE_PERCENTILE, axis=0)
    excess = np.maximum(bands - _OVER_NOISE * noise, 0).sum(axis=1)
    peak = excess.max()
    # The run with the most speech, less its pauses, takes in a stop's closure but not a far click.
    votes = np.select([excess > _VOWEL * peak, excess > _WEAKEST_SPEECH * peak], [_VOWEL_WEIGHT, 1.0], -1.0)
    running = np.r_[0, np.cumsum(votes)]
    end = int((running - np.minimum.accumulate(running)).argmax())
    start = int(running[: end + 1].argmin())
    if np.count_nonzero(excess[start:end]) < _SHORTEST:
        return None
    return (start + 1) * shift, (end + 1) * shift


def _band_powers(samples: np.ndarray, rate: int, hop: int) -> np.ndarray:
    frames = np.lib.stride_tricks.sliding_window_view(samples, 3 * hop)[::hop]
    spectra = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hanning(3 * hop))) ** 2
    starts = np.round(_BAND_STARTS[0.45 * rate > _BAND_STARTS] * 3 * hop / rate).astype(int)
    return np.add.reduceat(spectra, starts, axis=1)
