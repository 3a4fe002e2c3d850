"""Aligning what lies between two anchors, where the holes are."""

from collections.abc import Iterator
from itertools import pairwise

from hmmkit.alignment.anchors import ANCHOR_RATIO, SKIPPED_RATIO
from hmmkit.alignment.pieces import LEAST_SOUND, Piece, runs_of
from hmmkit.alignment.recording import Place, Recording
from hmmkit.failures import Failure

_MISSES = 3  # after so many windows of other speech, the rest of a gap is taken to be that too

# In log likelihood over the filler's.
_CHANCE_RATIO = 200.0  # that a word or two of unspoken text may reach in untranscribed speech
_POOR_RATIO = -1.5  # a frame. Words that fit better than this are put in a hole, rather than left out.


def between(recording: Recording, at: Place, end: Place) -> Iterator[Piece]:
    """Frames and tokens with no anchor. If they are many, each window's best path has to do."""
    misses = 0  # windows in a row whose speech is mostly not in the text
    while end.frame - at.frame > recording.longest:
        window = recording.window(at.frame, at.frame + recording.window_frames)
        numbers = range(at.token, min(end.token, recording.ahead(at.token, window).stop))
        piece, stop = recording.open_ended(window, numbers), at
        if piece is None or piece.poor:
            piece = recording.flexible(window, numbers, open_end=True)
        limit = window.end - recording.window_frames // 4
        for run in runs_of(piece):
            skipped = run[0].token - stop.token
            if skipped and sum(word.ratio for word in run) < ANCHOR_RATIO / 2 + SKIPPED_RATIO * skipped:
                break
            for word in run:
                if word.span.start < limit and (word.span.end < window.end or stop.token == at.token):
                    stop = Place(word.span.end, word.token + 1)
        yield _mended(recording, piece.within(at.frame, stop.frame), at, stop)
        if stop == at:
            stop = Place(limit, at.token)
            yield piece.within(at.frame, min([limit, *(word.span.start for word in piece.words)]))
        said = sum(word.span.end - word.span.start for word in piece.words if word.token < stop.token)
        misses = misses + 1 if said < 0.3 * recording.sound[at.frame : stop.frame].sum() else 0
        at = (
            stop._replace(frame=max(stop.frame, end.frame - recording.longest)) if misses == _MISSES else stop
        )
    if end.frame > at.frame:
        yield _closed(recording, at, end)


def _closed(recording: Recording, at: Place, end: Place) -> Piece:
    """With both ends known. Of more tokens than could be said, those in the middle are left out."""
    window, numbers = recording.window(at.frame, end.frame), list(range(at.token, end.token))
    tokens, count = (
        recording.tokens[at.token : end.token],
        recording.reach(at.token, len(window.frames)) - at.token,
    )
    if 2 * count < len(numbers):
        return _mended(recording, recording.flexible(window, numbers[:count] + numbers[-count:]), at, end)
    forced = recording.aligner.forced(window, tokens, at.token)
    if isinstance(forced, Piece) and not forced.poor:
        return forced
    piece = _mended(recording, recording.flexible(window, numbers), at, end)
    if isinstance(forced, Piece) and len(piece.words) == len(tokens):
        covered = sum(recording.sound[span.start : span.end].sum() for span in piece.phones)
        if recording.sound[at.frame : end.frame].sum() - covered < LEAST_SOUND * recording.rate:
            return forced
    return piece


def _mended(recording: Recording, piece: Piece, at: Place, end: Place) -> Piece:
    """Where unspoken words face untranscribed speech, they may be those words, poorly said or spelt."""
    words, phones, states, *_ = _without_chance_matches(recording, piece, at, end)
    befores = [at, *(Place(word.span.end, word.token + 1) for word in words)]
    afters = [*(Place(word.span.start, word.token) for word in words), end]
    for before, after in zip(befores, afters, strict=True):
        count, sound = after.token - before.token, recording.sound[before.frame : after.frame].sum()
        if not count or not 0.1 * recording.rate * count <= sound <= recording.rate * (count + 0.5):
            continue
        tokens = recording.tokens[before.token : after.token]
        forced = recording.aligner.forced(recording.window(before.frame, after.frame), tokens, before.token)
        if isinstance(forced, Failure):
            continue
        fit = sum(word.ratio for word in forced.words) >= _POOR_RATIO * sound
        if fit or count <= 3:
            words = sorted(words + forced.words)
            phones, states = (
                sorted(
                    [s for s in old if not before.frame <= s.start < after.frame] + new,
                    key=lambda s: s.start,
                )
                for old, new in ((phones, forced.phones), (states, forced.states))
            )
    return Piece(words, phones, states, piece.score)


def _without_chance_matches(recording: Recording, piece: Piece, at: Place, end: Place) -> Piece:
    """Less the weak runs that have untranscribed speech on both sides, and unspoken text on either."""
    runs, chance = runs_of(piece), []
    befores = [at, *(Place(run[-1].span.end, run[-1].token + 1) for run in runs)]
    afters = [*(Place(run[0].span.start, run[0].token) for run in runs), end]
    gaps = [
        (recording.sound[a.frame : b.frame].sum(), b.token - a.token)
        for a, b in zip(befores, afters, strict=True)
    ]
    for run, sides in zip(runs, pairwise(gaps), strict=False):
        sounds, skipped = zip(*sides, strict=True)
        if (
            min(sounds) >= LEAST_SOUND * recording.rate
            and any(skipped)
            and sum(w.ratio for w in run) < _CHANCE_RATIO
        ):
            chance.append((run[0].span.start, run[-1].span.end))
    return piece.without(chance)
