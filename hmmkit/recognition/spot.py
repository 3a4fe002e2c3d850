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
from hmmkit.frontend.online import Sliding
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.clock import Clock
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map
from hmmkit.recognition.keyword_tracker import KeywordTracker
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
    If `strict`, no pronunciation is guessed, and an utterance that fails is an error.
    """
    search = KeywordSearch(model, words, lexicon=lexicon, threshold=threshold, guess=not strict)
    scan = Scan(model, corpus, search, jobs)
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
            utterance, tracker = self.utterances[index], None
            for piece, scored in own:
                if isinstance(scored, Failure):
                    self.failures.setdefault(utterance.id, scored)
                    continue
                if tracker is None or tracker.next_frame != scored.start:
                    tracker = KeywordTracker(self._search, scored.clock, scored.start)
                wait = _WAIT if piece.number + 1 < piece.total else 0.0
                for found in tracker.advance(scored.ratios, len(scored.ratios), wait):
                    yield utterance, found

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
        return _Scored(start, self._search.filler.span_ratios(frames, start, end), self._model.clock)

    def _of_audio(self, utterance: Utterance, piece: _Piece) -> _Scored:
        span, rate = utterance_span(utterance)
        front_end, last = Sliding(self._model.front_end, rate, live=False), piece.number + 1 == piece.total
        windows = len(span) / rate / front_end.shift / front_end.hop
        first, stop = (int(windows * number / piece.total) for number in (piece.number, piece.number + 1))
        read = span[front_end.span(first)[0] : None if last else front_end.span(stop - 1)[1]]
        samples, _ = read_audio(
            utterance.audio or "", start=read.start / rate, end=read.stop / rate, channel=utterance.channel
        )
        front_end.seek(first)
        ratios = [
            self._search.filler.span_ratios(block.frames, block.context, block.context + block.settled)
            for block in front_end.blocks(samples, last=last)
        ]
        clock = Clock(front_end.shift, self._model.time_offset)
        return _Scored(first * front_end.hop, np.concatenate(ratios), clock)
