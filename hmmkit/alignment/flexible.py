"""Flexible alignment of up to a minute: the text may lack some speech, and have words that were not said."""

import copy
import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hmmkit.alignment.filler import HOLE, NOISE_PHONE, Filler
from hmmkit.failures import Failure
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.network import WordArc, WordNetwork
from hmmkit.language.normalisation import Reading, Token
from hmmkit.language.silence import SPOKEN_NOISE
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection
from hmmkit.search._search import Search
from hmmkit.search.aligner import alignment_pruning
from hmmkit.search.graph import CompiledGraph, GraphCompiler
from hmmkit.search.paths import Path, Span
from hmmkit.search.pruning import Pruning, best_paths
from hmmkit.supervision.guesses import backed_off
from hmmkit.supervision.readings import NumberedWord, readings_network
from hmmkit.supervision.supervision_set import TOO_SHORT
from hmmkit.supervision.vocabulary import respelled, with_sentence_marks

LEAST_SOUND = 0.3  # seconds that count as untranscribed speech; less is a breath or a click

# Costs, in log likelihood.
_HOLE_COST = 60.0  # of a stretch of untranscribed speech
_SKIP_COST, _SKIPPED_WORD_COST = 180.0, 1.5  # of a run of unspoken words, and of each
_FLEXIBLE = Pruning(beam=2500.0)  # wide, since words that match by chance put a wrong path ahead
_STRIDE = 6  # a forced alignment is compared with the filler at one frame in so many
_KEPT_GRAPHS, _KEPT_TOKENS = 400, 100  # at most, and in each; sentences of 40 words then take about 100 MB


class Word(NamedTuple):
    """Token number `token`, and the words in which it was said."""

    token: int
    span: Span  # labelled as the lexicon prints it; if it has several words, with the first
    reading: Reading
    ratio: float  # its log likelihood less the filler's
    senones: Array  # of its frames


class Piece(NamedTuple):
    """The alignment of some frames. Frames that no phone covers are untranscribed."""

    words: list[Word]
    phones: list[Span]
    states: list[Span]
    score: float = 0.0
    poor: Sequence[tuple[int, int]] = ()  # the frames of a forced alignment that the filler fits much better

    def within(self, start: int, end: int) -> "Piece":
        """The part between two frames that are in no word."""

        def clipped(spans: list[Span]) -> list[Span]:
            parts = ((span, max(span.start, start), min(span.end, end)) for span in spans)
            return [Span(s.label, a, b, s.score * (b - a) / (s.end - s.start)) for s, a, b in parts if a < b]

        phones, states = clipped(self.phones), clipped(self.states)
        words = [word for word in self.words if start <= word.span.start and word.span.end <= end]
        return Piece(words, phones, states, sum(span.score for span in phones))

    def without(self, stretches: Sequence[tuple[int, int]]) -> "Piece":
        """Less the words and phones that reach into these frames."""

        def clear(span: Span) -> bool:
            return all(span.end <= start or end <= span.start for start, end in stretches)

        words = [word for word in self.words if clear(word.span)]
        return Piece(words, list(filter(clear, self.phones)), list(filter(clear, self.states)))


class Window:
    """Frames `start` to `end` of a recording, as the outputs see them. Few need all senones scored."""

    def __init__(self, frames: Array, start: int, filler: Filler, cost: float) -> None:
        self.cost = cost  # of the filler, for a frame of speech
        self.frames, self.start, self.end, self._filler = frames, start, start + len(frames), filler

    @cached_property
    def scored(self) -> tuple[Search, Array, Array]:
        """A search that has the filler; the filler's scores; and which frames are not silence."""
        scorer, scores, sound = self._filler.scorer(self.frames, self.cost)
        return Search(scorer, self._filler.log_transitions), scores, sound

    @property
    def is_scored(self) -> bool:
        return "scored" in vars(self)


