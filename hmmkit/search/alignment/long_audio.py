"""Aligning a recording of any length, a window at a time, from one anchor to the next.

An anchor is a run of words that fit their sound so well that they cannot be misplaced. What lies between two
anchors is aligned with both of its ends known, so a fault in the text moves no word beyond them.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hmmkit.data.scratch import release
from hmmkit.failures import Failure
from hmmkit.language.normalisation import Token
from hmmkit.model.outputs import Array
from hmmkit.search.alignment.flexible import FlexibleAligner, Piece, Window, Word
from hmmkit.search.alignment.locator import Locator
from hmmkit.search.paths import Span

# In seconds.
_WINDOW = 40.0
LONGEST_PIECE = 60.0  # that is aligned at once
_LOOK_AHEAD = 4.0  # at a window's end, where words are not yet certain
_PAUSE = 0.1
LEAST_SOUND = 0.3  # that counts as untranscribed speech; less is a breath or a click

# In log likelihood over the filler's.
# What the filler pays for a frame of speech. Right words beat it by 1 to 4, and wrong ones lose 1 to 10.
_FILLER_COST, _LENIENT_COST = 0.5, 2.0  # the second is for speech that the model fits badly
_ANCHOR_RATIO = 600.0  # two or three seconds of speech
_SKIPPED_RATIO, _MOST_RATIO = 15.0, 2500.0  # more for each unspoken word before it, up to this
_SETTLING_RATIO = 4000.0  # of the anchors after a hole, from which on they stand
_CHANCE_RATIO = 200.0  # that a word or two of unspoken text may reach in untranscribed speech
_POOR_RATIO = -1.5  # a frame. Words that fit better than this are put in a hole, rather than left out.
_USUAL_DURATION = 2.2  # of fast speech, over the least that its HMMs allow
_ANCHOR_WORDS, _MARGIN_WORDS = 6, 2


class Place(NamedTuple):
    frame: int
    token: int


class Anchor(NamedTuple):
    start: Place
    stop: Place
    piece: Piece
    ratio: float


def flexibly_aligned(aligner: FlexibleAligner, frames: Array, tokens: Sequence[Token]) -> tuple[Piece, Array]:
    """A recording's alignment, and its `RecordingAligner.sound`.

    If much of both the text and the speech is left over, the cause may be noise or a strange voice. A more
    lenient alignment then takes its place, provided that it leaves little over.
    """
    recording = RecordingAligner(aligner, frames, tokens)
    piece = recording.flexible()
    left = len(tokens) - len(piece.words)
    untranscribed = len(frames) - sum(span.end - span.start for span in piece.phones)
    if left > 0.1 * len(tokens) and untranscribed > 0.1 * len(frames):
        second = RecordingAligner(aligner, frames, tokens, lenient=True)
        lenient = second.flexible()
        if len(tokens) - len(lenient.words) < left / 2:
            return lenient, second.sound
    return piece, recording.sound


class RecordingAligner:
    """One recording's frames and tokens. `sound` marks what is not silence, wherever the filler was tried."""

    def __init__(
        self, aligner: FlexibleAligner, frames: Array, tokens: Sequence[Token], *, lenient: bool = False
    ) -> None:
        self._cost = _LENIENT_COST if lenient else _FILLER_COST
        self._aligner, self._frames, self._tokens = aligner, frames, tokens
        self._rate = 1 / aligner.model.front_end.frame_shift
        self._window_frames, self._longest = round(_WINDOW * self._rate), round(LONGEST_PIECE * self._rate)
        self.sound = np.zeros(len(frames), bool)

    def forced(self) -> Piece | Failure:
        """Every token, whatever the sound."""
        return self._aligner.forced(self._window(0, len(self._frames)), self._tokens, 0)

    def flexible(self) -> Piece:
        """Only the tokens that are said, and only the frames that say them."""
        words: list[Word] = []
        phones: list[Span] = []
        states: list[Span] = []
        score = 0.0
        for piece in self._pieces():
            words += piece.words
            _extend(phones, piece.phones, self._aligner.model.hmm_set.silence)
            states += piece.states
            score += piece.score
        return Piece(words, phones, states, score)

    def _pieces(self) -> Iterator[Piece]:
        at = Place(0, 0)
        for anchor in self._chosen_anchors():
            yield from self._between(at, anchor.start)
            yield anchor.piece
            at = anchor.stop
        yield from self._between(at, Place(len(self._frames), len(self._tokens)))

    def _chosen_anchors(self) -> Iterator[Anchor]:
        """In order. After a hole they are tentative for a while, since a sentence may be said twice."""
        settled = at = Place(0, 0)
        end = Place(len(self._frames), len(self._tokens))
        tentative: list[Anchor] = []
        scan = 0  # where the window begins. While it finds no anchor, it moves on without `at`.
        while (
            scan < end.frame - _LOOK_AHEAD * self._rate
            and settled.token < end.token
            and not self._fits(settled, end)
        ):
            window, before = self._window(scan, min(scan + self._window_frames, end.frame)), at
            for piece, searched in self._attempts(window, at, settled):
                for anchor in self._anchors(piece, at, searched):
                    kept = [each for each in tentative if each.stop.token <= anchor.start.token]
                    lost = sum(each.ratio for each in tentative[len(kept) :])
                    if anchor.start.token < settled.token or anchor.ratio <= lost:
                        continue
                    tentative, at = [*kept, anchor], anchor.stop
                    if anchor.start == settled or sum(each.ratio for each in tentative) >= _SETTLING_RATIO:
                        yield from tentative
                        tentative, settled = [], at
                if at != before:
                    break
            scan = at.frame if at != before else scan + self._window_frames // 2
        if not self._fits(settled, end):
            yield from tentative

    def _attempts(self, window: Window, at: Place, settled: Place) -> Iterator[tuple[Piece, Window]]:
        """A window's alignments, the cheapest first: forced, flexible, and with text from further on."""
        token, earliest = at.token, settled.token
        numbers = self._ahead(token, window)
        if numbers and (forced := self._open_ended(window, numbers)) is not None:
            yield forced.without(forced.poor), window
        if window.start == at.frame == settled.frame:
            start = self._window(window.start, min(window.end, window.start + self._window_frames // 3))
            yield self._flexible(start, self._ahead(token, start), open_end=True), start
        first = max(earliest, token - max(len(numbers), 100))
        yield self._flexible(window, range(first, numbers.stop), open_end=True), window
        if numbers.stop < len(self._tokens) and self.sound[window.start : window.end].mean() > 0.1:
            found = self._locator.locate(window.frames, earliest)
            if found is not None and not first <= found <= token:
                yield self._flexible(window, self._ahead(found, window), open_end=True), window

    def _ahead(self, token: int, window: Window) -> range:
        """The tokens that a window is likely to hold, from `token` on, and some more."""
        return range(token, self._reach(token, len(window.frames) / _USUAL_DURATION))

    def _open_ended(self, window: Window, numbers: range) -> Piece | None:
        tokens = self._tokens[numbers.start : numbers.stop]
        piece = self._aligner.forced(window, tokens, numbers.start, open_end=True)
        return piece if isinstance(piece, Piece) else None

    def _flexible(self, window: Window, numbers: Sequence[int], *, open_end: bool = False) -> Piece:
        self.sound[window.start : window.end] = window.scored[2]
        return self._aligner.flexible(window, [self._tokens[n] for n in numbers], numbers, open_end=open_end)

    def _anchors(self, piece: Piece, at: Place, window: Window) -> Iterator[Anchor]:
        """A window's anchors, as far as they are clear of its end. The last one so far stopped `at`."""
        for run in runs_of(piece):
            ratio = sum(word.ratio for word in run)
            needed = min(_ANCHOR_RATIO + _SKIPPED_RATIO * max(0, run[0].token - at.token), _MOST_RATIO)
            clear = [word for word in run if word.span.end <= window.end - _LOOK_AHEAD * self._rate]
            if len(clear) >= _ANCHOR_WORDS and ratio >= needed:
                start, stop = self._cuts(clear)
                if run[0].token == at.token and _is_covered(piece, at.frame, start.frame):
                    start = at
                yield Anchor(start, stop, piece.within(start.frame, stop.frame), ratio)
                at = stop

    def _cuts(self, anchor: list[Word]) -> tuple[Place, Place]:
        """Two places inside an anchor, near its start and near its end: in pauses, if there are any."""

        def best(pairs: list[tuple[Word, Word]]) -> Place:
            pauses = (pair for pair in pairs if pair[1].span.start - pair[0].span.end >= _PAUSE * self._rate)
            before, after = next(pauses, pairs[0])
            return Place((before.span.end + after.span.start) // 2, after.token)

        pairs = list(pairwise(anchor[_MARGIN_WORDS - 1 : 1 - _MARGIN_WORDS]))
        return best(pairs[:2]), best(pairs[:1:-1][:12])

    def _between(self, at: Place, end: Place) -> Iterator[Piece]:
        """Frames and tokens with no anchor. If they are many, each window's best path has to do."""
        while end.frame - at.frame > self._longest:
            window = self._window(at.frame, at.frame + self._window_frames)
            numbers = range(at.token, min(end.token, self._ahead(at.token, window).stop))
            piece, stop = self._open_ended(window, numbers), at
            if piece is None or piece.poor:
                piece = self._flexible(window, numbers, open_end=True)
            limit = window.end - self._window_frames // 4
            for run in runs_of(piece):
                skipped = run[0].token - stop.token
                if skipped and sum(word.ratio for word in run) < _ANCHOR_RATIO / 2 + _SKIPPED_RATIO * skipped:
                    break
                for word in run:
                    if word.span.start < limit and (word.span.end < window.end or stop.token == at.token):
                        stop = Place(word.span.end, word.token + 1)
            yield self._mended(piece.within(at.frame, stop.frame), at, stop)
            if stop == at:
                stop = Place(limit, at.token)
                yield piece.within(at.frame, min([limit, *(word.span.start for word in piece.words)]))
            at = stop
        if end.frame > at.frame:
            yield self._closed(at, end)

    def _closed(self, at: Place, end: Place) -> Piece:
        """With both ends known. Of more tokens than could be said, those in the middle are left out."""
        window, numbers = self._window(at.frame, end.frame), list(range(at.token, end.token))
        tokens, count = (
            self._tokens[at.token : end.token],
            self._reach(at.token, len(window.frames)) - at.token,
        )
        if 2 * count < len(numbers):
            return self._mended(self._flexible(window, numbers[:count] + numbers[-count:]), at, end)
        forced = self._aligner.forced(window, tokens, at.token)
        if isinstance(forced, Piece) and not forced.poor:
            return forced
        piece = self._mended(self._flexible(window, numbers), at, end)
        if isinstance(forced, Piece) and len(piece.words) == len(tokens):
            covered = sum(self.sound[span.start : span.end].sum() for span in piece.phones)
            if self.sound[at.frame : end.frame].sum() - covered < LEAST_SOUND * self._rate:
                return forced
        return piece

    def _mended(self, piece: Piece, at: Place, end: Place) -> Piece:
        """Where unspoken words face untranscribed speech, they may be those words, poorly said or spelt."""
        words, phones, states, *_ = self._without_chance_matches(piece, at, end)
        befores = [at, *(Place(word.span.end, word.token + 1) for word in words)]
        afters = [*(Place(word.span.start, word.token) for word in words), end]
        for before, after in zip(befores, afters, strict=True):
            count, sound = after.token - before.token, self.sound[before.frame : after.frame].sum()
            if not count or sound < 0.1 * self._rate * count:
                continue
            tokens = self._tokens[before.token : after.token]
            forced = self._aligner.forced(self._window(before.frame, after.frame), tokens, before.token)
            if isinstance(forced, Failure):
                continue
            fit = sum(word.ratio for word in forced.words) >= _POOR_RATIO * sound
            if (fit or count <= 3) and sound <= self._rate * (count + 0.5):
                words = sorted(words + forced.words)
                phones, states = (
                    sorted(
                        [s for s in old if not before.frame <= s.start < after.frame] + new,
                        key=lambda s: s.start,
                    )
                    for old, new in ((phones, forced.phones), (states, forced.states))
                )
        return Piece(words, phones, states, piece.score)

    def _without_chance_matches(self, piece: Piece, at: Place, end: Place) -> Piece:
        """Less the weak runs that have untranscribed speech on both sides, and unspoken text on either."""
        runs, chance = runs_of(piece), []
        befores = [at, *(Place(run[-1].span.end, run[-1].token + 1) for run in runs)]
        afters = [*(Place(run[0].span.start, run[0].token) for run in runs), end]
        gaps = [
            (self.sound[a.frame : b.frame].sum(), b.token - a.token)
            for a, b in zip(befores, afters, strict=True)
        ]
        for run, sides in zip(runs, pairwise(gaps), strict=False):
            sounds, skipped = zip(*sides, strict=True)
            if (
                min(sounds) >= LEAST_SOUND * self._rate
                and any(skipped)
                and sum(w.ratio for w in run) < _CHANCE_RATIO
            ):
                chance.append((run[0].span.start, run[-1].span.end))
        return piece.without(chance)

    def _fits(self, at: Place, end: Place) -> bool:
        frames = end.frame - at.frame
        return frames <= self._longest and end.token <= self._reach(at.token, frames)

    def _reach(self, token: int, frames: float) -> int:
        """The token after the last that so many frames could hold, from `token` on."""
        return min(len(self._tokens), bisect_left(self._least_frames, self._least_frames[token] + frames) + 1)

    @cached_property
    def _least_frames(self) -> list[int]:
        return list(
            accumulate((self._aligner.min_frames(token.readings) for token in self._tokens), initial=0)
        )

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._aligner.model, self._aligner.lexicon, self._tokens)

    def _window(self, start: int, end: int) -> Window:
        projection, frames = self._aligner.model.projection, self._frames
        if projection is None:
            own = frames[start:end]
        else:
            own = (
                projection.apply(frames)
                if end - start == len(frames)
                else projection.apply_to_block(frames, slice(start, end))
            )
        release(frames)
        return Window(own, start, self._aligner.filler, self._cost)


def _is_covered(piece: Piece, start: int, end: int) -> bool:
    return sum(span.end - span.start for span in piece.within(start, end).phones) == end - start


def _extend(phones: list[Span], more: list[Span], silence: str | None) -> None:
    """Add the next piece's phones. A pause that the cut divided becomes one again."""
    if (
        phones
        and more
        and (phones[-1].label, more[0].label, phones[-1].end) == (silence, silence, more[0].start)
    ):
        phones[-1] = phones[-1]._replace(end=more[0].end, score=phones[-1].score + more[0].score)
        more = more[1:]
    phones += more


def runs_of(piece: Piece) -> list[list[Word]]:
    """The words, divided wherever one is left out or the filler comes between."""
    holes = [b.start for a, b in pairwise(piece.phones) if a.end < b.start]
    runs: list[list[Word]] = []
    last = None
    for word in piece.words:
        place = word.token, bisect_left(holes, word.span.start + 1)
        if last != (place[0] - 1, place[1]):
            runs.append([])
        runs[-1].append(word)
        last = place
    return runs
