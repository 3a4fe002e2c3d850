"""Seeded changes to samples, as another talker, microphone or room would make.

Each function takes and returns float32 mono samples, and leaves its input as it was. None clips.
"""

import numpy as np

from hmmkit.frontend.audio import resample

_LOUD_RANGE = 100  # stretches within 20 dB of the strongest count as speech
_FILTER_SECONDS = 0.008
_BLOCK = 1 << 16


def change_speed(samples: np.ndarray, rate: int, factor: float) -> np.ndarray:
    """Play `factor` times as fast, which also raises the pitch and the formants by that factor."""
    return resample(samples, rate * factor, rate)


def random_channel(
    samples: np.ndarray, rate: int, rng: np.random.Generator, strength_db: float
) -> np.ndarray:
    """Filter by a random tilt and a few broad bumps, whose gain varies by about `strength_db` (rms)."""
    half = round(_FILTER_SECONDS * rate)
    return _filtered(samples, _smooth_filter(rate, half, rng, strength_db))[half : half + len(samples)]


def add_noise(samples: np.ndarray, rate: int, rng: np.random.Generator, snr_db: float) -> np.ndarray:
    """Add steady noise of a random colour, `snr_db` below the loud part of the samples."""
    if not len(samples):
        return samples
    half = round(_FILTER_SECONDS * rate)
    colour = _smooth_filter(rate, half, rng, 3.0, slope_db=-rng.uniform(0, 6))  # from white to brown
    white = rng.standard_normal(len(samples) + 2 * half, dtype=np.float32)
    noise = _filtered(white, colour)[2 * half : len(white)]
    gain = np.sqrt(loud_power(samples, rate) / np.mean(noise**2)) * 10 ** (-snr_db / 20)
    return (samples + np.float32(gain) * noise).astype(np.float32, copy=False)


def reverberate(
    samples: np.ndarray, rate: int, rng: np.random.Generator, seconds: float = 0.3, direct_db: float = 6.0
) -> np.ndarray:
    """Add a room's echoes, which fall 60 dB in `seconds` and sum to `direct_db` below the direct sound.

    The length is kept, so pad first to hear the tail.
    """
    length = max(2, round(seconds * rate))
    response = rng.standard_normal(length) * 10 ** (-3 * np.arange(length) / length)
    response[: min(max(1, round(0.003 * rate)), length - 1)] = 0  # nothing returns sooner
    response *= 10 ** (-direct_db / 20) / np.linalg.norm(response)
    response[0] = 1
    return _filtered(samples, response / np.linalg.norm(response))[: len(samples)]


def pad(samples: np.ndarray, rate: int, before: float, after: float) -> np.ndarray:
    """Add seconds of silence at each end, at the samples' own offset so that no step appears."""
    start = round(before * rate)
    offset = np.mean(samples) if len(samples) else 0
    padded = np.full(start + len(samples) + round(after * rate), offset, np.float32)
    padded[start : start + len(samples)] = samples
    return padded


def loud_power(samples: np.ndarray, rate: int) -> float:
    """The mean power of the 20 ms stretches that are within 20 dB of the strongest."""
    length = min(len(samples), round(0.02 * rate))
    powers = np.var(np.reshape(samples[: len(samples) // length * length], (-1, length)), axis=1)
    return float(powers[powers * _LOUD_RANGE >= powers.max()].mean())


def _smooth_filter(
    rate: int, half: int, rng: np.random.Generator, strength_db: float, slope_db: float = 0.0
) -> np.ndarray:
    """A symmetric filter of 2 half + 1 taps. Its log gain is a short cosine series in mels, plus a slope."""
    frequencies = np.linspace(0, rate / 2, half + 1)
    position = np.log1p(frequencies / 700) / np.log1p(rate / 2 / 700)
    orders = np.arange(1, 6)
    amplitudes = rng.standard_normal(len(orders)) / orders * np.sqrt(2 / np.sum(1.0 / orders**2))
    gain_db = strength_db * amplitudes @ np.cos(np.pi * orders[:, None] * position)
    gain_db += slope_db * np.log2(np.maximum(frequencies, 200) / 1000)  # dB an octave
    taps = np.fft.irfft(10 ** (gain_db / 20))
    return np.concatenate([taps[half:], taps[: half + 1]]) * np.hanning(2 * half + 1)


def _filtered(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The full convolution, by overlap-add."""
    tail = len(response) - 1
    size = 1 << (min(len(samples), _BLOCK) + tail).bit_length()
    spectrum = np.fft.rfft(response.astype(np.float32), size)
    result = np.zeros(len(samples) + tail, np.float32)
    for start in range(0, len(samples), size - tail):
        block = samples[start : start + size - tail]
        filtered = np.fft.irfft(np.fft.rfft(block, size) * spectrum, size)
        result[start : start + len(block) + tail] += filtered[: len(block) + tail]
    return result
