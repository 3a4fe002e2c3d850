"""Estimates smoothed n-grams from sentences (Chen and Goodman's interpolated models)."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from hmmkit.errors import UsageError
from hmmkit.language.ngram import END, MAX_ORDER, NEVER, START, Gram, NGram

SMOOTHINGS = ("kneser-ney", "witten-bell")
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


def estimate_ngram(
    sentences: Iterable[Sequence[str]],
    *,
    order: int = 2,
    smoothing: str = "kneser-ney",
    vocabulary: Iterable[str] = (),
) -> NGram:
    """P(w | h) = kept(h w) / total(h) + γ(h) P(w | h less its first word), down to a uniform distribution.

    Sentences have no marks. The words of `vocabulary` get a probability even if no sentence has them.
    """
    if smoothing not in SMOOTHINGS or not 1 <= order <= MAX_ORDER:
        raise UsageError(f"the order is from 1 to {MAX_ORDER}, and the smoothing {' or '.join(SMOOTHINGS)}")
    counts = _counts(sentences, order)
    if not counts[0]:
        raise UsageError("a language model needs at least one sentence")
    return _smoothed(counts, smoothing, vocabulary)


def estimate_bigram(pairs: Mapping[Gram, int], vocabulary: Iterable[str] = ()) -> NGram:
    """The same by Kneser-Ney, from the counts of word pairs, those with sentence marks among them."""
    return _smoothed([Counter(), Counter(pairs)], "kneser-ney", vocabulary)


def _smoothed(counts: list[Counter[Gram]], smoothing: str, vocabulary: Iterable[str]) -> NGram:
    if smoothing == "kneser-ney":
        counts = _continuation_counts(counts)
    unseen = {(word,) for word in vocabulary} - counts[0].keys() - {(START,)}
    probabilities: dict[Gram, float] = {(): 1 / (len(counts[0]) + len(unseen))}
    gammas: dict[Gram, float] = {}
    for level in counts:
        # Kneser-Ney frees a discount from each count; Witten-Bell adds one count for each distinct successor.
        discounts = kneser_ney_discounts(level.values()) if smoothing == "kneser-ney" else None
        totals: dict[Gram, float] = {}
        freed: dict[Gram, float] = {}
        for gram, count in level.items():
            history = gram[:-1]
            totals[history] = totals.get(history, 0) + count + (0 if discounts else 1)
            freed[history] = freed.get(history, 0) + (discounts[min(count, 3) - 1] if discounts else 1)
        gammas.update({history: freed[history] / total for history, total in totals.items()})
        for gram, count in level.items():
            kept = count - discounts[min(count, 3) - 1] if discounts else count
            probabilities[gram] = kept / totals[gram[:-1]] + gammas[gram[:-1]] * probabilities[gram[1:]]
    probabilities.update(dict.fromkeys(sorted(unseen), gammas.pop(()) * probabilities.pop(())))
    return NGram(
        len(counts),
        {(START,): NEVER, **{gram: math.log(p) for gram, p in probabilities.items()}},
        {history: math.log(gamma) for history, gamma in gammas.items()},
    )


def kneser_ney_discounts(counts: Iterable[int]) -> tuple[float, ...]:
    """D(k) = k - (k + 1) Y n(k + 1) / n(k) for counts of 1, 2 and over 2, with Y = n(1) / (n(1) + 2 n(2)).

    Small or artificial texts leave these undefined or out of range; 0.5, 1 and 1.5 stand in then.
    """
    n = Counter(counts)
    if not all(n[k] for k in (1, 2, 3, 4)):
        return _FALLBACK_DISCOUNTS
    y = n[1] / (n[1] + 2 * n[2])
    discounts = tuple(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))
    return discounts if min(discounts) > 0.01 else _FALLBACK_DISCOUNTS


def _counts(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Gram]]:
    counts: list[Counter[Gram]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        marked = (START, *sentence, END)
        for n, level in enumerate(counts, 1):
            level.update(zip(*(marked[i:] for i in range(n)), strict=False))
    del counts[0][START,]
    return counts


def _continuation_counts(counts: list[Counter[Gram]]) -> list[Counter[Gram]]:
    """Below the top order, count the distinct words before an n-gram, unless it opens the sentence."""
    adjusted = []
    for level, higher in pairwise(counts):
        continuations = Counter(gram[1:] for gram in higher)
        continuations.update({gram: count for gram, count in level.items() if gram[0] == START})
        adjusted.append(continuations)
    return [*adjusted, counts[-1]]
