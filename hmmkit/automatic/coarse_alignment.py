"""Rough times for the words of a long recording, with no trained model.

A linear segmentation of minutes of speech is too far off to learn from. Here each phone is one Gaussian of a
few cepstra at a low frame rate, and starts from what its broad class sounds like. Baum-Welch then runs over
the whole chain of phones. The search kernel cannot do that: it prunes, and so weak a model has no safe beam.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hmmkit.model.outputs import Array

FRAME_SECONDS = 0.03
CEPSTRA = 6
PAUSE, UNTRANSCRIBED = -1, -2  # in place of a word's number
_SCALES = (0.5, 0.5, 0.5, 1.0, 1.0, 1.0)  # of the log likelihoods, at each iteration
_SILENCE, _SPEECH = 0, 1  # the outputs of silence and of untranscribed speech; those of phones follow
# By a phone's first letters in ARPAbet, IPA or Latin spelling: energy and c1, in standard deviations.
_BROAD_CLASSES = (
    (("s", "z", "ch", "jh", "ʃ", "ʒ", "ɕ", "ʂ", "tʃ", "dʒ", "ts", "tɕ", "t͡", "d͡"), (-0.5, -1.8)),
    (tuple("aeiouáéíóúäöüɑɐæɒɔəɚɛɜɝɪɨɯʊʌøœ"), (0.6, 0.2)),
    (tuple("ptkfhθx"), (-1.2, -0.4)),
    (tuple("bdgɡvð"), (-0.9, 0.2)),
    (tuple("mnŋɲ"), (-0.3, 0.7)),
    (tuple("lrɹɾwyj"), (0.3, 0.5)),
)


class Excerpt(NamedTuple):
    """Frames [T, 1 + CEPSTRA] of energy and cepstra, and the phones of each word that they may hold."""

    frames: Array
    words: Sequence[Sequence[str]]
    open_start: bool = False  # whether the speech may begin at any word
    open_end: bool = False


class _Chain(NamedTuple):
    """States in a row: before each word one of untranscribed speech and one of silence, then its phones."""

    outputs: Array  # [N]
    word_of: Array  # [N]
    steps: Array  # [4, N]: the probability of moving on by 0 to 3 states


def coarse_alignments(excerpts: Sequence[Excerpt]) -> list[Array]:
    """For each excerpt, the number of the word at each frame."""
    phones = sorted({phone for excerpt in excerpts for word in excerpt.words for phone in word})
    numbers = {phone: number for number, phone in enumerate(phones, 2)}
    louds = [_is_loud(excerpt.frames[:, 0]) for excerpt in excerpts]
    frames = [
        (each.frames - each.frames[loud].mean(axis=0)) / (each.frames[loud].std(axis=0) + 1e-6)
        for each, loud in zip(excerpts, louds, strict=True)
    ]
    stack, loud = np.concatenate(frames).astype(float), np.concatenate(louds)
    means, variances = np.zeros((2, len(phones) + 2, stack.shape[1])) + np.array([0, 1])[:, None, None]
    if not loud.all():
        means[_SILENCE], variances[_SILENCE] = stack[~loud].mean(axis=0), stack[~loud].var(axis=0) + 0.05
    for phone, number in numbers.items():
        if known := next((own for starts, own in _BROAD_CLASSES if phone.lower().startswith(starts)), None):
            means[number, :2], variances[number, :2] = known, 0.6
    chains = [_chain(each, numbers, int(own.sum())) for each, own in zip(excerpts, louds, strict=True)]
    for scale in _SCALES:
        found = [
            _forward_backward(_likelihoods(own, means, variances, scale), chain, excerpt)
            for own, chain, excerpt in zip(frames, chains, excerpts, strict=True)
        ]
        occupancy = np.concatenate([each for each, _ in found])
        occupancy[:, _SPEECH] = loud
        counts = occupancy.sum(axis=0)[:, None] + 3  # with a prior of three frames of speech
        means = occupancy.T @ stack / counts
        variances = np.maximum((occupancy.T @ stack**2 + 3) / counts - means**2, 0.05)
        variances[2:] = np.average(variances[2:], axis=0, weights=counts[2:, 0])
    return [chain.word_of[states] for chain, (_, states) in zip(chains, found, strict=True)]


def word_runs(word_at: Array) -> Iterator[list[tuple[int, int, int]]]:
    """Each stretch between untranscribed speech, as its words' numbers, first frames and ends."""
    for frames in np.split(np.arange(len(word_at)), np.flatnonzero(np.diff(word_at == UNTRANSCRIBED)) + 1):
        if len(frames := frames[word_at[frames] >= 0]):
            said = np.maximum.accumulate(word_at[frames])  # the likeliest states need not make a path
            numbers = np.arange(said[0], said[-1] + 1)
            starts = frames[np.searchsorted(said, numbers)]
            ends = np.maximum(starts, frames[np.searchsorted(said, numbers, "right") - 1] + 1)
            yield list(zip(numbers.tolist(), starts.tolist(), ends.tolist(), strict=True))


