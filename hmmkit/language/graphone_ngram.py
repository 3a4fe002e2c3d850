"""A Kneser-Ney n-gram over numbered tokens, in arrays.

G2P needs millions of n-grams of a high order, which `NGram`'s dictionaries would hold in gigabytes.
"""

from typing import NamedTuple

import numpy as np

from hmmkit.language.estimation import kneser_ney_discounts

BOUNDARY = 0  # the token before and after each sequence
START = 1  # the node of the history that holds only the boundary
_TOKEN_BITS = 24


class GraphoneNGram(NamedTuple):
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
            lowest = (nodes << _TOKEN_BITS) + first[history]
            start = np.searchsorted(self.keys, lowest)
            owner, found = ranges(start, np.searchsorted(self.keys, lowest + counts[history]) - start)
            slots = offsets[history[owner]] + (self.keys[found] & (1 << _TOKEN_BITS) - 1)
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


def estimate_graphone_ngram(tokens: np.ndarray, lengths: np.ndarray, order: int) -> GraphoneNGram:
    """Interpolated modified Kneser-Ney, as in `estimate_ngram`, of sequences of tokens from 1 up."""
    ends = np.cumsum(lengths + 2)
    depth = ranges(np.zeros_like(lengths), lengths + 2)[1].astype(np.int16)  # tokens before, in the sequence
    text = np.full(ends[-1], BOUNDARY, np.int32)
    text[ranges(ends - lengths - 1, lengths)[1]] = tokens
    node_at = np.where(depth == 0, START, 0).astype(np.int32)  # the longest n-gram so far that ends here
    keys, suffixes, size = [np.array([-1])], [np.zeros(1, np.int32)], 1
    counts: list[np.ndarray] = []
    for n in range(1, order + 1):
        places = np.flatnonzero(depth >= max(n - 1, 1))
        if not len(places):
            break
        parents = node_at[places - 1].astype(np.int64) if n > 1 else 0
        level, inverse, count = np.unique(
            (parents << _TOKEN_BITS) + text[places], return_inverse=True, return_counts=True
        )
        suffix = np.empty(len(level), np.int32)
        suffix[inverse] = node_at[places]
        if counts:  # an n-gram that does not open its sequence counts the distinct tokens before it
            before = np.bincount(suffix - (size - len(counts[-1])), minlength=len(counts[-1]))
            np.copyto(counts[-1], before, where=before > 0)
        node_at[places] = inverse + size
        keys.append(level)
        suffixes.append(suffix)
        counts.append(count.astype(np.int32))
        size += len(level)
    probabilities, gammas = np.empty(size, np.float32), np.ones(size, np.float32)
    probabilities[0], size = 1 / len(keys[1]), 1
    for level, suffix, count in zip(keys[1:], suffixes[1:], counts, strict=True):
        freed = np.array([0, *kneser_ney_discounts(count[count <= 4].tolist())])[np.minimum(count, 3)]
        histories, history = np.unique(level >> _TOKEN_BITS, return_inverse=True)
        totals = np.bincount(history, count)
        gamma = np.bincount(history, freed) / totals
        gammas[histories] = gamma
        kept = (count - freed) / totals[history]
        probabilities[size : size + len(level)] = kept + gamma[history] * probabilities[suffix]
        size += len(level)
    return GraphoneNGram(
        np.concatenate(keys), np.log(probabilities), np.log(gammas), np.concatenate(suffixes)
    )
