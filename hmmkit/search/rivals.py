"""What else a stretch of known speech might be taken for: other phones, words or sentences."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.text import match_case
from hmmkit.errors import InputError
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.network import WordArc, WordNetwork, normalised, sequence
from hmmkit.model.inventory import Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search._graph import Graph
from hmmkit.search._search import Search
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.decoder import Decoder
from hmmkit.search.graph import GraphCompiler
from hmmkit.search.passages import Passage
from hmmkit.search.paths import Path
from hmmkit.search.pruning import EXACT, Pruning, default_beam, failure, relenting
from hmmkit.search.vocabulary import SENTENCE_MARKS

_SMALL_GRAPH = 60  # nodes; these are searched without a beam
_CACHED_GRAPHS = 4096
_ROUNDING = 0.01  # more than a score and its ceiling can differ by, when they should be equal


class Reading(NamedTuple):
    """One thing that a token might say, with its score: the acoustic log likelihood plus the language's."""

    label: str
    graph: Graph
    score: float


class Contest(NamedTuple):
    """A token's true reading against its rivals, best first."""

    token: Passage
    truth: Reading
    likelihood: float  # log P(u|w): the truth's score, less what the language adds outside its graph
    rivals: list[Reading]
    misrecognised: bool = False  # a search chose a rival, if only because its beam lost the truth

    def margins(self) -> list[float]:
        """log P(u|w) − log P(u|ω) for each rival ω. One that the recogniser chose has none."""
        margins = [self.truth.score - rival.score for rival in self.rivals]
        if self.misrecognised and margins:
            margins[0] = min(margins[0], 0.0)
        return margins


class Judge:
    """Scores and counts graphs on a batch's frames: over all paths (`summing`), or along the best."""

    def __init__(self, model: Model, observations: Any, *, summing: bool) -> None:
        self.model, self.observations, self.summing = model, observations, summing
        self.search = Search(model.outputs.scorer(observations), model.log_transitions)
        self._ceilings: Array | None = None

    def score(self, graph: Graph, token: Passage) -> float:
        return relenting(
            self._pruning(graph),
            lambda pruning: self.search.score(graph, token.start, token.end, pruning, self.summing),
        )

    def ceilings(self, groups: Sequence[list[int]]) -> Array:
        """Running sums [T + 1, groups] of each group's best senone at each frame; kept for the next call.

        No HMM of those senones scores more on a span of frames, by its best path or by all of them.
        """
        if self._ceilings is None:
            table = np.ascontiguousarray(self.model.outputs.scorer(self.observations).table().T)
            self._ceilings = np.zeros((table.shape[1] + 1, len(groups)))
            self._ceilings[1:] = np.cumsum([table[group].max(axis=0) for group in groups], 1, float).T
        return self._ceilings

    def count(self, graph: Graph, token: Passage, weight: float) -> None:
        """Add `weight` times the graph's occupancies, which may be negative, to those of `search`."""
        relenting(
            self._pruning(graph),
            lambda pruning: self.search.count(graph, token.start, token.end, pruning, self.summing, weight),
        )

    def _pruning(self, graph: Graph) -> Pruning:
        small = graph.node_count <= _SMALL_GRAPH
        return EXACT if small else Pruning(default_beam(self.model.outputs), math.inf, 2000)


class PhoneRivals:
    """Sets a phone segment against every other phone in the same context. Silence takes no part."""

    def __init__(self, aligner: Aligner, model: Model) -> None:
        self._aligner, self._inventory = aligner, model.inventory
        context = model.inventory.context
        self._phones = sorted(
            model.inventory.phones - context.breaks - context.skipped - {model.inventory.silence}
        )
        # Without context there are so few senones that scoring them all, to rule phones out, is quicker.
        plain = not (context.left or context.right)
        hmms = (model.inventory.resolve(monophone(phone)) for phone in self._phones if plain)
        self._senones = [list(hmm.senones) for hmm in hmms if hmm]
        self._graphs: dict[object, Graph] = {}
        self._fields: dict[tuple[str | None, str | None], list[tuple[str, Graph]]] = {}

    def tokens(self, model: Model, batch: Batch) -> Iterator[Passage]:
        """The batch's phone segments: from its time labels, or else from a forced alignment."""
        if all(passage.unit is not None for passage in batch.passages):
            segments = batch.passages
        else:
            segments = [
                Passage(passage.utterance, passage.start + span.start, passage.start + span.end, unit=unit)
                for passage, path in zip(batch.passages, self._aligner.paths(model, batch), strict=True)
                if isinstance(path, Path)
                for unit, span in path.units()
            ]
        return filter(self.is_token, segments)

    def is_token(self, passage: Passage) -> bool:
        return passage.unit is not None and passage.unit.phone in self._phones

    def contest(self, judge: Judge, token: Passage, *, within: float = math.inf) -> Contest | str:
        """The token against the phones whose margin is at most `within` times |log P(u|w)|."""
        assert token.unit is not None
        own = self._graph(token.unit)
        truth = Reading(token.unit.phone, own, judge.score(own, token))
        if not math.isfinite(truth.score):
            return failure(truth.score)
        least = truth.score - within * abs(truth.score) if within < math.inf else -math.inf
        field = self._field(token.unit)
        if self._senones and within < math.inf:
            ceilings = judge.ceilings(self._senones)
            hopeful = ceilings[token.end] - ceilings[token.start] >= least - _ROUNDING
            field = list(compress(field, hopeful.tolist()))
        rivals = [
            Reading(phone, graph, score)
            for phone, graph in field
            if graph is not own and least <= (score := judge.score(graph, token)) and math.isfinite(score)
        ]
        return Contest(token, truth, truth.score, _best_first(rivals))

    def _field(self, unit: Unit) -> list[tuple[str, Graph]]:
        """Each phone that has an HMM between this unit's neighbours."""
        if (unit.left, unit.right) not in self._fields:
            units = [unit._replace(phone=phone) for phone in self._phones]
            self._fields[unit.left, unit.right] = [
                (each.phone, self._graph(each)) for each in units if self._inventory.resolve(each)
            ]
        return self._fields[unit.left, unit.right]

    def _graph(self, unit: Unit) -> Graph:
        """Units that share an HMM share the object, so that none is its own rival."""
        hmm = self._inventory.resolve(unit)
        if hmm not in self._graphs:
            self._graphs.setdefault(hmm, self._aligner.compiler.single(unit).states)
        return self._graphs[hmm]