class FlexibleAligner:
    """Aligns tokens whose words are all in `lexicon`. A phone that the model lacks backs off."""

    def __init__(
        self,
        model: Model,
        lexicon: Lexicon,
        *,
        beam: float | None,
        levels: Collection[str],
        checked: bool,
        filler: Filler | None = None,
    ) -> None:
        self._checked = checked  # whether a forced alignment is compared with the filler
        self.model, self.filler, self._beam, self._levels = model, filler or Filler(model), beam, levels
        self.projection = model.projection
        substitutes = backed_off(lexicon.phones, self.filler.hmm_set.phones)
        self.lexicon = respelled(
            lexicon, {a: NOISE_PHONE if b == SPOKEN_NOISE else b for a, b in substitutes.items()}
        )
        self._own_phones = {  # for labels
            (word, used.phones): own.phones
            for word, prons in lexicon.entries.items()
            for own, used in zip(prons[::-1], self.lexicon.entries[word][::-1], strict=True)
            if own.phones != used.phones
        }
        entries = {**self.lexicon.entries, HOLE: (Pronunciation((HOLE,), output=""),)}
        self._compiler = GraphCompiler(self.filler.hmm_set, replace(self.lexicon, entries=entries))
        self._graph = lru_cache(maxsize=256)(self._compiled)  # for short texts, which often recur
        self.min_frames = lru_cache(maxsize=None)(self._min_frames)
        self._kept: dict[object, CompiledGraph] = {}  # from a first pass, until the second takes them
        self._keeping = False

    def scoring_with(self, model: Model, as_silence: bool) -> "FlexibleAligner":
        """The same aligner and graphs, for a model that differs only in its outputs."""
        other = copy.copy(self)
        other.model, other.filler = model, Filler(model, as_silence=as_silence)
        return other

    def for_first_pass(self) -> "FlexibleAligner":
        """The same aligner. It gives no states, and keeps its forced graphs for the next pass."""
        first = copy.copy(self)
        first._levels, first._keeping = (), True
        return first

    def through(self, projection: Projection) -> "FlexibleAligner":
        """The same aligner, for a speaker whose frames take this projection."""
        adapted = copy.copy(self)
        adapted.projection = projection
        return adapted

    def forced(
        self, window: Window, tokens: Sequence[Token], first: int, *, open_end: bool = False
    ) -> Piece | Failure:
        """Every token in turn or, with `open_end`, as many as the frames hold. Numbers start at `first`."""
        readings = tuple(token.readings for token in tokens)
        graph = self._kept.pop((readings, open_end), None)
        graph = graph or (self._graph if len(tokens) < 8 else self._compiled)(readings, open_end, False)
        if self._keeping and len(tokens) <= _KEPT_TOKENS and len(self._kept) < _KEPT_GRAPHS:
            self._kept[readings, open_end] = graph
        if len(window.frames) < graph.states.min_frames:
            return TOO_SHORT
        if window.is_scored or graph.states.senones > self.filler.senone:
            search, filler, _ = window.scored
            stride = 1
        else:
            outputs, stride = self.model.outputs, _STRIDE if len(window.frames) >= 3 * _STRIDE else 1
            search = Search(outputs.scorer(outputs.observe(window.frames)), self.filler.log_transitions)
            filler = (
                self.filler.scores(window.frames[stride // 2 :: stride], window.cost)
                if self._checked
                else np.zeros(1)
            )
        pruning = alignment_pruning(self.model, graph, self._beam)
        paths = best_paths(search, graph, 0, len(window.frames), pruning)
        if isinstance(paths, Failure):
            return paths
        ratios = np.zeros(len(window.frames))
        ratios[stride // 2 :: stride] = stride * (paths[0].frame_scores[stride // 2 :: stride] - filler)
        running = np.append(0, np.cumsum(ratios))
        if self._checked and stride > 1:  # one bad frame counts for a whole stride, so look again at each
            for start, end in _poor_stretches(running):
                near = slice(max(0, start // stride - 1) * stride, (end // stride + 2) * stride)
                ratios[near] = paths[0].frame_scores[near] - self.filler.scores(
                    window.frames[near], window.cost
                )
            running = np.append(0, np.cumsum(ratios))
        piece = self._piece(paths[0], running, window.start, first + np.arange(len(tokens)))
        poor = _poor_stretches(running) if self._checked else ()
        losses = {(window.start + a, window.start + b): running[a] - running[b] for a, b in poor}
        return piece._replace(
            poor=[each for each in losses if not self._is_slight(piece, *each, losses[each])]
        )

    def _is_slight(self, piece: Piece, start: int, end: int, loss: float) -> bool:
        """Whether these frames are too few to be speech, and are in a pause or cost less than a skip."""
        short = (end - start) * self.model.front_end.frame_shift < LEAST_SOUND / 2
        in_pause = (word.span.end <= start or end <= word.span.start for word in piece.words)
        return short and (loss < _SKIP_COST or all(in_pause))

    def flexible(
        self, window: Window, tokens: Sequence[Token], numbers: Sequence[int], *, open_end: bool = False
    ) -> Piece:
        """The best alignment in which the filler may take speech, and tokens may be left out."""
        graph = self._compiled(tuple(token.readings for token in tokens), open_end, True)
        search, filler, _ = window.scored
        paths = best_paths(search, graph, 0, len(window.frames), _FLEXIBLE)
        if isinstance(paths, Failure):
            return Piece([], [], [])
        return self._piece(
            paths[0], np.append(0, np.cumsum(paths[0].frame_scores - filler)), window.start, numbers
        )

    def _min_frames(self, readings: tuple[Reading, ...]) -> int:
        hmm_set = self.filler.hmm_set
        phones = [phone for word in readings[0] for phone in self.lexicon.entries[word][0].phones]
        hmms = filter(None, map(hmm_set.resolve, hmm_set.context.units(phones)))
        return max(1, sum(hmm_set.topologies[hmm.topology].min_frames for hmm in hmms))

    def _compiled(self, tokens: Sequence[Sequence[Reading]], open_end: bool, flexible: bool) -> CompiledGraph:
        network = readings_network(tokens)
        arcs, size, end, between = list(network.arcs), network.size, network.end, range(len(tokens) + 1)
        if flexible:
            # Unspoken words are passed on a chain of empty arcs. A frame of the filler leads on to it and
            # off it, so that no word has more cross-word contexts than it had.
            for node in between:
                arcs.append(WordArc(node, node, HOLE, -_HOLE_COST))
                if node > 1:  # one word alone is never skipped: it may have been swallowed, and is doubtful
                    arcs.append(WordArc(node - 2, size + node, HOLE, -_SKIP_COST))
                    arcs.append(WordArc(size + node, node, HOLE))
                if node > 2:
                    arcs.append(WordArc(size + node - 1, size + node, None, -_SKIPPED_WORD_COST))
            size += len(between)
        if open_end:
            end, size = size, size + 1
            arcs += [WordArc(node, end, None) for node in between]
        network = WordNetwork(size, tuple(arcs), 0, end)
        whole = not (open_end or flexible)
        network = with_sentence_marks(network, self.model, self.lexicon.entries, whole=whole)
        return self._compiler.compile(network)

    def _piece(self, path: Path, ratios: Array, offset: int, numbers: Sequence[int] | Array) -> Piece:
        """From a path, and the sum of its log likelihood ratios before each frame."""
        phones = [span for _, span in path.units()]
        entries = [(word, span) for word, span in path.entries() if word != HOLE]
        starts = [span.start for span in phones]
        for word, span in entries if self._own_phones else ():
            inside = range(bisect_left(starts, span.start), bisect_left(starts, span.end))
            own = self._own_phones.get((word, tuple(phones[at].label for at in inside)), ())
            for at, phone in zip(inside, own, strict=False):
                phones[at] = phones[at]._replace(label=phone)
        words, senones = [], path.senones
        numbered = (entry for entry in entries if isinstance(entry[0], NumberedWord))
        for token, group in groupby(numbered, key=lambda entry: getattr(entry[0], "token")):  # noqa: B009
            reading, spans = zip(*group, strict=True)
            start, end = spans[0].start, spans[-1].end
            printed = spans[0].label if len(spans) == 1 else reading[0]
            span = Span(printed, offset + start, offset + end, sum(span.score for span in spans))
            ratio = ratios[end] - ratios[start]
            words.append(Word(int(numbers[token]), span, tuple(map(str, reading)), ratio, senones[start:end]))

        def placed(spans: list[Span]) -> list[Span]:
            return [
                Span(
                    span.label.replace(NOISE_PHONE, SPOKEN_NOISE),
                    offset + span.start,
                    offset + span.end,
                    span.score,
                )
                for span in spans
                if not span.label.startswith(HOLE)
            ]

        return Piece(
            words, placed(phones), placed(path.states() if "state" in self._levels else []), path.score
        )


def _poor_stretches(ratios: Array) -> list[tuple[int, int]]:
    """The frames over which this running sum falls by more than a hole would cost."""
    stretches: list[tuple[int, int]] = []
    peak = trough = 0
    if (np.maximum.accumulate(ratios) - ratios).max() < _HOLE_COST:
        return stretches
    values = [*ratios.tolist(), math.inf]
    for at, value in enumerate(values):
        fallen = values[peak] - values[trough] >= _HOLE_COST
        if value >= values[peak] or (fallen and value >= values[trough] + _HOLE_COST):
            stretches += [(peak, trough)] * fallen
            peak = trough = at
        elif value < values[trough]:
            trough = at
    return stretches
