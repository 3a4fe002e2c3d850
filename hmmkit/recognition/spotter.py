"""Keyword spotting in audio of any length, a window at a time, in memory that does not grow."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hmmkit.data.labels import Segment
from hmmkit.errors import UsageError
from hmmkit.frontend.audio import MAX_RATE, MIN_RATE, checked_samples
from hmmkit.frontend.extractor import extract_excerpt
from hmmkit.frontend.tones import is_tone
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.clock import Clock
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search.confidence import span_ratios
from hmmkit.search.keywords import KeywordSearch


class Windowing(NamedTuple):
    """Each window gives `hop` seconds of frames, and has audio `before` and `after` them as context."""

    before: float
    hop: float
    after: float


# An encoder's cost is the window's length over the hop. Cepstra cost little, and their CMVN suits a word's
# length of audio.
LIVE_ENCODER, LIVE_CEPSTRA = Windowing(0.3, 0.4, 0.1), Windowing(0.6, 0.2, 0.12)
RECORDED_ENCODER, RECORDED_CEPSTRA = Windowing(0.2, 3.6, 0.2), Windowing(0.5, 0.5, 0.3)

_LONGEST = 4.0  # seconds of a keyword
_REVISED = 1.0  # seconds before its old limit in which a new search may end a keyword
_SETTLED = 0.08  # seconds that must follow a keyword in a stream
_KEPT = _LONGEST + _REVISED + 1.0  # seconds of a stream's past, which hold a keyword and some background
_MARGIN = 0.1  # seconds on each side of a keyword that are judged with it
_LAST_STATE = 0.24  # seconds after which a keyword counts as over, even if its last state goes on


class Detections:
    """Decides on keywords as the log likelihood ratios of one recording's frames come in."""

    def __init__(self, search: KeywordSearch, clock: Clock, start: int = 0) -> None:
        self._search, self._clock = search, clock
        self._ratios: Array | None = None
        self._first = start  # the recording's frame at which they begin
        self._decided = 0  # keywords that end by this frame have been judged

    def update(self, start: int, ratios: Array, wait: float) -> list[Segment]:
        """Take the frames from `start` on, replacing any held; give keywords `wait` seconds past."""
        held = [] if self._ratios is None else [self._ratios[: max(0, start - self._first)]]
        self._ratios = np.concatenate([*held, ratios[max(0, self._first - start) :]])
        count, found, used = len(self._ratios), [], 0
        limit = count - self._frames(wait)
        for each in self._search.candidates(self._ratios):
            over = each.end <= limit or each.last_state + self._frames(_LAST_STATE) <= limit
            fresh = self._first + each.end > self._decided - self._frames(_REVISED)
            if over and fresh and each.confidence >= self._search.threshold:
                begin, end = (self._clock.seconds(self._first + frame) for frame in (each.start, each.end))
                found.append(Segment("word", each.keyword, begin, end, confidence=each.confidence))
                used = each.end
        dropped = max(used, limit - self._frames(_LONGEST + _REVISED), 0)
        self._decided = self._first + limit
        self._ratios, self._first = self._ratios[dropped:], self._first + dropped
        return found

    def _frames(self, seconds: float) -> int:
        return round(seconds / self._clock.shift)


class Windows:
    """Cuts a recording at `rate` into numbered windows, and scores their frames."""

    def __init__(self, model: Model, search: KeywordSearch, rate: int, *, live: bool) -> None:
        self._front_end, self._filler, self._rate = model.front_end, search.filler, rate
        choices = ((RECORDED_CEPSTRA, LIVE_CEPSTRA), (RECORDED_ENCODER, LIVE_ENCODER))
        windowing = choices[model.front_end.kind == "encoder"][live]
        self.shift = model.front_end.at_rate(rate).frame_shift
        self.clock = Clock(self.shift, model.time_offset)
        self._before, self.hop, self._after = (max(1, round(seconds / self.shift)) for seconds in windowing)

    def count(self, length: int) -> int:
        """The windows of a recording of so many samples. The last reaches its end."""
        return max(1, math.ceil((length / self._rate / self.shift - self._after) / self.hop))

    def samples(self, number: int) -> tuple[int, int]:
        """A window's first sample, and the one after its last."""
        first, last = max(0, number * self.hop - self._before), (number + 1) * self.hop + self._after
        return round(first * self.shift * self._rate), round(last * self.shift * self._rate)

    def ratios(self, number: int, samples: Array, *, last: bool) -> Array:
        """Those of the frames from `number` hops on. The next window's are to replace those past its hop."""
        before = min(number * self.hop, self._before)
        frames = extract_excerpt(samples, self._rate, self._front_end, (before == number * self.hop, last))
        return span_ratios(self._filler, frames, before, len(frames))


class Spotter:
    """Finds keywords in an endless stream. Each comes as a `Segment`, timed from the stream's start.

    `words` and `lexicon` are as for `spot`. The size of the pieces in which the audio comes changes nothing.
    """

    def __init__(
        self,
        model: Model,
        rate: int | None = None,
        *,
        words: Sequence[str] = (),
        lexicon: Lexicon | None = None,
        threshold: float | None = None,
    ) -> None:
        rate = rate or model.front_end.rate or 16000
        if not MIN_RATE <= rate <= MAX_RATE:
            raise UsageError(f"the rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {rate}")
        self._search = KeywordSearch(model, words, lexicon=lexicon, threshold=threshold)
        self._rate, self._windows = rate, Windows(model, self._search, rate, live=True)
        self._restart()
        self._windows.ratios(0, self._samples, last=True)  # an encoder loads now, not at the first word

    def _restart(self) -> None:
        self._detections = Detections(self._search, self._windows.clock)
        self._samples = np.empty(0, np.float32)
        self._first = self._number = 0  # the stream's sample at which those begin, and the next window

    def feed(self, samples: Array) -> list[Segment]:
        """Take more mono samples, between -1 and 1; return the keywords that have now ended."""
        samples = checked_samples(samples)
        self._samples = np.concatenate(
            [self._samples, np.nan_to_num(samples, posinf=0, neginf=0)], dtype=np.float32
        )
        found = []
        while self._windows.samples(self._number)[1] <= self._first + len(self._samples):
            found += self._next_window(last=False)
        return found

    def finish(self) -> list[Segment]:
        """End the stream; return the keywords at its very end. What is fed next is a new stream."""
        found = self._next_window(last=True)
        self._restart()
        return found

    def listen(self, chunks: Iterable[Array]) -> Iterator[Segment]:
        """Feed each chunk, and finish."""
        for samples in chunks:
            yield from self.feed(samples)
        yield from self.finish()

    def _next_window(self, *, last: bool) -> list[Segment]:
        windows, number = self._windows, self._number
        start, end = windows.samples(number)
        ratios = windows.ratios(number, self._samples[start - self._first : end - self._first], last=last)
        found = self._detections.update(number * windows.hop, ratios, 0.0 if last else _SETTLED)
        found = [each for each in found if not self._is_tone(each, end)]
        self._number = number + 1
        first = max(0, windows.samples(self._number)[0] - round(_KEPT * self._rate))
        self._samples, self._first = self._samples[first - self._first :], first
        return found

    def _is_tone(self, keyword: Segment, heard: int) -> bool:
        """Whether it is a beep or a note, by the stream's samples before `heard`."""
        end = min(heard, round(((keyword.end or 0) + _MARGIN) * self._rate))
        start = (keyword.start or 0) - _MARGIN - self._first / self._rate
        return is_tone(self._samples[: end - self._first], self._rate, max(0.0, start))