def _is_loud(energy: Array) -> Array:
    low, high = np.percentile(energy, [5, 95])
    return energy >= low + 0.3 * (high - low)


def _chain(excerpt: Excerpt, numbers: dict[str, int], loud_frames: int) -> _Chain:
    outputs, word_of = [_SPEECH, _SILENCE], [UNTRANSCRIBED, PAUSE]
    for number, word in enumerate(excerpt.words):
        outputs += [*(numbers[phone] for phone in word), _SPEECH, _SILENCE]
        word_of += [*[number] * len(word), UNTRANSCRIBED, PAUSE]
    states = np.array(outputs)
    duration = 0.9 * loud_frames / (states > _SPEECH).sum()
    if excerpt.open_start or excerpt.open_end:
        duration *= 1.5  # it has spare words
    steps = np.zeros((4, len(states)))
    steps[0] = np.select([states == _SILENCE, states == _SPEECH], [0.9, 0.998], 1 - 1 / max(1.5, duration))
    steps[1] = 1 - steps[0]
    lasts = np.flatnonzero(states == _SPEECH)[1:] - 1
    steps[1:, lasts] = np.outer([0.001, 0.15, 0.85], steps[1, lasts])
    return _Chain(states, np.array(word_of), steps)


def _likelihoods(frames: Array, means: Array, variances: Array, scale: float) -> Array:
    """[T, outputs], relative to each frame's best. Untranscribed speech has pauses too."""
    constants = (means**2 / variances + np.log(variances)).sum(axis=1)
    scores = -0.5 * (frames**2 @ (1 / variances).T - 2 * frames @ (means / variances).T + constants)
    scores[:, _SPEECH] = np.logaddexp(scores[:, _SPEECH] - 0.3, scores[:, _SILENCE] - 1.4)
    return np.exp(scale * np.maximum(scores - scores.max(axis=1, keepdims=True), -10))


def _forward_backward(likelihoods: Array, chain: _Chain, excerpt: Excerpt) -> tuple[Array, Array]:
    """Each output's occupancy at each frame, and the likeliest state there."""
    outputs, _, steps = chain
    roots = np.empty(
        (len(likelihoods), len(outputs)), np.float32
    )  # eighth roots keep the range in half the room
    forward = np.ones(len(outputs))
    forward[3:] = excerpt.open_start
    for frame, row in enumerate(likelihoods):
        moved = forward * steps[0]
        for step in (1, 2, 3):
            moved[step:] += (forward * steps[step])[:-step]
        forward = _normalised(moved * row[outputs], 1e-200)
        roots[frame] = np.sqrt(np.sqrt(np.sqrt(forward)))
    backward = np.ones(len(outputs))
    if not excerpt.open_end and forward[-3:].any():
        backward[:-3] = 0
    occupancy, states = np.zeros(likelihoods.shape), np.zeros(len(likelihoods), int)
    for frame in reversed(range(len(likelihoods))):
        posterior = _normalised(np.square(np.square(np.square(roots[frame], dtype=float))) * backward, 0)
        states[frame] = posterior.argmax()
        occupancy[frame] = np.bincount(outputs, posterior, likelihoods.shape[1])
        emitted = backward * likelihoods[frame][outputs] * (roots[frame] > 0)
        backward = emitted * steps[0]
        for step in (1, 2, 3):
            backward[:-step] += steps[step, :-step] * emitted[step:]
        backward = _normalised(backward, 1e-100)
    return occupancy, states


def _normalised(values: Array, least: float) -> Array:
    values /= max(values.sum(), 1e-300)
    values[values < least] = 0  # denormal numbers are slow
    return values
