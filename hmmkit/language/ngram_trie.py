"""Smoothed n-grams over numbered tokens, in arrays: Chen and Goodman's interpolated models.

G2P searches them in this form. It needs millions of n-grams, which `NGram` would hold in gigabytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

BOUNDARY = 0  # the token before and after each sequence
START = 1  # the node of the history that holds only the boundary
TOKEN_BITS = 24
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


class Level(NamedTuple):
    """The n-grams of one length, as nodes of an `NGramTrie`."""

    keys: np.ndarray
    suffixes: np.ndarray
    counts: np.ndarray

    @classmethod
    def of_unigrams(cls, counts: np.ndarray) -> "Level":
        """Every token has one, seen or not: token t is node t + 1."""
        return cls(np.arange(len(counts)), np.zeros(len(counts), np.int32), counts)


class NGramTrie(NamedTuple):
    """A trie with a node for each n-gram, in order of length. Node 0 is the empty history."""

    keys: np.ndarray  # the parent node and the last token in one number, ascending
    scores: np.ndarray  # log P(last token | parent)
    backoffs: np.ndarray  # log γ of the node as a history
    suffixes: np.ndarray  # the node without the first token

    def successors(
        self, nodes: np.ndarray, first: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log probability and next node of `counts[h]` tokens from `first[h]` on, after each `nodes[h]`.

        The results for one history follow those for the one before.
        """
        offsets = np.cumsum(counts) - counts - first
        scores = np.zeros(counts.sum(), np.float32)
        targets = np.zeros(len(scores), np.int64)
        history = np.argsort(nodes, kind="stable")  # binary searches in order stay in the cache
        nodes, backoff = nodes[history].astype(np.int64), np.zeros(len(nodes), np.float32)
        while len(history):
            lowest = (nodes << TOKEN_BITS) + first[history]
            start = np.searchsorted(self.keys, lowest)
            owner, found = ranges(start, np.searchsorted(self.keys, lowest + counts[history]) - start)
            slots = offsets[history[owner]] + (self.keys[found] & (1 << TOKEN_BITS) - 1)
            new = targets[slots] == 0
            targets[slots[new]] = found[new]
            scores[slots[new]] = self.scores[found[new]] + backoff[owner[new]]
            more = (nodes > 0) & (np.bincount(owner, minlength=len(nodes)) < counts[history])
            history, nodes = history[more], nodes[more]
            nodes, backoff = self.suffixes[nodes].astype(np.int64), backoff[more] + self.backoffs[nodes]
        return scores, targets


def ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `counts[i]` numbers from each `starts[i]` on: the i of each, and the numbers."""
    owner = np.repeat(np.arange(len(starts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def count_ngrams(tokens: np.ndarray, lengths: np.ndarray, order: int, vocabulary: int) -> list[Level]:
    """The n-grams up to `order` of sequences of these `lengths`, whose tokens run from 1 to `vocabulary`."""
    ends = np.cumsum(lengths + 2)
    depth = np.minimum(ranges(np.zeros_like(lengths), lengths + 2)[1], order).astype(np.int8)  # tokens before
    text = np.full(ends[-1], BOUNDARY, np.int32)
    text[ranges(ends - lengths - 1, lengths)[1]] = tokens
    levels = [Level.of_unigrams(np.bincount(text[depth > 0], minlength=vocabulary + 1))]
    node_at, size = text + 1, vocabulary + 2  # the longest n-gram so far that ends here; the nodes so far
    for n in range(2, min(order, lengths.max() + 2) + 1):
        places = np.flatnonzero(depth >= n - 1)
        parents = node_at[places - 1].astype(np.int64)
        keys, inverse, counts = np.unique(
            (parents << TOKEN_BITS) + text[places], return_inverse=True, return_counts=True
        )
        suffixes = np.empty(len(keys), np.int32)
        suffixes[inverse] = node_at[places]
        node_at[places] = inverse + size
        levels.append(Level(keys, suffixes, counts.astype(np.int32)))
        size += len(keys)
    return levels


def smoothed(levels: Sequence[Level], smoothing: str, dtype: type[np.floating] = np.float64) -> NGramTrie:
    """P(w | h) = kept(h w) / total(h) + γ(h) P(w | h less its first word), down to a uniform distribution.

    "kneser-ney" frees a discount from each count. "witten-bell" adds a count for each distinct successor,
    and frees that.
    """
    keys = np.concatenate([[-1], *(level.keys for level in levels)])
    suffixes = np.concatenate([[0], *(level.suffixes for level in levels)], dtype=np.int32)
    predecessors = np.bincount(suffixes, minlength=len(keys)).astype(np.int32)
    probabilities, gammas = np.ones(len(keys), dtype), np.ones(len(keys), dtype)
    probabilities[0], nodes = 1 / len(levels[0].keys), slice(1)
    for level in levels:
        nodes = slice(nodes.stop, nodes.stop + len(level.keys))
        if smoothing == "kneser-ney":  # below the top order, count distinct predecessors, if there can be any
            counts = np.where(predecessors[nodes] > 0, predecessors[nodes], level.counts)
            freed = np.array([0, *kneser_ney_discounts(counts)])[np.minimum(counts, 3)]
        else:
            freed = level.counts > 0
            counts = level.counts + freed
        histories, history = np.unique(level.keys >> TOKEN_BITS, return_inverse=True)
        totals = np.bincount(history, counts)
        gammas[histories] = gamma = np.bincount(history, freed) / totals
        kept = (counts - freed) / totals[history]
        probabilities[nodes] = kept + gamma[history] * probabilities[level.suffixes]
    return NGramTrie(keys, np.log(probabilities), np.log(gammas), suffixes)


def kneser_ney_discounts(counts: np.ndarray) -> tuple[float, ...]:
    """D(k) = k - (k + 1) Y n(k + 1) / n(k) for counts of 1, 2 and over 2, with Y = n(1) / (n(1) + 2 n(2)).

    Small or artificial texts leave these undefined or out of range; 0.5, 1 and 1.5 stand in then.
    """
    n = {k: np.count_nonzero(counts == k) for k in (1, 2, 3, 4)}
    if not all(n.values()):
        return _FALLBACK_DISCOUNTS
    y = n[1] / (n[1] + 2 * n[2])
    discounts = tuple(float(k - (k + 1) * y * n[k + 1] / n[k]) for k in (1, 2, 3))
    return discounts if min(discounts) > 0.01 else _FALLBACK_DISCOUNTS
