"""Dividing a corpus into the supervisions that a model can be aligned with, and saying why not the rest."""

import math
from itertools import pairwise

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.text import match_case, split_words
from hmmkit.errors import listed
from hmmkit.language.network import sequence
from hmmkit.language.silence import is_silence
from hmmkit.model.hmm_set import Unit, monophone
from hmmkit.model.model import Model
from hmmkit.search.graph import GraphCompiler
from hmmkit.search.supervision.references import Reference, Supervision, frame_span, references_of


class SupervisionSet:
    """`supervisions` holds a list for each utterance; `skipped` gives, by id, why one lost some or all."""

    def __init__(self, model: Model, features: Features, labels: Labels | None) -> None:
        self._model, self._features = model, features
        said = references_of(features, labels)
        words = {word for each in said if each for word in each.words}
        self.lexicon = model.lexicon.covering(words - match_case(words, model.lexicon.entries).keys())
        self._spelling = match_case(words, self.lexicon.entries)
        self.compiler = GraphCompiler(model.hmm_set, self.lexicon)
        self._shortest: dict[str | Unit, float] = {}
        self.skipped: dict[str, str] = {}
        lengths = features.lengths.tolist()
        self.supervisions = [
            self._supervisions(index, each, lengths[index]) for index, each in enumerate(said)
        ]

    def _supervisions(self, index: int, said: Reference | None, length: int) -> list[Supervision]:
        """An utterance's usable supervisions. Whatever it loses is noted in `skipped`."""
        utterance = self._features.utterances[index]
        reason = ""
        supervisions: list[Supervision] = []
        if not length:
            reason = self._features.failures[utterance.id]
        elif said is None:
            reason = "no transcript"
        elif said.timed and said.timed[0].level == "phone":
            supervisions, reason = self._of_timed_phones(index, said, length)
        elif missing := [word for word in dict.fromkeys(said.words) if not self._is_known(word)]:
            place = f"{utterance.origin}: " if utterance.origin else ""
            reason = f"{place}no pronunciation for {listed(map(repr, missing))}; add to the lexicon"
        elif said.timed:
            supervisions = self._of_timed_words(index, said, length)
        else:
            supervisions = [Supervision(index, 0, length, tuple(self._spelling[word] for word in said.words))]
        usable = [
            supervision
            for supervision in supervisions
            if supervision.end - supervision.start >= self.min_frames(supervision)
        ]
        if len(usable) < len(supervisions):
            whole = len(supervisions) == 1
            reason = (
                "shorter than its model" if whole else "some labelled segments are shorter than their models"
            )
        if reason:
            self.skipped[utterance.id] = reason
        return usable

    def _is_known(self, word: str) -> bool:
        return word in self._spelling and self._word_frames(self._spelling[word]) < math.inf

    def _word_frames(self, word: str) -> float:
        """The frames of the word's shortest path; infinite if a phone has no HMM, as a spelled word's may."""
        if word not in self._shortest:
            phones = {phone for pron in self.lexicon.entries[word] for phone in pron.phones}
            known = phones <= self._model.hmm_set.phones
            self._shortest[word] = (
                self.compiler.compile(sequence([word])).states.min_frames if known else math.inf
            )
        return self._shortest[word]

    def min_frames(self, supervision: Supervision) -> float:
        """The length of the shortest path through a supervision's graph."""
        if supervision.unit is None:
            return max(1, sum(map(self._word_frames, supervision.words)))
        return max(1, self._frames_of(supervision.unit))

    def _frames_of(self, unit: Unit) -> float:
        if unit not in self._shortest:
            self._shortest[unit] = self.compiler.single(unit).states.min_frames
        return self._shortest[unit]

    def _of_timed_words(self, index: int, said: Reference, length: int) -> list[Supervision]:
        """A supervision for each timed word, and one of silence for each gap that is long enough."""
        shift, silence = self._model.front_end.frame_shift, self._model.hmm_set.silence
        words = [
            Supervision(
                index, *frame_span(s, shift, length), tuple(self._spelling[w] for w in split_words(s.label))
            )
            for s in said.timed
        ]
        if silence is None:
            return words
        ends, starts = [0, *(word.end for word in words)], [*(word.start for word in words), length]
        gaps = [
            Supervision(index, start, end, unit=monophone(silence))
            for start, end in zip(ends, starts, strict=True)
        ]
        gaps = [gap for gap in gaps if gap.end - gap.start >= self.min_frames(gap)]
        return sorted(words + gaps, key=lambda supervision: supervision.start)

    def _of_timed_phones(self, index: int, said: Reference, length: int) -> tuple[list[Supervision], str]:
        """A supervision for each timed phone, in the context of its neighbours."""
        hmm_set, shift = self._model.hmm_set, self._model.front_end.frame_shift
        phones = [
            hmm_set.silence
            if hmm_set.silence and s.label not in hmm_set.phones and is_silence(s.label)
            else s.label
            for s in said.timed
        ]
        if missing := [phone for phone in dict.fromkeys(phones) if phone not in hmm_set.phones]:
            return [], f"no HMM for the labelled phones {listed(map(repr, missing))}"
        spans = [frame_span(segment, shift, length) for segment in said.timed]
        bounds = [0, len(phones)]
        if not hmm_set.context.across_words:
            edges = {frame for word in said.timed_words for frame in frame_span(word, shift, length)}
            bounds = sorted({*bounds, *(at for at, (start, _) in enumerate(spans) if start in edges)})
        units = [
            unit for first, last in pairwise(bounds) for unit in hmm_set.context.units(phones[first:last])
        ]
        return [Supervision(index, *span, unit=unit) for span, unit in zip(spans, units, strict=True)], ""
