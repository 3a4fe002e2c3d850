"""What else a stretch of known speech might be taken for: other phones, words or sentences."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.text import match_case
from hmmkit.errors import InputError
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.network import WordArc, WordNetwork, normalised, sequence
from hmmkit.model.hmm_set import Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.search._graph import Graph
from hmmkit.search._search import Search
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.decoder import Decoder
from hmmkit.search.graph import GraphCompiler
from hmmkit.search.paths import Path
from hmmkit.search.pruning import EXACT, Pruning, default_beam, retry_with_wider_beam, search_failure
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.supervision.vocabulary import SENTENCE_MARKS

NOT_COMPETING = Failure(
    FailureKind.OOV, "the competitors' vocabulary lacks some of its words; add them with --lexicon"
)

_SMALL_GRAPH = 60  # nodes; these are searched without a beam
_CACHED_GRAPHS = 4096
_ROUNDING = 0.01  # more than a score and its ceiling can differ by, when they should be equal


class Hypothesis(NamedTuple):
    """One thing that a token might say, with its score: the acoustic log likelihood plus the language's."""

    label: str
    graph: Graph
    score: float


class Competitors(NamedTuple):
    """A token's reference against its competitors, best first."""

    token: Supervision
    reference: Hypothesis
    likelihood: float  # log P(u|w): the reference's score, less what the language adds outside its graph
    hypotheses: list[Hypothesis]
    misrecognised: bool = False  # a search chose a competitor, if only because its beam lost the reference

    def margins(self) -> list[float]:
        """log P(u|w) − log P(u|ω) for each competitor ω. One that the recogniser chose has none."""
        margins = [self.reference.score - competitor.score for competitor in self.hypotheses]
        if self.misrecognised and margins:
            margins[0] = min(margins[0], 0.0)
        return margins


class Rescorer:
    """Scores and counts graphs on a batch's frames: over all paths (`summing`), or along the best."""

    def __init__(self, model: Model, observations: Any, *, summing: bool) -> None:
        self.model, self.observations, self.summing = model, observations, summing
        self.scorer = model.outputs.scorer(observations)
        self.search = Search(self.scorer, model.log_transitions)
        self._upper_bounds: Array | None = None

    def score(self, graph: Graph, token: Supervision) -> float:
        score = partial(self.search.score, graph, token.start, token.end, summing=self.summing)
        return retry_with_wider_beam(self._pruning(graph), score)

    def upper_bounds(self, groups: Sequence[list[int]]) -> Array:
        """Running sums [T + 1, groups] of each group's best senone at each frame; kept for the next call.

        No HMM of those senones scores more on a span of frames, by its best path or by all of them.
        """
        if self._upper_bounds is None:
            table = np.ascontiguousarray(self.model.outputs.scorer(self.observations).table().T)
            self._upper_bounds = np.zeros((table.shape[1] + 1, len(groups)))
            self._upper_bounds[1:] = np.cumsum([table[group].max(axis=0) for group in groups], 1, float).T
        return self._upper_bounds

    def count(self, graph: Graph, token: Supervision, weight: float, search: Search | None = None) -> None:
        """Add `weight` times the graph's occupancies, which may be negative, to those of `search`."""
        count = (search or self.search).count
        attempt = partial(count, graph, token.start, token.end, summing=self.summing, weight=weight)
        retry_with_wider_beam(self._pruning(graph), attempt)

    def occupancy(self, graph: Graph, token: Supervision) -> Occupancy:
        """The graph's occupancies alone."""
        self.count(graph, token, 1.0, search := Search(self.scorer, self.model.log_transitions))
        return Occupancy(*search.counts()[0])

    def _pruning(self, graph: Graph) -> Pruning:
        small = graph.node_count <= _SMALL_GRAPH
        return EXACT if small else Pruning(default_beam(self.model.outputs), math.inf, 2000)