class WordRivals:
    """Sets a word or a sentence against the decoder's `nbest` others or, if that is None, all its words.

    Strings that sound the same, such as "two" and "to", are one reading: no output can tell them apart.
    """

    def __init__(self, decoder: Decoder, said: Collection[str], nbest: int | None) -> None:
        self.decoder, self._nbest = decoder, nbest
        task = decoder.task
        self._spelling = match_case(said, task.network.words)
        self._sounds = _sounds(task.lexicon, task.network.words)
        self._silent = frozenset(task.network.words) - self._sounds.keys()
        self._compiler = GraphCompiler(decoder.model.inventory, task.lexicon)
        self._prepared = lru_cache(_CACHED_GRAPHS)(self._prepare)

    def searcher(self, judge: Judge) -> Search:
        """The kernel that `contest` recognises with. It serves all the tokens of the judge's batch."""
        return self.decoder.search(judge.model, judge.observations)

    def contest(self, judge: Judge, searcher: Search, token: Passage) -> Contest | str:
        """The token against its rivals, or why it cannot be."""
        said = [word for word in token.words if word not in SENTENCE_MARKS]
        if not all(word in self._spelling for word in said):
            return "the rivals' vocabulary lacks some of its words"
        words = self._aloud(self._spelling[word] for word in said)
        if (prepared := self._prepared(words)) is None:
            return "the grammar does not allow its words"
        graph, language = prepared
        likelihood = judge.score(graph, token)
        if not math.isfinite(likelihood):
            return failure(likelihood)
        strings = self._strings(searcher, token)
        right = self._sound(words)
        distinct: dict[tuple[int, ...], tuple[str, ...]] = {}
        for string in strings:
            distinct.setdefault(self._sound(string), string)
        wrong = [string for sound, string in distinct.items() if sound != right][: self._nbest]
        rivals = [
            Reading(" ".join(string), ready[0], judge.score(ready[0], token) + ready[1])
            for string in wrong
            if (ready := self._prepared(string))
        ]
        misrecognised = self._nbest is not None and bool(strings) and self._sound(strings[0]) != right
        truth = Reading(" ".join(words), graph, likelihood + language)
        finite = [rival for rival in rivals if math.isfinite(rival.score)]
        return Contest(token, truth, likelihood, _best_first(finite), misrecognised)

    def _strings(self, searcher: Search, token: Passage) -> list[tuple[str, ...]]:
        if self._nbest is None:
            return [(word,) for word in self.decoder.task.words]
        paths = self.decoder.paths(searcher, token.start, token.end, self._nbest + 1)
        if isinstance(paths, str):
            return []
        return [self._aloud(path.spoken) for path in paths]

    def _aloud(self, words: Iterable[str]) -> tuple[str, ...]:
        return tuple(word for word in words if word not in self._silent)

    def _sound(self, words: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._sounds[word] for word in words)

    def _prepare(self, words: tuple[str, ...]) -> tuple[Graph, float] | None:
        """A string's graph, and what the decoder's language adds to its score; None if that forbids it."""
        decoder, task = self.decoder, self.decoder.task
        weight, penalty = decoder.lm_weight, decoder.settings.insertion_penalty
        log_probability = task.ngram.sentence_log_probability(words) if task.ngram else 0.0
        network: WordNetwork | None = sequence(words)
        if self._silent:  # the graph must hold whichever of them the grammar allows, and so its odds too
            network = _saying(task.network, words, self._silent)
        elif task.ngram is None:
            log_probability = task.network.sentence_log_probability(words)
        if network is None or log_probability == -math.inf:
            return None
        return self._compiler.compile(
            network, weight=weight, penalty=penalty
        ).states, weight * log_probability


def _saying(network: WordNetwork, words: Sequence[str], silent: Collection[str]) -> WordNetwork | None:
    """The network's paths that say these words, with any silent ones. Node n + i · size has said i words."""
    size = network.size
    arcs = [
        WordArc(arc.source + said * size, arc.target + (said + spoken) * size, *arc[2:])
        for arc in network.arcs
        for spoken in [arc.word is not None and arc.word not in silent]
        for said in range(len(words) + 1 - spoken)
        if not spoken or arc.word == words[said]
    ]
    try:
        return normalised(arcs, network.start, network.end + len(words) * size)
    except InputError:
        return None


def _sounds(lexicon: Lexicon, words: Sequence[str]) -> dict[str, int]:
    """A number for each word that prints something; homophones share theirs."""
    numbers: dict[frozenset[tuple[str, ...]], int] = {}
    return {
        word: numbers.setdefault(frozenset(way.phones for way in lexicon.entries[word]), len(numbers))
        for word in words
        if word not in SENTENCE_MARKS and any(way.output != "" for way in lexicon.entries[word])
    }


def _best_first(readings: list[Reading]) -> list[Reading]:
    return sorted(readings, key=lambda reading: -reading.score)
