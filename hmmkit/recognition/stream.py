"""Recognition in an endless stream of audio: commands, or keywords."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from hmmkit.data.labels import Segment, Transcript
from hmmkit.errors import UsageError
from hmmkit.frontend.audio import checked_samples
from hmmkit.frontend.audio_files.source import MAX_RATE, MIN_RATE
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.online import Block, Endpointed, OnlineFrontEnd, Sliding
from hmmkit.frontend.tones import is_tone
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.clock import Clock
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.recognition.keyword_tracker import KeywordTracker
from hmmkit.search.decoder import Decoder
from hmmkit.search.keywords import KeywordSearch

Event = TypeVar("Event")

_NOTHING = np.zeros(0, np.float32)
_SETTLED = 0.08  # seconds that must follow a keyword
_MARGIN = 0.1  # seconds on each side of a keyword that are judged with it


class Stream(ABC, Generic[Event]):
    """Feeds audio to an online front end, and recognises each block that comes of it.

    Times count from the stream's start. The size of the pieces in which the audio comes changes nothing.
    """

    def __init__(self, model: Model, rate: int | None) -> None:
        self._rate = rate or model.front_end.rate or 16000
        if not MIN_RATE <= self._rate <= MAX_RATE:
            raise UsageError(f"the rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {rate}")
        extract(_NOTHING, self._rate, model.front_end)  # an encoder loads now, not at the first word
        self._front_end = self._begin()

    def feed(self, samples: Array) -> list[Event]:
        """Take more mono samples, between -1 and 1; return what has now ended."""
        return self._events(np.nan_to_num(checked_samples(samples), posinf=0, neginf=0), last=False)

    def finish(self) -> list[Event]:
        """End the stream; return what was still going on. What is fed next is a new stream."""
        found = self._events(_NOTHING, last=True)
        self._front_end = self._begin()
        return found

    def listen(self, chunks: Iterable[Array]) -> Iterator[Event]:
        """Feed each chunk, and finish."""
        for samples in chunks:
            yield from self.feed(samples)
        yield from self.finish()

    def _events(self, samples: Array, *, last: bool) -> list[Event]:
        blocks = self._front_end.blocks(samples, last=last)
        return [event for block in blocks for event in self._recognise(block, last)]

    @abstractmethod
    def _begin(self) -> OnlineFrontEnd:
        """Make ready for a new stream."""

    @abstractmethod
    def _recognise(self, block: Block, last: bool) -> list[Event]: ...


class Listener(Stream[Transcript]):
    """Recognises each utterance as soon as it has ended, in a transcript named "START-END".

    A beep or a musical note gives none, nor does an utterance with no word that is recognised and accepted.
    """

    def __init__(self, decoder: Decoder, rate: int | None = None) -> None:
        self._decoder = decoder
        super().__init__(decoder.model, rate)

    def _begin(self) -> OnlineFrontEnd:
        return Endpointed(self._decoder.model.front_end, self._rate)

    def _recognise(self, block: Block, last: bool) -> list[Transcript]:
        found = self._decoder.recognise_frames(
            block.frames, f"{block.start:.2f}-{block.heard / self._rate:.2f}"
        )
        segments = tuple(
            replace(s, start=block.start + (s.start or 0), end=block.start + (s.end or 0))
            for s in found.segments
        )
        return [replace(found, segments=segments)] if found.words else []


class Spotter(Stream[Segment]):
    """Finds keywords wherever they are said. `words`, `lexicon` and `threshold` are as for `spot`."""

    def __init__(
        self,
        model: Model,
        rate: int | None = None,
        *,
        words: Sequence[str] = (),
        lexicon: Lexicon | None = None,
        threshold: float | None = None,
        strict: bool = False,
    ) -> None:
        self._model = model
        self._search = KeywordSearch(model, words, lexicon=lexicon, threshold=threshold, guess=not strict)
        super().__init__(model, rate)

    def _begin(self) -> OnlineFrontEnd:
        front_end = Sliding(self._model.front_end, self._rate, live=True)
        self._tracker = KeywordTracker(self._search, Clock(front_end.shift, self._model.time_offset))
        return front_end

    def _recognise(self, block: Block, last: bool) -> list[Segment]:
        ratios = self._search.filler.span_ratios(block.frames, block.context, len(block.frames))
        found = self._tracker.advance(ratios, block.settled, wait=0.0 if last else _SETTLED)
        return [keyword for keyword in found if not self._is_tone(keyword, block)]

    def _is_tone(self, keyword: Segment, block: Block) -> bool:
        first = block.heard - len(block.samples)
        samples = block.samples[: round(((keyword.end or 0) + _MARGIN) * self._rate) - first]
        return is_tone(samples, self._rate, max(0.0, (keyword.start or 0) - _MARGIN - first / self._rate))
