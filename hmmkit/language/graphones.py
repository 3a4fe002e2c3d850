"""Aligns spellings with pronunciations by EM, which cuts each word into graphones.

A graphone is one letter with the phones that it stands for: none, one or several. A digraph is two graphones,
one of them silent, which the n-gram over them learns to keep together.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmkit.progress import tracked

Spelling = tuple[str, tuple[str, ...]]  # letters, one a character, and their phones
ITERATIONS = 8
_MAX_PHONES = 6  # of one letter
_BATCH_CELLS = 200_000  # words times letters times phones


class SegmentedWords(NamedTuple):
    """Words as graphones. `tokens` holds indices into the sorted `graphones`, one word after another."""

    graphones: list[Spelling]
    tokens: np.ndarray
    lengths: np.ndarray


def segment(words: Sequence[Spelling]) -> SegmentedWords:
    """The Viterbi segmentation under a graphone unigram, without words that have too many phones a letter."""
    ratios = sorted(len(phones) / len(letters) for letters, phones in words)
    most = min(max(2, math.ceil(ratios[len(ratios) * 98 // 100])), _MAX_PHONES) if words else 0
    words = [(letters, phones) for letters, phones in words if len(phones) <= most * len(letters)]
    if not words:
        return SegmentedWords([], np.zeros(0, np.int32), np.zeros(0, np.int32))
    chunks: dict[tuple[str, ...], int] = {(): 0}
    batches = [_numbered(batch, most, chunks) for batch in _batches(words)]
    keys = np.unique(np.concatenate([np.unique(_keys(*batch)) for batch in batches]))
    index = np.min_scalar_type(len(keys))
    lattices = [np.searchsorted(keys, _keys(*batch)).astype(index) for batch in batches]
    phones_of = list(chunks)
    sizes = np.array([len(phones) for phones in phones_of])[keys & 0xFFFFFFFF]
    probabilities = 0.1 ** np.abs(sizes - 1.0)
    for _ in tracked(range(ITERATIONS), "learning G2P"):
        counts = np.zeros(len(keys))
        for lattice in lattices:
            counts += expected_counts(lattice, probabilities)
        probabilities = _given_letter(counts, keys >> 32)
    # Whole numbers make ties exact, so that the same one of two equal letters is always the silent one.
    scores = np.round(1024 * np.log(probabilities))
    paths = [_best_paths(lattice, scores) for lattice in lattices]
    used, tokens = np.unique(np.concatenate([path.ravel() for path in paths]), return_inverse=True)
    graphones = [(chr(key >> 32), phones_of[key & 0xFFFFFFFF]) for key in keys[used].tolist()]
    rank = np.argsort(sorted(range(len(graphones)), key=graphones.__getitem__)).astype(np.int32)
    lengths = np.concatenate([np.full(len(path), path.shape[1], np.int32) for path in paths])
    return SegmentedWords(sorted(graphones), rank[tokens], lengths)


def expected_counts(lattice: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Each graphone's expected count in a batch of words, by the forward-backward algorithm.

    `lattice[i, k, j, w]` is the graphone that gives letter i of word w the k phones from phone j on.
    """
    letters, spans, places, words = lattice.shape
    arcs = probabilities[lattice]
    alpha = np.zeros((letters + 1, places, words))
    alpha[0, 0] = 1
    for i in range(letters):
        for k in range(spans):
            alpha[i + 1, k:] += alpha[i, : places - k] * arcs[i, k, : places - k]
    beta = np.zeros((places, words))
    beta[-1] = 1 / np.maximum(alpha[-1, -1], 1e-200)
    for i in reversed(range(letters)):
        for k in range(spans):
            arcs[i, k, : places - k] *= beta[k:]
            arcs[i, k, places - k :] = 0
        beta = arcs[i].sum(axis=0)
        arcs[i] *= alpha[i]
    return np.bincount(lattice.ravel(), arcs.ravel(), len(probabilities))


def _given_letter(counts: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """P(phones | letter). The floor leaves every word a path."""
    floored = counts + 1e-6
    return floored / np.bincount(letters, floored)[letters]


def _best_paths(lattice: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The graphones [words, letters] of each word's best path."""
    letters, spans, places, words = lattice.shape
    best = np.full((places, words), -np.inf)
    best[0] = 0
    choices = []
    for i in range(letters):
        arriving = np.full((spans, places, words), -np.inf)
        for k in range(spans):
            arriving[k, k:] = best[: places - k] + scores[lattice[i, k, : places - k]]
        choices.append(arriving.argmax(axis=0))
        best = arriving.max(axis=0)
    word, place = np.arange(words), np.full(words, places - 1)
    paths = np.empty((words, letters), lattice.dtype)
    for i in reversed(range(letters)):
        span = choices[i][place, word]
        place -= span
        paths[:, i] = lattice[i, span, place, word]
    return paths


def _batches(words: Sequence[Spelling]) -> list[list[Spelling]]:
    """Groups of words with equal numbers of letters and equal numbers of phones."""
    shapes: dict[tuple[int, int], list[Spelling]] = {}
    for word in words:
        shapes.setdefault((len(word[0]), len(word[1])), []).append(word)
    batches = []
    for (letters, phones), group in shapes.items():
        size = 1 + _BATCH_CELLS // (letters * (phones + 1))
        batches += [group[i : i + size] for i in range(0, len(group), size)]
    return batches


def _numbered(
    batch: list[Spelling], most: int, chunks: dict[tuple[str, ...], int]
) -> tuple[np.ndarray, np.ndarray]:
    """Code points [letters, words], and the number in `chunks` of each run of phones [span, place, words]."""
    letters = np.array([[ord(letter) for letter in word] for word, _ in batch], np.int32).T
    count = len(batch[0][1])
    runs = np.zeros((min(most, count) + 1, count + 1, len(batch)), np.int32)
    for k in range(1, len(runs)):
        for j in range(count - k + 1):
            runs[k, j] = [chunks.setdefault(phones[j : j + k], len(chunks)) for _, phones in batch]
    return letters, runs


def _keys(letters: np.ndarray, runs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(letters[:, None, None].astype(np.int64) << 32 | runs)
