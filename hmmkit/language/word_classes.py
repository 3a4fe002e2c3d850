"""Word classes for a class bigram: read from a file, or found in text by the exchange algorithm."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmkit.data.text import read_lines
from hmmkit.errors import InputError, UsageError, refuse
from hmmkit.language.class_bigram import MAX_CLASSES
from hmmkit.language.ngram import MARKS
from hmmkit.progress import with_bar

_WITH_NUMBER = re.compile(r"\S+\s+[01]?\.\d\S*\s+\D.*|\S+\s+1\s+\D+|[01]+\s+\S+\s+\d+")  # SRILM's, Brown's
_MAX_PASSES = 10
_LEAST_GAIN = 1e-6  # a smaller one is rounding error


def read_word_classes(path: Path | str, encoding: str | None = None) -> dict[str, str]:
    """The class of each word, from lines of `CLASS WORD...`. A class may take several lines."""
    classes: dict[str, str] = {}
    problems = []
    lines = [(number, line) for number, line in read_lines(path, encoding) if line.split()[0] != "#"]
    if not lines:
        raise InputError(f"{path}: no classes: write a name and its words on each line")
    if all(_WITH_NUMBER.fullmatch(line) for _, line in lines):
        raise InputError(f"{path}: has a probability or a count on each line: keep only classes and words")
    for number, line in lines:
        group, *words = line.split()
        if not words:
            problems.append(f"{path}:{number}: the class '{group}' has no words: write them after its name")
        elif not MARKS.keys().isdisjoint([group, *words]):
            problems.append(f"{path}:{number}: sentence marks and <unk> belong to no class: remove them")
        problems += [
            f"{path}:{number}: '{word}' is already in the class {classes[word]}: keep it in one"
            for word in words
            if classes.setdefault(word, group) != group
        ]
    refuse(problems)
    return classes


def find_word_classes(
    sentences: Sequence[Sequence[str]], count: int, *, vocabulary: Iterable[str] = ()
) -> dict[str, str]:
    """At most `count` classes, by Kneser and Ney's exchange algorithm.

    Each word in turn moves to the class that most raises the class bigram's likelihood, which up to a
    constant is Σ N(c, d) log N(c, d) - 2 Σ N(c) log N(c). Words of `vocabulary` that no sentence has join
    the class that holds most of the rarest words.
    """
    if not 1 <= count <= MAX_CLASSES:
        raise UsageError(f"the number of classes is from 1 to {MAX_CLASSES}")
    frequency = Counter(word for sentence in sentences for word in sentence)
    words = sorted(frequency, key=lambda word: (-frequency[word], word))
    count = min(count, len(words))
    ids = {word: i for i, word in enumerate(words)}
    edge = len(words)  # the sentence boundary is a word that stays in a class of its own
    pairs = Counter(pair for s in sentences for pair in pairwise((edge, *map(ids.__getitem__, s), edge)))
    class_of = np.append(np.arange(len(words)) % count, count)
    _exchange(np.array(list(pairs)), np.array(list(pairs.values()), float), class_of, count)
    found = dict(zip(words, class_of.tolist(), strict=False))
    rare = Counter(found[word] for word in words if frequency[word] == frequency[words[-1]]).most_common(1)
    found.update(dict.fromkeys(sorted(set(vocabulary) - found.keys()), rare[0][0]))
    names = {group: f"C{i}" for i, group in enumerate(dict.fromkeys(found.values()), 1)}
    return {word: names[group] for word, group in found.items()}


def _gain(counts: NDArray[np.float64], added: NDArray[Any] | float) -> NDArray[np.float64]:
    """How much n log n grows."""
    after = counts + added
    return after * np.log(np.maximum(after, 1)) - counts * np.log(np.maximum(counts, 1))


def _exchange(
    pairs: NDArray[np.intp], times: NDArray[np.float64], class_of: NDArray[np.intp], count: int
) -> None:
    """Improve `class_of` [words + 1] in place, given the distinct `pairs` [P, 2] and their `times` [P]."""
    size = len(class_of)
    joint = np.zeros((count + 1, count + 1))
    np.add.at(joint, (class_of[pairs[:, 0]], class_of[pairs[:, 1]]), times)
    totals = joint.sum(axis=1)
    frequency = np.bincount(pairs[:, 0], times, size)
    doubled = pairs[:, 0] == pairs[:, 1]
    repeats = np.bincount(pairs[doubled, 0], times[doubled], size)
    pairs, times = pairs[~doubled], times[~doubled]
    as_first, as_second = (
        np.split(np.argsort(side, kind="stable"), np.cumsum(np.bincount(side, minlength=size)))
        for side in pairs.T
    )

    def move(word: int, group: int, sign: int) -> None:
        joint[group] += sign * right
        joint[:, group] += sign * left
        joint[group, group] += sign * repeats[word]
        totals[group] += sign * frequency[word]

    for number in range(1, _MAX_PASSES + 1):
        before = class_of.copy()
        for word in with_bar(range(size - 1), f"word classes, pass {number}"):
            right = np.bincount(class_of[pairs[as_first[word], 1]], times[as_first[word]], count + 1)
            left = np.bincount(class_of[pairs[as_second[word], 0]], times[as_second[word]], count + 1)
            move(word, class_of[word], -1)
            columns, rows, own = np.flatnonzero(right), np.flatnonzero(left), joint.diagonal()
            gains = _gain(joint[:, columns], right[columns]).sum(axis=1)
            gains += _gain(joint[rows], left[rows, None]).sum(axis=0)
            # A class's own cell takes from both sides at once.
            gains += _gain(own, left + right + repeats[word]) - _gain(own, left) - _gain(own, right)
            gains -= 2 * _gain(totals, frequency[word])
            best = np.argmax(gains[:count].round(6))
            if gains[best] > gains[class_of[word]] + _LEAST_GAIN:
                class_of[word] = best
            move(word, class_of[word], +1)
        if np.array_equal(before, class_of):
            break
