"""Front ends that are fed audio in pieces of any size, and give blocks of frames as soon as they can.

The size of the pieces changes nothing, and memory does not grow with time.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hmmkit.frontend.extractor import extract, extract_with_energy
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.tones import is_tone
from hmmkit.frontend.vad import VoiceActivityDetector


class Block(NamedTuple):
    """Frames, of which the one after the `context` comes `start` seconds into the stream.

    The next block takes the place of any frames after the `settled` ones.
    """

    frames: np.ndarray
    context: int
    settled: int
    start: float
    samples: np.ndarray  # the latest audio
    heard: int  # the stream's sample at which that ends


class OnlineFrontEnd(Protocol):
    def blocks(self, samples: np.ndarray, *, last: bool) -> Iterator[Block]:
        """Those that the next samples complete. After the `last` ones, nothing is held back."""


class Endpointed:
    """A block is an utterance, as voice activity detection cuts it. Beeps and notes give none."""

    def __init__(self, front_end: FrontEnd, rate: int) -> None:
        self._front_end, self._rate, self._vad = front_end, rate, VoiceActivityDetector(rate)

    def blocks(self, samples: np.ndarray, *, last: bool) -> Iterator[Block]:
        for speech in self._vad.feed(samples) + (self._vad.finish() if last else []):
            if not is_tone(speech.samples, self._rate):
                frames = extract(speech.samples, self._rate, self._front_end)
                yield Block(
                    frames, 0, len(frames), speech.start, speech.samples, round(speech.end * self._rate)
                )


class Windowing(NamedTuple):
    """Each window gives `hop` seconds of frames, and has audio `before` and `after` them as context."""

    before: float
    hop: float
    after: float
    memory: float = 0.0  # seconds of still earlier audio in a block's samples


# An encoder's cost is the window's length over the hop. Cepstra cost little, and their CMVN suits a word's
# length of audio.
_LIVE_ENCODER, _LIVE_CEPSTRA = Windowing(0.3, 0.4, 0.1, 6.0), Windowing(0.6, 0.2, 0.12, 6.0)
_RECORDED_ENCODER, _RECORDED_CEPSTRA = Windowing(0.2, 3.6, 0.2), Windowing(0.5, 0.5, 0.3)


class Sliding:
    """A block is a window that moves on by a hop. If `live`, hops are short, so that results come soon."""

    def __init__(self, front_end: FrontEnd, rate: int, *, live: bool) -> None:
        self._front_end, self._rate, self.shift = front_end, rate, front_end.at_rate(rate).frame_shift
        choices = (
            (_RECORDED_ENCODER, _LIVE_ENCODER) if front_end.pretrained else (_RECORDED_CEPSTRA, _LIVE_CEPSTRA)
        )
        *spans, memory = choices[live]
        self._before, self.hop, self._after = (max(1, round(seconds / self.shift)) for seconds in spans)
        self._memory = round(memory * rate)
        self.seek(0)

    def span(self, window: int) -> tuple[int, int]:
        """A window's first sample, and the one after its last."""
        first, last = max(0, window * self.hop - self._before), (window + 1) * self.hop + self._after
        return round(first * self.shift * self._rate), round(last * self.shift * self._rate)

    def seek(self, window: int) -> None:
        """The next samples will be those from this window's first on."""
        self._window, self._samples = window, np.empty(0, np.float32)
        self._first = self.span(window)[0]  # the stream's sample at which those that are held begin

    def blocks(self, samples: np.ndarray, *, last: bool) -> Iterator[Block]:
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        while self.span(self._window)[1] <= self._first + len(self._samples):
            yield self._next(last=False)
        if last:
            yield self._next(last=True)

    def _next(self, *, last: bool) -> Block:
        (start, end), frame = self.span(self._window), self._window * self.hop
        heard, context = self._samples[: end - self._first], min(frame, self._before)
        ends = context == frame, last
        frames, _ = extract_with_energy(heard[start - self._first :], self._rate, self._front_end, ends=ends)
        settled = len(frames) - context if last else self.hop
        block = Block(frames, context, settled, frame * self.shift, heard, self._first + len(heard))
        self._window += 1
        first = max(self._first, self.span(self._window)[0] - self._memory)
        self._samples, self._first = self._samples[first - self._first :], first
        return block
