"""Keyword search: a loop of the keywords and a filler, through the same graph and kernel as decoding."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hmmkit.data.text import split_words
from hmmkit.errors import UsageError, refuse, suggestion
from hmmkit.failures import Failure
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.network import word_loop
from hmmkit.model._outputs import CodeScorer
from hmmkit.model.detector import least_state_frames
from hmmkit.model.hmm_set import EDGE, Hmm, HmmSet, Unit, across_boundary, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.topology import NO_OUTPUT, Topology, Transition, left_to_right
from hmmkit.search._search import Search
from hmmkit.search.confidence import PART_MARGIN, filler_of
from hmmkit.search.graph import GraphCompiler
from hmmkit.search.pruning import EXACT, best_paths
from hmmkit.supervision.guesses import has_whole_words
from hmmkit.supervision.typed_words import typed_words
from hmmkit.supervision.vocabulary import fitted_lexicon, spoken_words, unmodelled_phones

_FILLER, _PAUSE = " filler", " pause"  # no word or phone starts with a space
_LONGEST_PAUSE = 0.4  # seconds


class Candidate(NamedTuple):
    """A keyword on the best path, from frame `start` to `end`."""

    keyword: str
    start: int
    end: int
    last_state: int  # the frame at which its last state began
    ratio: float  # its mean log likelihood ratio against the filler
    confidence: float


class KeywordSearch:
    """Finds keywords in the log likelihood ratios that `filler` gives. Any number of threads may share it.

    Each of `words` is a keyword, and may be a phrase. By default they are the phrases that the model was
    trained on, or else its words. `lexicon` adds to the model's own, and other words are guessed.
    """

    def __init__(
        self,
        model: Model,
        words: Sequence[str] = (),
        *,
        lexicon: Lexicon | None = None,
        threshold: float | None = None,
        guess: bool = True,
    ) -> None:
        hmm_set, shift = model.hmm_set, model.front_end.frame_shift
        self.filler = filler_of(model, least_state_frames(shift))
        self.threshold = self.filler.threshold if threshold is None else threshold
        if not 0 <= self.threshold <= 1:
            raise UsageError(f"the threshold must be from 0 to 1, not {threshold}")
        entries = _pronounced(model, words, lexicon, guess)
        self._own, self._unions = hmm_set.senones, list[list[int]]()
        if hmm_set.context.word_position:
            hmm_set, self._unions = _beside_any_word(hmm_set, entries)
        self.keywords, self._senones = tuple(entries), hmm_set.senones
        # The filler is one more senone. It loops between keywords, and fills a short pause within a phrase.
        loop, pause = left_to_right(1).topology, _at_most(round(_LONGEST_PAUSE / shift))
        added = {
            monophone(name): Hmm(len(hmm_set.topologies) + at, (self._senones,))
            for at, name in enumerate((_FILLER, _PAUSE))
        }
        with_filler = replace(
            hmm_set,
            topologies=(*hmm_set.topologies, loop, pause),
            hmms={**hmm_set.hmms, **added},
            silence=None,
            context=replace(hmm_set.context, breaks=hmm_set.context.breaks | {_FILLER, _PAUSE}),
        )
        entries[_FILLER] = (Pronunciation((_FILLER,), output=""),)
        self._log_transitions = np.append(
            model.log_transitions, np.zeros(len(loop.transitions + pause.transitions))
        )
        compiler = GraphCompiler(with_filler, Lexicon(entries))
        self._graph = compiler.compile(word_loop(dict.fromkeys(entries, 0.0)))

    def candidates(self, ratios: Array) -> list[Candidate]:
        """The keywords on the best path through `ratios` [T, senones]. Some are under the threshold."""
        floor = self.filler.search_floor(self.threshold)
        if self._unions:
            ratios = np.column_stack(
                [ratios[:, : self._own], *(ratios[:, own].max(axis=1) for own in self._unions)]
            )
        table = np.zeros((self._senones + 1, len(ratios)), np.float32)
        table[:-1] = ratios[:, : self._senones].T - floor
        codes = np.arange(len(ratios), dtype=np.int32)[:, None]  # each frame is a codeword of its own
        scorer = CodeScorer(table, codes)
        paths = best_paths(Search(scorer, self._log_transitions), self._graph, 0, len(ratios), EXACT)
        if isinstance(paths, Failure):
            return []
        senones, found = paths[0].senones, []
        for word in paths[0].words():
            frames = word.start + np.flatnonzero(senones[word.start : word.end] < self._senones)
            if not len(frames):
                continue
            states = np.flatnonzero(np.diff(senones[frames], prepend=-1))  # where each begins
            ratio = self._ratio(ratios[frames], senones[frames], states, len(word.label.split()))
            confidence = self.filler.confidence(ratio)
            found.append(
                Candidate(word.label, word.start, word.end, int(frames[states[-1]]), ratio, confidence)
            )
        return found

    def _ratio(self, ratios: Array, senones: Array, states: Array, words: int) -> float:
        """A keyword's mean. A phrase is cut into a part for each word, and no part may be far below that."""
        whole = self.filler.mean_ratio(ratios, senones)
        if not 1 < words <= len(states):
            return whole
        bounds = [*(part[0] for part in np.array_split(states, words)), len(senones)]
        worst = min(self.filler.mean_ratio(ratios[a:b], senones[a:b]) for a, b in pairwise(bounds))
        return min(whole, worst + PART_MARGIN * self.filler.scale)


