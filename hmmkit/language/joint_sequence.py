"""The joint-sequence model of G2P: an n-gram over graphones, and the beam search through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.language.graphones import Spelling, segment
from hmmkit.language.ngram_trie import BOUNDARY, START, NGramTrie, count_ngrams, ranges, smoothed
from hmmkit.progress import tracked

ORDER = 7
BEAM = 10.0
HYPOTHESES = 30  # of one word, after each letter
_BATCH = 250  # words
_FORMAT = "g2p", 1


@dataclass(frozen=True, eq=False)
class JointSequenceModel:
    """Token t of the n-gram is `graphones[t - 1]`. It reads a word from its last letter to its first."""

    graphones: list[Spelling]
    ngram: NGramTrie

    @classmethod
    def learn(cls, words: Sequence[Spelling]) -> "JointSequenceModel | None":
        """The model of these words, or None if none of them can be aligned."""
        graphones, tokens, lengths = segment(words)
        if not graphones:
            return None
        levels = count_ngrams(tokens[::-1] + 1, lengths[::-1], ORDER, len(graphones))
        return cls(graphones, smoothed(levels, "kneser-ney", np.float32))

    @classmethod
    def load(cls, path: Path) -> "JointSequenceModel":
        stored = read_container(path, *_FORMAT)
        with well_formed(path):
            graphones = [(letter, tuple(phones)) for letter, phones in stored.metadata["graphones"]]
            return cls(graphones, NGramTrie(**stored.tensors))

    def save(self, path: Path) -> None:
        write_container(path, *_FORMAT, {"graphones": self.graphones}, self.ngram._asdict())

    @cached_property
    def alphabet(self) -> dict[str, tuple[int, int]]:
        """Each letter's first token and number of tokens."""
        letters: dict[str, tuple[int, int]] = {}
        for token, (letter, _) in enumerate(self.graphones, 1):
            first, count = letters.get(letter, (token, 0))
            letters[letter] = first, count + 1
        return letters

    def pronounce(
        self, words: Sequence[str], variants: int
    ) -> dict[str, list[tuple[tuple[str, ...], float]]]:
        """The likeliest pronunciations of words in the alphabet, with probabilities relative to the best."""
        by_length: dict[int, list[str]] = {}
        for word in dict.fromkeys(words):
            by_length.setdefault(len(word), []).append(word)
        masses: dict[tuple[str, ...], float]
        found = {}
        batches = [own[at : at + _BATCH] for own in by_length.values() for at in range(0, len(own), _BATCH)]
        for batch in tracked(batches, "pronouncing"):
            owners, paths, scores = self._search(batch, max(HYPOTHESES, 4 * variants))
            cuts = np.flatnonzero(np.diff(owners)) + 1
            for word, own, logs in zip(batch, np.split(paths, cuts), np.split(scores, cuts), strict=True):
                masses = {}
                for path, score in zip(own.tolist(), (logs - logs.max()).tolist(), strict=True):
                    if phones := tuple(p for token in path for p in self.graphones[token - 1][1]):
                        masses[phones] = masses.get(phones, 0) + math.exp(max(score, -100))
                best = sorted(masses, key=lambda phones: -masses[phones])[:variants]
                found[word] = [(phones, masses[phones] / masses[best[0]]) for phones in best]
        return found

    def _search(self, words: list[str], most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The word, tokens and log probability of each hypothesis that survives, for words of one length."""
        choices = np.array([[self.alphabet[letter] for letter in word] for word in words])
        owners, nodes, scores = np.arange(len(words)), np.full(len(words), START), np.zeros(len(words))
        paths = np.zeros((len(words), 0), np.int32)
        for place in reversed(range(choices.shape[1])):
            first, counts = choices[owners, place].T
            steps, nodes = self.ngram.successors(nodes, first, counts)
            parents, tokens = ranges(first, counts)
            owners, scores = owners[parents], scores[parents] + steps
            kept = _pruned(owners, scores, most)
            owners, nodes, scores = owners[kept], nodes[kept], scores[kept]
            paths = np.column_stack([tokens[kept], paths[parents[kept]]])
        ends, _ = self.ngram.successors(nodes, np.full_like(nodes, BOUNDARY), np.ones_like(nodes))
        return owners, paths, scores + ends


def _pruned(owners: np.ndarray, scores: np.ndarray, most: int) -> np.ndarray:
    """The indices of each word's `most` best hypotheses within the beam. `owners` ascends from 0."""
    best = np.maximum.reduceat(scores, np.flatnonzero(np.diff(owners, prepend=-1)))
    kept = np.flatnonzero(scores >= best[owners] - BEAM)
    kept = kept[np.lexsort((-scores[kept], owners[kept]))]
    return kept[np.arange(len(kept)) - np.searchsorted(owners[kept], owners[kept]) < most]
