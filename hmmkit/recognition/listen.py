"""Recognising commands in an endless stream of audio."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hmmkit.data.labels import Transcript
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.tones import is_tone
from hmmkit.frontend.vad import Speech, VoiceActivityDetector
from hmmkit.model.outputs import Array
from hmmkit.search.decoder import Decoder


class Listener:
    """Finds where speech starts and ends, and recognises each stretch as soon as it has ended.

    A transcript is named "START-END", and its times too are seconds from the start of the stream.
    A beep or a musical note gives none, nor does a stretch with no word that is recognised and accepted.
    """

    def __init__(self, decoder: Decoder, rate: int | None = None) -> None:
        front_end = decoder.model.front_end
        self._decoder, self._rate = decoder, rate or front_end.rate or 16000
        extract(np.zeros(0, np.float32), self._rate, front_end)  # an encoder loads now, not at the first word
        self._vad = VoiceActivityDetector(self._rate)

    def feed(self, samples: Array) -> list[Transcript]:
        """Take more mono samples, between -1 and 1; return the commands that have now ended."""
        return self._recognise(self._vad.feed(samples))

    def finish(self) -> list[Transcript]:
        """End the stream; return the command that was still going on, if any."""
        return self._recognise(self._vad.finish())

    def listen(self, chunks: Iterable[Array]) -> Iterator[Transcript]:
        """Feed each chunk, and finish."""
        for samples in chunks:
            yield from self.feed(samples)
        yield from self.finish()

    def _recognise(self, stretches: Iterable[Speech]) -> list[Transcript]:
        found = []
        for speech in stretches:
            if is_tone(speech.samples, self._rate):
                continue
            transcript = self._decoder.recognise(
                speech.samples, self._rate, f"{speech.start:.2f}-{speech.end:.2f}"
            )
            segments = tuple(
                replace(s, start=speech.start + (s.start or 0), end=speech.start + (s.end or 0))
                for s in transcript.segments
            )
            found.append(replace(transcript, segments=segments))
        return [transcript for transcript in found if transcript.words]