def _beside_any_word(
    hmm_set: HmmSet, entries: Mapping[str, Sequence[Pronunciation]]
) -> tuple[HmmSet, list[list[int]]]:
    """Word-internal HMMs for keywords, whose neighbours are unknown; and the union behind each new senone.

    A state at a word's edge scores as the best of the senones that any neighbour would give it.
    """
    context = replace(hmm_set.context, across_words=False, breaks=hmm_set.context.breaks | {_PAUSE})
    outside = [EDGE, *map(across_boundary, sorted(hmm_set.phones - context.breaks))]
    units = {
        unit: None for prons in entries.values() for pron in prons for unit in context.units(pron.phones)
    }
    hmms, numbers = dict(hmm_set.hmms), dict[frozenset[int], int]()
    for unit in (unit for unit in units if EDGE in (unit.left, unit.right)):
        lefts, rights = (outside if side == EDGE else [side] for side in (unit.left, unit.right))
        found = [
            hmm
            for left in lefts
            for right in rights
            if (hmm := hmm_set.resolve(Unit(left, unit.phone, right)))
        ]
        unions = map(frozenset, zip(*(hmm.senones for hmm in found), strict=True))
        senones = tuple(hmm_set.senones + numbers.setdefault(union, len(numbers)) for union in unions)
        hmms[unit] = found[0]._replace(senones=senones)
    return replace(hmm_set, hmms=hmms, context=context), [sorted(union) for union in numbers]


def _at_most(frames: int) -> Topology:
    """A chain with one output, that may be left after any of its frames."""
    steps = [Transition(state, state + 1, 0) for state in range(max(1, frames))]
    return Topology((*steps, *(Transition(step.target, len(steps) + 1, NO_OUTPUT) for step in steps)))


def _pronounced(
    model: Model, keywords: Sequence[str], added: Lexicon | None, guess: bool
) -> dict[str, tuple[Pronunciation, ...]]:
    """Each keyword's pronunciations. All the words that have none are refused at once."""
    if isinstance(keywords, str):
        raise UsageError("give the keywords as a list")
    added = added and fitted_lexicon(model, added)
    phrases = model.detector.phrases if model.detector and not added else ()
    if not (keywords or phrases or added) and model.lexicon.is_dictionary:
        raise UsageError(f"{model.name} knows a whole dictionary; name the keywords with --words")
    texts = [
        " ".join(split_words(text)) for text in keywords or phrases or spoken_words(added or model.lexicon)
    ]
    if not any(texts):
        raise UsageError("there is no keyword to find; name some with --words")
    known = model.lexicon.merged(added) if added else model.lexicon
    entries, unknown = typed_words(filter(None, texts), model, known, pause=_PAUSE, guess=guess)
    whole = has_whole_words(model.lexicon)
    cure = (
        "record it and train again, or use a model of phones" if whole else "give its phones with --lexicon"
    )
    oov = sorted({word for words in unknown.values() for word in words})
    problems = [f"{model.name}: has no word '{w}'{suggestion(w, known.entries)}; {cure}" for w in oov]
    unmodelled = set(Lexicon(entries).phones) - model.hmm_set.phones - {_PAUSE}
    refuse(problems + (unmodelled_phones(model, Lexicon(entries), entries, unmodelled) if unmodelled else []))
    return entries
