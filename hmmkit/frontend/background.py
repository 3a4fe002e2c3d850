"""Synthetic background sounds, for data augmentation and the filler model: nothing here is recorded.

They are of the kinds that steady noise does not prepare a model for: noise that comes and goes, clicks, and
pitched sounds such as engines, alarms and cries.
"""

import numpy as np

from hmmkit.frontend.perturbation import add_noise, change_speed, loud_power, random_channel, reverberate

_HARMONICS = 24
_INHUMAN_SPEEDS = (0.3, 0.4, 0.5, 2, 2.5, 3, 4)  # at these, speech sounds like animals and machines


def add_background(samples: np.ndarray, rate: int, rng: np.random.Generator, snr_db: float) -> np.ndarray:
    """Add a random kind of sound, whose mean power is `snr_db` below the loud part of the samples."""
    if len(samples) < 2:
        return samples
    make = (None, _bursts, _clicks, _tones)[rng.integers(4)]
    if make is None:
        return add_noise(samples, rate, rng, snr_db)
    sound = random_channel(make(len(samples), rate, rng).astype(np.float32), rate, rng, 8.0)
    gain = np.sqrt(loud_power(samples, rate) / (np.mean(sound**2) + 1e-20)) * 10 ** (-snr_db / 20)
    return samples + np.float32(gain) * sound


def random_sound(
    length: int, rate: int, rng: np.random.Generator, speech: np.ndarray | None = None
) -> np.ndarray:
    """One or two sounds that are not words, in a random room. Some are `speech`, grossly distorted."""
    sound = _one_sound(length, rate, rng, speech)
    if rng.random() < 0.4:
        sound = sound + _one_sound(length, rate, rng, speech) * np.float32(10 ** rng.uniform(-1.5, 0))
    if rng.random() < 0.6:
        sound = reverberate(sound, rate, rng, rng.uniform(0.1, 1), rng.uniform(-5, 15))
    if rng.random() < 0.7:
        sound = add_noise(sound, rate, rng, rng.uniform(5, 45))
    return sound * np.float32(10 ** rng.uniform(-1.5, 0) / (np.abs(sound).max() + 1e-9))


def _one_sound(length: int, rate: int, rng: np.random.Generator, speech: np.ndarray | None) -> np.ndarray:
    kind = rng.integers(4 if speech is None else 6)
    if kind < 3:
        sound = (_bursts, _clicks, _tones)[kind](length, rate, rng)
    elif speech is None or kind == 3:  # steady noise, or a beep
        beep = np.sin(np.arange(length) * rng.uniform(0.05, 1.5)).astype(np.float32)
        sound = add_noise(beep, rate, rng, rng.choice([-40, -40, 50]))
    else:
        excerpt = speech[rng.integers(len(speech) // 2) :][:: rng.choice([1, -1])]
        sound = np.resize(change_speed(excerpt, rate, rng.choice(_INHUMAN_SPEEDS)), length)
    sound = sound / (sound.std() + 1e-9) * (_notes(length, rate, rng) if rng.random() < 0.5 else 1)
    return random_channel(sound.astype(np.float32), rate, rng, 10.0)


def _notes(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """The envelope of separate events, each with an attack and a decay."""
    envelope = np.zeros(length)
    for start in rng.integers(length, size=1 + rng.poisson(length / rate * rng.uniform(0.3, 3))):
        duration = round(rate * np.exp(rng.uniform(np.log(0.06), 0)))
        along = np.arange(min(duration, length - start)) / duration
        shape = np.minimum(1, along / rng.uniform(0.005, 0.3)) * np.minimum(1, (1 - along) / 0.05)
        envelope[start : start + len(along)] += (
            rng.lognormal(0, 0.5) * shape * np.exp(-rng.uniform(0, 6) * along)
        )
    return envelope


def _wandering(length: int, rate: int, rng: np.random.Generator, per_second: float) -> np.ndarray:
    """A line through about so many standard normal values a second."""
    knots = rng.standard_normal(2 + round(length / rate * per_second))
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)


def _envelope(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(rng.uniform(0.3, 2) * _wandering(length, rate, rng, rng.uniform(2, 15)))


def _bursts(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    coloured = np.convolve(rng.standard_normal(length), rng.uniform(0, 0.95) ** np.arange(32))[:length]
    return coloured * _envelope(length, rate, rng)


def _clicks(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    sound = 0.02 * rng.standard_normal(length)
    decay = rate * np.exp(rng.uniform(np.log(0.001), np.log(0.03)))  # samples
    for start in rng.integers(length, size=1 + rng.poisson(length / rate * rng.uniform(1, 15))):
        steps = np.arange(min(length - start, round(6 * decay)))
        sound[start + steps] += rng.lognormal() * rng.standard_normal(len(steps)) * np.exp(-steps / decay)
    return sound


def _tones(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    drift = rng.uniform(0, 0.25) * _wandering(length, rate, rng, rng.uniform(1, 8))
    pitch = np.exp(rng.uniform(np.log(60), np.log(900)) + drift)
    phase = (2 * np.pi * (np.cumsum(pitch) / rate % 1)).astype(np.float32)
    orders = np.arange(1, min(_HARMONICS, max(1, int(rate / 2 / pitch.max()))) + 1)
    strengths = rng.lognormal(size=len(orders)) / orders ** rng.uniform(0, 1.5)
    sound = rng.uniform(0, 0.3) * rng.standard_normal(length)
    for order, strength in zip(orders.tolist(), strengths, strict=True):
        sound += strength * np.sin(order * phase)
    return sound * _envelope(length, rate, rng)
