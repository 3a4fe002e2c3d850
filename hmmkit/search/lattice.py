"""A word lattice: an utterance's competing hypotheses, with acoustic and language scores kept apart."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmkit.data.labels import Segment, Transcript
from hmmkit.model.outputs import Array
from hmmkit.search._language import Automaton
from hmmkit.search._lattice import NO_WORD, best_links, expand, through


class Word(NamedTuple):
    name: str  # as the language model spells it
    printed: str  # empty for a silent word


@dataclass(frozen=True, eq=False)
class Lattice:
    """N nodes and L links. Links are sorted by source and lead to higher nodes, from node 0 to node N − 1.

    A link scores acoustic + lm_weight × language, less the penalty if it has a word. Logarithms are natural.
    """

    utterance: str
    words: tuple[Word, ...]
    times: Array  # [N], in seconds; NaN if not known
    source: Array  # [L], int32
    target: Array
    word: Array  # a place in `words`, or NO_WORD
    acoustic: Array  # with the probabilities of transitions, pronunciations and optional silences
    language: Array
    lm_weight: float = 1.0
    insertion_penalty: float = 0.0
    origins: Array | None = None  # each link's number among the search's, which knows its alignment

    @classmethod
    def empty(cls, utterance: str) -> "Lattice":
        """The lattice of an utterance that has no hypothesis."""
        numbers, scores = np.zeros(0, np.int32), np.zeros(0)
        return cls(utterance, (), np.zeros(1), numbers, numbers, numbers, scores, scores)

    @property
    def links(self) -> tuple[int, Array, Array]:
        """The number of nodes, and the links' ends, as the kernels take them."""
        return len(self.times), self.source, self.target

    @property
    def scores(self) -> Array:
        return (
            self.acoustic + self.lm_weight * self.language - self.insertion_penalty * (self.word != NO_WORD)
        )

    def of_links(self, by_word: list[int], default: int = NO_WORD) -> Array:
        """For each link, its word's entry in `by_word`; `default` if it has no word."""
        return np.array([*by_word, default], np.int32)[self.word]

    def posteriors(self) -> Array:
        """Each link's share of all paths, with scores divided by the language model weight."""
        total, totals = through(*self.links, self.scores / max(1.0, self.lm_weight), True)
        return np.exp(np.minimum(totals - total, 0))

    def best_links(self) -> Array:
        return best_links(*self.links, self.scores)

    def printed(self, links: Array) -> list[str]:
        """What each of these links prints, which may be nothing."""
        return [self.words[word].printed if word != NO_WORD else "" for word in self.word[links].tolist()]

    def transcript(self) -> Transcript:
        """The words of the best path, each with its posterior as its confidence."""
        links = self.best_links()
        if not len(links):
            return Transcript(self.utterance)
        scores, posteriors, segments = self.scores, self.posteriors(), []
        for link, printed in zip(links.tolist(), self.printed(links), strict=True):
            if printed:
                times = self.times[[self.source[link], self.target[link]]].tolist()
                start, end = (None if math.isnan(time) else round(time, 7) for time in times)
                confidence = self._confidence(link, posteriors)
                segments.append(Segment("word", printed, start, end, float(scores[link]), confidence))
        return Transcript(self.utterance, tuple(segments), score=float(scores[links].sum()))

    def _confidence(self, link: int, posteriors: Array) -> float:
        """The greatest posterior that the link's word has at any of its times, summed over all links."""
        same = np.flatnonzero(self.word == self.word[link])
        starts, ends = self.times[self.source[same]], self.times[self.target[same]]
        start, end = self.times[self.source[link]], self.times[self.target[link]]
        moments = np.unique(starts[(starts >= start) & (starts < end)])[:, None]
        summed = ((starts <= moments) & (moments < ends)) @ posteriors[same]
        return min(1.0, float(summed.max(initial=posteriors[link])))

    def take(self, links: Array) -> "Lattice":
        """The lattice of only these links, sorted by source."""
        links = links[np.argsort(self.source[links], kind="stable")]
        return replace(
            self,
            source=self.source[links],
            target=self.target[links],
            word=self.word[links],
            acoustic=self.acoustic[links],
            language=self.language[links],
            origins=None if self.origins is None else self.origins[links],
        )

    def pruned(self, beam: float = math.inf) -> "Lattice":
        """Only the links, nodes and words on paths that score within `beam` of the best."""
        best, totals = through(*self.links, self.scores, False)
        if best == -math.inf or not len(totals):
            return Lattice.empty(self.utterance)
        kept = self.take(np.flatnonzero((totals > -math.inf) & (totals >= best - beam - 1e-6)))
        nodes, ends = np.unique(np.append(kept.source, kept.target), return_inverse=True)
        source, target = np.split(ends.astype(np.int32), 2)
        words, word = np.unique(np.append(kept.word, [NO_WORD]), return_inverse=True)
        return replace(
            kept,
            words=tuple(self.words[each] for each in words[1:].tolist()),
            times=self.times[nodes],
            source=source,
            target=target,
            word=word[:-1].astype(np.int32) - 1,
        )

    def under(self, automaton: Automaton, numbers: Array) -> "Lattice":
        """With an n-gram's probabilities. `numbers` gives each link's word as `expand` takes it."""
        nodes, links, source, target, language = expand(*self.links, numbers, automaton)
        return replace(
            self,
            times=self.times[nodes],
            source=source,
            target=target,
            word=self.word[links],
            acoustic=self.acoustic[links],
            language=language,
            origins=None if self.origins is None else self.origins[links],
        )