class PhoneCompetitors:
    """Finds a phone segment's competitors: all other phones in the same context, silence apart."""

    def __init__(self, aligner: Aligner, model: Model) -> None:
        self._aligner, self._hmm_set = aligner, model.hmm_set
        context = model.hmm_set.context
        self._phones = sorted(
            model.hmm_set.phones - context.breaks - context.skipped - {model.hmm_set.silence}
        )
        # Without context there are so few senones that scoring them all, to rule phones out, is quicker.
        plain = not (context.left or context.right)
        hmms = (model.hmm_set.resolve(monophone(phone)) for phone in self._phones if plain)
        self._senones = [list(hmm.senones) for hmm in hmms if hmm]
        self._graphs: dict[object, Graph] = {}
        self._in_context: dict[tuple[str | None, str | None], list[tuple[str, Graph]]] = {}

    def tokens(self, model: Model, batch: Batch) -> Iterator[Supervision]:
        """The batch's phone segments: from its time labels, or else from a forced alignment."""
        segments = batch.supervisions
        if any(each.unit is None for each in segments):
            segments = [
                Supervision(each.utterance, each.start + span.start, each.start + span.end, unit=unit)
                for each, path in zip(segments, self._aligner.paths(model, batch), strict=True)
                if isinstance(path, Path)
                for unit, span in path.units()
            ]
        return filter(self.is_token, segments)

    def is_token(self, supervision: Supervision) -> bool:
        return supervision.unit is not None and supervision.unit.phone in self._phones

    def competitors(
        self, rescorer: Rescorer, token: Supervision, *, within: float = math.inf
    ) -> Competitors | Failure:
        """The token against the phones whose margin is at most `within` times |log P(u|w)|."""
        assert token.unit is not None
        own = self._graph(token.unit)
        reference = Hypothesis(token.unit.phone, own, rescorer.score(own, token))
        if not math.isfinite(reference.score):
            return search_failure(reference.score)
        least = reference.score - within * abs(reference.score) if within < math.inf else -math.inf
        others = self._phones_in_context(token.unit)
        if self._senones and within < math.inf:
            upper_bounds = rescorer.upper_bounds(self._senones)
            candidates = upper_bounds[token.end] - upper_bounds[token.start] >= least - _ROUNDING
            others = list(compress(others, candidates.tolist()))
        hypotheses = [
            Hypothesis(phone, graph, score)
            for phone, graph in others
            if graph is not own and least <= (score := rescorer.score(graph, token)) and math.isfinite(score)
        ]
        return Competitors(token, reference, reference.score, _best_first(hypotheses))

    def _phones_in_context(self, unit: Unit) -> list[tuple[str, Graph]]:
        """Each phone that has an HMM between this unit's neighbours."""
        if (unit.left, unit.right) not in self._in_context:
            units = [unit._replace(phone=phone) for phone in self._phones]
            self._in_context[unit.left, unit.right] = [
                (each.phone, self._graph(each)) for each in units if self._hmm_set.resolve(each)
            ]
        return self._in_context[unit.left, unit.right]

    def _graph(self, unit: Unit) -> Graph:
        """Units that share an HMM share the object, so that none is its own competitor."""
        hmm = self._hmm_set.resolve(unit)
        if hmm not in self._graphs:
            self._graphs.setdefault(hmm, self._aligner.compiler.single(unit).states)
        return self._graphs[hmm]


