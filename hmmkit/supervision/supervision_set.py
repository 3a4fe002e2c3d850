"""Dividing a corpus into the segments that a model can be aligned with, and saying why not the rest."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Segment
from hmmkit.data.text import split_words
from hmmkit.errors import listed
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.normalisation import Reading, Token
from hmmkit.language.silence import is_silence
from hmmkit.model.hmm_set import Unit, monophone
from hmmkit.model.model import Model
from hmmkit.supervision.oov import look_up_text, unknown_words
from hmmkit.supervision.references import Reference, references_of

TOO_SHORT = Failure(FailureKind.TOO_SHORT, "shorter than its model")
NO_TRANSCRIPT = Failure(FailureKind.NO_TRANSCRIPT, "no transcript")
_PARTS_TOO_SHORT = Failure(FailureKind.TOO_SHORT, "some labelled segments are shorter than their models")


class Supervision(NamedTuple):
    """Frames `start` to `end` of an utterance. They say `words`, or else they are one `unit`."""

    utterance: int
    start: int
    end: int
    words: tuple[str, ...] = ()
    unit: Unit | None = None
    whole: bool = True  # false for a timed word, which need not have silence around it


class SupervisionSet:
    """`by_utterance` holds a list for each utterance; `skipped` gives, by id, why one lost some or all.

    A token that can be read in several ways stands in a supervision as one word, which `readings` explains.
    """

    def __init__(
        self, model: Model, features: Features, labels: Labels | None = None, *, guess: bool = True
    ) -> None:
        model.check_features(features)
        self.model, self.features = model, features
        references = list(references_of(features, labels))
        texts = {each.words for each in references if each and not each.has_timed_phones}
        lookup = look_up_text(texts, model.lexicon, guess=guess, phones=model.hmm_set.phones)
        self.lexicon, self._shortest = lookup.lexicon, dict[str | Unit, float]()
        unmodelled = {word for word, own in lookup.spelling.items() if self._frames_of(own) == math.inf}
        self._lookup = replace(lookup, oov=lookup.oov | unmodelled)
        self._tokens = {text: self._pronounced(text) for text in texts}
        choices = sorted({t.readings for own in self._tokens.values() for t in own if len(t.readings) > 1})
        self.readings = {_name_of(readings): readings for readings in choices}
        if self.readings:
            self.lexicon = self.lexicon.merged(self._as_words(self.readings))
        self.skipped: dict[str, Failure] = {}
        self.by_utterance: list[list[Supervision]] = []
        for index, length in enumerate(features.lengths.tolist()):
            found = self._supervise(index, references[index], length)
            usable = [] if isinstance(found, Failure) else list(filter(self._fits, found))
            if not isinstance(found, Failure) and len(usable) < len(found):
                found = TOO_SHORT if len(found) == 1 else _PARTS_TOO_SHORT
            if isinstance(found, Failure):
                self.skipped[features.utterances[index].id] = found
            self.by_utterance.append(usable)

    def min_frames(self, supervision: Supervision) -> float:
        """The length of the shortest path through a supervision's graph."""
        parts = supervision.words if supervision.unit is None else [supervision.unit]
        return max(1, sum(map(self._frames_of, parts)))

    def _fits(self, supervision: Supervision) -> bool:
        return supervision.end - supervision.start >= self.min_frames(supervision)

    def _supervise(self, index: int, reference: Reference | None, length: int) -> list[Supervision] | Failure:
        if not length:
            return self.features.failures[self.features.utterances[index].id]
        if reference is None:
            return NO_TRANSCRIPT
        if reference.has_timed_phones:
            return self._of_timed_phones(index, reference, length)
        if not (tokens := self._tokens[reference.words]):
            return NO_TRANSCRIPT
        if failure := unknown_words(self.features.utterances[index], tokens):
            return failure
        if reference.timed:
            return self._of_timed_words(index, reference, length)
        return [Supervision(index, 0, length, _words_of(tokens))]

    def _pronounced(self, words: Sequence[str]) -> list[Token]:
        return self._lookup.pronounced(self.model.lexicon.normaliser.tokens(words))

    def _as_words(self, choices: Mapping[str, Sequence[Reading]]) -> Lexicon:
        """Each reading's phones end to end, for the methods that know no alternatives."""
        entries = self.lexicon.entries
        return Lexicon(
            {
                name: tuple(Pronunciation(sum((entries[w][0].phones for w in way), ())) for way in ways)
                for name, ways in choices.items()
            }
        )

    def _frames_of(self, part: str | Unit) -> float:
        """The fewest frames that a word or a unit can take; infinite if one of its phones has no HMM."""
        if part not in self._shortest:
            ways = (
                [(part.phone,)] if isinstance(part, Unit) else [p.phones for p in self.lexicon.entries[part]]
            )
            lengths = [sum(self._phone_frames.get(phone, math.inf) for phone in way) for way in ways]
            self._shortest[part] = math.inf if math.inf in lengths else min(lengths)
        return self._shortest[part]

    @cached_property
    def _phone_frames(self) -> dict[str, float]:
        """The frames of the shortest path through any of each phone's HMMs."""
        hmm_set, least = self.model.hmm_set, dict[str, float]()
        for phone, topology in {(unit.phone, hmm.topology) for unit, hmm in hmm_set.hmms.items()}:
            least[phone] = min(least.get(phone, math.inf), hmm_set.topologies[topology].min_frames)
        return least

    def _span(self, segment: Segment, length: int) -> tuple[int, int]:
        """A timed segment's first frame and the frame after its last, in an utterance of `length` frames."""
        clock = self.model.clock
        return min(length, clock.frame(segment.start)), min(length, clock.frame(segment.end))

    def _of_timed_words(self, index: int, reference: Reference, length: int) -> list[Supervision]:
        """A supervision for each timed word, and one of silence for each gap that is long enough."""
        words = [
            Supervision(index, *self._span(s, length), said, whole=False)
            for s in reference.timed
            if (said := _words_of(self._pronounced(split_words(s.label))))
        ]
        if (silence := self.model.hmm_set.silence) is None:
            return words
        ends, starts = [0, *(word.end for word in words)], [*(word.start for word in words), length]
        gaps = [Supervision(index, *gap, unit=monophone(silence)) for gap in zip(ends, starts, strict=True)]
        return sorted([*words, *filter(self._fits, gaps)], key=lambda each: each.start)

    def _of_timed_phones(self, index: int, reference: Reference, length: int) -> list[Supervision] | Failure:
        """A supervision for each timed phone, in the context of its neighbours."""
        hmms = self.model.hmm_set
        known, silence, context = hmms.phones, hmms.silence, hmms.context
        names = [segment.label for segment in reference.timed]
        phones = [silence if silence and name not in known and is_silence(name) else name for name in names]
        if missing := [repr(phone) for phone in dict.fromkeys(phones) if phone not in known]:
            return Failure(FailureKind.OOV, f"no HMM for the labelled phones {listed(missing)}")
        spans = [self._span(segment, length) for segment in reference.timed]
        bounds = [0, len(phones)]
        if not context.across_words:
            edges = {frame for word in reference.timed_words for frame in self._span(word, length)}
            bounds = sorted({*bounds, *(at for at, (start, _) in enumerate(spans) if start in edges)})
        units = [unit for first, last in pairwise(bounds) for unit in context.units(phones[first:last])]
        return [Supervision(index, *span, unit=unit) for span, unit in zip(spans, units, strict=True)]


def _words_of(tokens: Iterable[Token]) -> tuple[str, ...]:
    ways = ([_name_of(t.readings)] if t.readings[1:] else t.readings[0] for t in tokens if t.readings)
    return tuple(word for way in ways for word in way)


def _name_of(readings: Iterable[Reading]) -> str:
    return " | ".join(" ".join(reading) for reading in readings)
