"""A decoder that also turns the links of its search into a word lattice."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.features import Features
from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search._lattice import NO_WORD, WordLinks
from hmmkit.search._search import Search
from hmmkit.search.decoder import Decoder, Decoding, Recognised
from hmmkit.search.lattice import Lattice, Word
from hmmkit.search.paths import Path
from hmmkit.search.pruning import Pruning, retry_with_wider_beam, search_failure
from hmmkit.search.units import INSIDE_WORD

_BEAM = 8  # times the language model weight


class Generated(NamedTuple):
    best: Path
    lattice: Lattice
    alignments: WordLinks  # by the lattice's `origins`


class LatticeDecoder(Decoder):
    """`decode` hands each utterance's lattice to `keep`, from any thread and in any order.

    A lattice holds paths that score within `lattice_beam` of the best.
    """

    def __init__(
        self,
        model: Model,
        settings: Decoding | None = None,
        *,
        keep: Callable[[Lattice], None] | None = None,
        lattice_beam: float | None = None,
        **task: Any,
    ) -> None:
        super().__init__(model, settings, **task)
        self._keep = keep
        self.lattice_beam = lattice_beam or _usual_beam(self)

    @classmethod
    def for_adaptation(cls, decoder: Decoder, pruning: Pruning) -> "LatticeDecoder":
        """One that shares a decoder's graph, and searches it roughly."""
        rough, beam = cls.__new__(cls), _usual_beam(decoder)
        vars(rough).update(vars(decoder), pruning=pruning, _keep=None, lattice_beam=beam / 2)
        return rough

    def __reduce__(self) -> tuple[Any, ...]:
        own = partial(LatticeDecoder, keep=self._keep, lattice_beam=self.lattice_beam, **self._given)
        return own, (self.model, self.settings)

    @property
    def _wants_best_path(self) -> bool:
        return False

    def decode(self, features: Features, **options: Any) -> Recognised:
        """As a plain decoder's. An utterance with no hypothesis gets an empty lattice."""
        results, failures = super().decode(features, **options)
        for best, *_ in results:
            if self._keep and best.score is None:
                self._keep(Lattice.empty(best.utterance))
        return results, failures

    def _paths_of(self, name: str, search: Search, start: int, end: int, count: int) -> list[Path] | Failure:
        if self._keep is None or end - start < self.graph.states.min_frames:
            return self.paths(search, start, end, count)
        if isinstance(found := self.generate(name, search, start, end), Failure):
            return found
        self._keep(found.lattice)
        return [found.best] if count == 1 else self.paths(search, start, end, count)

    def generate(self, name: str, search: Search, start: int, end: int) -> Generated | Failure:
        """The best path and the lattice of these frames, or why there are none."""
        found: list[tuple[Path, Array]] = []
        graph, beam = self.graph.states, self.lattice_beam

        def attempt(pruning: Pruning) -> float:
            score, paths, steps = search.lattice(graph, start, end, pruning, beam)
            found.extend((Path(self.graph, *path), steps) for path in paths)
            return score

        score = retry_with_wider_beam(self.pruning, attempt)
        if not found:
            return search_failure(score)
        (best, steps), (words, of_units, numbers) = found[0], self._words
        links = WordLinks(graph, steps, self._boundaries, of_units, self._grammar, beam)
        frames, (source, target, word), (scores, grammar) = links.table()
        acoustic = scores - self.lm_weight * grammar + self.insertion_penalty * (word != NO_WORD)
        times, every = self.model.clock.times(frames), np.arange(len(word), dtype=np.int32)
        weights = self.lm_weight, self.insertion_penalty
        lattice = Lattice(name, words, times, source, target, word, acoustic, grammar, *weights, every).take(
            every
        )
        if self._automaton is not None:
            lattice = lattice.under(self._automaton, numbers[lattice.word])
        return Generated(best, lattice.pruned(beam), links)

    @cached_property
    def _grammar(self) -> Array:
        """The grammar's log probability on each unit: what one more unit of weight adds to it."""
        units = self.graph.units
        if self.task.ngram is not None:
            return np.zeros(len(units))
        heavier = self._compiled(self.lm_weight + 1).units
        return np.array([other.weight - arc.weight for arc, other in zip(units, heavier, strict=True)])

    @cached_property
    def _words(self) -> tuple[tuple[Word, ...], Array, Array]:
        """The graph's words; each unit's place among them; and their numbers in the n-gram, then NO_WORD."""
        units = self.graph.units
        places = {each: at for at, each in enumerate(sorted({arc.spelling for arc in units if arc.spelling}))}
        of_units = [places[arc.spelling] if arc.spelling else NO_WORD for arc in units]
        known = {word: number for number, word in enumerate(self.task.words)}
        numbers = [*(known.get(name, NO_WORD) for name, _ in places), NO_WORD]
        return (
            tuple(Word(*each) for each in places),
            np.array(of_units, np.int32),
            np.array(numbers, np.int32),
        )

    @cached_property
    def _boundaries(self) -> Array:
        """Marks the nodes from which empty arcs, or none, lead to a word's start, a silence or the end."""
        before: dict[int, list[int]] = defaultdict(list)
        pending = [self.graph.states.end]
        for arc in self.graph.units:
            if arc.unit is None:
                before[arc.target].append(arc.source)
            elif arc.role != INSIDE_WORD:
                pending.append(arc.source)
        marks = np.zeros(self.graph.states.node_count, np.uint8)
        while pending:
            marks[node := pending.pop()] = True
            pending += before.pop(node, ())
        return marks


def _usual_beam(decoder: Decoder) -> float:
    return _BEAM * max(decoder.lm_weight, decoder.model.outputs.language_weight)