class WordCompetitors:
    """Finds the competitors of a word or a sentence: the decoder's `nbest` or, if None, all its words.

    Strings that sound the same, such as "two" and "to", are one hypothesis: no output can tell them apart.
    """

    def __init__(self, decoder: Decoder, said: Collection[str], nbest: int | None) -> None:
        self.decoder, self._nbest = decoder, nbest
        task = decoder.task
        self._spelling = match_case(said, task.network.words)
        self._homophone_numbers = _homophone_numbers(task.lexicon, task.network.words)
        self._silent = frozenset(task.network.words) - self._homophone_numbers.keys()
        self._compiler = GraphCompiler(decoder.model.hmm_set, task.lexicon)
        self._prepared = lru_cache(_CACHED_GRAPHS)(self._prepare)

    def search(self, rescorer: Rescorer) -> Search:
        """The kernel that `competitors` recognises with. It serves all the tokens of the rescorer's batch."""
        return self.decoder.search(rescorer.model, rescorer.observations)

    def competitors(self, rescorer: Rescorer, search: Search, token: Supervision) -> Competitors | Failure:
        """The token against its competitors, or why it cannot be."""
        said = [word for word in token.words if word not in SENTENCE_MARKS]
        if not all(word in self._spelling for word in said):
            return NOT_COMPETING
        words = self._spoken(self._spelling[word] for word in said)
        if (prepared := self._prepared(words)) is None:
            return Failure(FailureKind.OUTSIDE_GRAMMAR, "the grammar does not allow its words")
        graph, language = prepared
        likelihood = rescorer.score(graph, token)
        if not math.isfinite(likelihood):
            return search_failure(likelihood)
        strings = self._strings(search, token)
        right = self._sound_key(words)
        distinct: dict[tuple[int, ...], tuple[str, ...]] = {}
        for string in strings:
            distinct.setdefault(self._sound_key(string), string)
        wrong = [string for key, string in distinct.items() if key != right][: self._nbest]
        hypotheses = [
            Hypothesis(" ".join(string), ready[0], rescorer.score(ready[0], token) + ready[1])
            for string in wrong
            if (ready := self._prepared(string))
        ]
        misrecognised = self._nbest is not None and bool(strings) and self._sound_key(strings[0]) != right
        reference = Hypothesis(" ".join(words), graph, likelihood + language)
        finite = [competitor for competitor in hypotheses if math.isfinite(competitor.score)]
        return Competitors(token, reference, likelihood, _best_first(finite), misrecognised)

    def _strings(self, search: Search, token: Supervision) -> list[tuple[str, ...]]:
        if self._nbest is None:
            return [(word,) for word in self.decoder.task.words]
        paths = self.decoder.paths(search, token.start, token.end, self._nbest + 1)
        if isinstance(paths, Failure):
            return []
        return [self._spoken(path.spoken) for path in paths]

    def _spoken(self, words: Iterable[str]) -> tuple[str, ...]:
        return tuple(word for word in words if word not in self._silent)

    def _sound_key(self, words: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._homophone_numbers[word] for word in words)

    def _prepare(self, words: tuple[str, ...]) -> tuple[Graph, float] | None:
        """A string's graph, and what the decoder's language adds to its score; None if that forbids it."""
        decoder, task = self.decoder, self.decoder.task
        weight, penalty = decoder.lm_weight, decoder.insertion_penalty
        log_probability = task.ngram.sentence_log_probability(words) if task.ngram else 0.0
        network: WordNetwork | None = sequence(words)
        if self._silent:  # the graph must hold whichever of them the grammar allows, and so its odds too
            network = _paths_with_words(task.network, words, self._silent)
        elif task.ngram is None:
            log_probability = task.network.sentence_log_probability(words)
        if network is None or log_probability == -math.inf:
            return None
        return self._compiler.compile(
            network, weight=weight, penalty=penalty
        ).states, weight * log_probability


def _paths_with_words(
    network: WordNetwork, words: Sequence[str], silent: Collection[str]
) -> WordNetwork | None:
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


def _homophone_numbers(lexicon: Lexicon, words: Sequence[str]) -> dict[str, int]:
    """A number for each word that prints something; homophones share theirs."""
    numbers: dict[frozenset[tuple[str, ...]], int] = {}
    return {
        word: numbers.setdefault(frozenset(pron.phones for pron in lexicon.entries[word]), len(numbers))
        for word in words
        if word not in SENTENCE_MARKS and any(pron.output != "" for pron in lexicon.entries[word])
    }


def _best_first(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    return sorted(hypotheses, key=lambda hypothesis: -hypothesis.score)
