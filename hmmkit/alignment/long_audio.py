"""Aligning a recording of any length, from one anchor to the next.

What lies between two anchors is aligned with both of its ends known, so a fault in the text moves no word
beyond them.
"""

from collections.abc import Iterator, Sequence

from hmmkit.alignment.anchors import anchors
from hmmkit.alignment.flexible import LONGEST_PIECE, FlexibleAligner
from hmmkit.alignment.gaps import between
from hmmkit.alignment.pieces import AlignedWord, Piece
from hmmkit.alignment.recording import Place, Recording
from hmmkit.language.normalisation import Token
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection
from hmmkit.progress import Task
from hmmkit.search.paths import Span


def flexibly_aligned(
    aligner: FlexibleAligner, frames: Array, tokens: Sequence[Token], projection: Projection | None = None
) -> tuple[Piece, Array]:
    """A recording's alignment, and its `Recording.sound`.

    If much of both the text and the speech is left over, the cause may be noise or a strange voice. A more
    lenient alignment then takes its place, provided that it leaves little over.
    """
    recording = Recording(aligner, frames, tokens, projection)
    piece = _joined(recording)
    left = len(tokens) - len(piece.words)
    untranscribed = len(frames) - sum(span.end - span.start for span in piece.phones)
    if left > 0.1 * len(tokens) and untranscribed > 0.1 * len(frames):
        second = Recording(aligner, frames, tokens, projection, lenient=True)
        lenient = _joined(second)
        if len(tokens) - len(lenient.words) < left / 2:
            piece, recording = lenient, second
    if sum(word.ratio for word in piece.words) < 0:  # there may be nothing but silence
        for start in range(0, len(frames), recording.longest):
            recording.mark_sound(recording.window(start, min(start + recording.longest, len(frames))))
    return piece, recording.sound


def _joined(recording: Recording) -> Piece:
    """Only the tokens that are said, and only the frames that say them."""
    words: list[AlignedWord] = []
    phones: list[Span] = []
    states: list[Span] = []
    score = 0.0
    with Task("aligning", weight=len(recording.frames) > LONGEST_PIECE * recording.rate) as task:
        for piece in _pieces(recording):
            words += piece.words
            _extend(phones, piece.phones, recording.aligner.model.hmm_set.silence)
            states += piece.states
            score += piece.score
            task.reach(phones[-1].end / len(recording.frames) if phones else 0)
    return Piece(words, phones, states, score)


def _pieces(recording: Recording) -> Iterator[Piece]:
    at = Place(0, 0)
    for anchor in anchors(recording):
        yield from between(recording, at, anchor.start)
        yield anchor.piece
        at = anchor.stop
    yield from between(recording, at, Place(len(recording.frames), len(recording.tokens)))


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
