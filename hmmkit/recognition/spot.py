"""Keyword spotting in the recordings or features of a corpus."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hmmkit.data.detections import SPOTTED
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.shards import Shard
from hmmkit.data.utterance import Utterance
from hmmkit.failures import AudioError, Failure, report_skipped
from hmmkit.frontend.audio import read_audio, utterance_span
from hmmkit.frontend.extractor import require_audio_front_end
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.clock import Clock
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map
from hmmkit.recognition.spotter import Detections, Windows
from hmmkit.search.confidence import span_ratios
from hmmkit.search.keywords import KeywordSearch

_PIECE_SECONDS = 30.0  # of a recording, that one thread reads and scores
_WAIT = 1.0  # seconds at the end of a piece, whose keywords are left to the next


class _Piece(NamedTuple):
    utterance: int
    number: int
    total: int  # of its utterance's pieces


class _Scored(NamedTuple):
    start: int  # the utterance's frame
    ratios: Array
    clock: Clock


def spot(
    model: Model,
    corpus: Sequence[Utterance] | Features,
    *,
    words: Sequence[str] = (),
    lexicon: Lexicon | None = None,
    threshold: float | None = None,
    strict: bool = False,
    jobs: int | None = None,
) -> Labels:
    """The keywords in each utterance, with their times and confidences. One that fails is logged.

    `words` are keywords or phrases; by default, those that the model was trained on. `lexicon` adds
    pronunciations to the model's. `threshold` is the least confidence; by default, the model's.
    """
    scan = Scan(model, corpus, KeywordSearch(model, words, lexicon=lexicon, threshold=threshold), jobs)
    labels = scan.labels()
    report_skipped(scan.failures, strict=strict)
    return labels


class Scan:
    """Iterating gives each detection with its utterance, in order, and fills `failures`."""

    def __init__(
        self, model: Model, corpus: Sequence[Utterance] | Features, search: KeywordSearch, jobs: int | None
    ) -> None:
        self._model, self._corpus, self._search, self._jobs = model, corpus, search, jobs
        self.failures: dict[str, Failure] = {}
        if isinstance(corpus, Features):
            model.check_features(corpus)
            self.utterances, self.failures = corpus.utterances, dict(corpus.failures)
        else:
            require_audio_front_end(model.front_end)
            self.utterances = corpus

    def __iter__(self) -> Iterator[tuple[Utterance, Segment]]:
        counts = [math.ceil(self._seconds(index) / _PIECE_SECONDS) for index in range(len(self.utterances))]
        pieces = [_Piece(at, number, count) for at, count in enumerate(counts) for number in range(count)]
        results = zip(pieces, ordered_map(self._scored, pieces, self._jobs, "spotting"), strict=True)
        for index, own in groupby(results, key=lambda pair: pair[0].utterance):
            utterance, detections = self.utterances[index], None
            for piece, scored in own:
                if isinstance(scored, Failure):
                    self.failures.setdefault(utterance.id, scored)
                    detections = None
                    continue
                detections = detections or Detections(self._search, scored.clock, scored.start)
                wait = _WAIT if piece.number + 1 < piece.total else 0.0
                yield from (
                    (utterance, found) for found in detections.update(scored.start, scored.ratios, wait)
                )

    def labels(self, shard: Shard | None = None) -> Labels:
        """A transcript for every utterance, with or without detections."""
        found: dict[str, list[Segment]] = {utterance.id: [] for utterance in self.utterances}
        for utterance, segment in self:
            found[utterance.id].append(segment)
        transcripts = tuple(Transcript(id, tuple(segments)) for id, segments in found.items())
        return Labels(transcripts, shard, SPOTTED + self._model.fingerprint, self._search.keywords)

    def _seconds(self, index: int) -> float:
        if isinstance(self._corpus, Features):
            return self._corpus.lengths[index] * self._model.front_end.frame_shift
        try:
            span, rate = utterance_span(self.utterances[index])
        except AudioError as error:
            self.failures[self.utterances[index].id] = error.failure
            return 0.0
        return len(span) / rate

    def _scored(self, piece: _Piece) -> _Scored | Failure:
        if isinstance(self._corpus, Features):
            return self._of_frames(self._corpus.frames(piece.utterance), piece)
        try:
            return self._of_audio(self.utterances[piece.utterance], piece)
        except AudioError as error:
            return error.failure

    def _of_frames(self, frames: Array, piece: _Piece) -> _Scored:
        start, end = (len(frames) * number // piece.total for number in (piece.number, piece.number + 1))
        return _Scored(start, span_ratios(self._search.filler, frames, start, end), self._model.clock)

    def _of_audio(self, utterance: Utterance, piece: _Piece) -> _Scored:
        span, rate = utterance_span(utterance)
        windows = Windows(self._model, self._search, rate, live=False)
        total = windows.count(len(span))
        numbers = range(total * piece.number // piece.total, total * (piece.number + 1) // piece.total)
        read = span[windows.samples(numbers[0])[0] : windows.samples(numbers[-1])[1]]
        samples, _ = read_audio(
            utterance.audio or "", start=read.start / rate, end=read.stop / rate, channel=utterance.channel
        )
        blocks = []
        for number in numbers:
            start, end = (span.start + at - read.start for at in windows.samples(number))
            ratios = windows.ratios(number, samples[start:end], last=number + 1 == total)
            blocks.append(ratios if number + 1 == total else ratios[: windows.hop])
        return _Scored(numbers[0] * windows.hop, np.concatenate(blocks), windows.clock)
