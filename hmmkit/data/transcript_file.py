"""Transcripts in a temporary file, so that memory does not grow with the alignments of a corpus."""

import pickle
import tempfile
import threading
import weakref
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from operator import attrgetter, itemgetter
from typing import Any

from hmmkit.data.labels import Segment, Transcript

_HELD_SEGMENTS = 300_000  # about 70 MB, or two hours of words, phones and states
_SPOOLED_BYTES = 1 << 20
_as_row = attrgetter(*(field.name for field in fields(Segment)))


class TranscriptFile(Sequence[Transcript]):
    """Stands for a tuple of transcripts. Each is read when it is used."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
        self._starts, self._lock = array("q"), threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, transcript: Transcript) -> int:
        """Add one, and give its index."""
        self._starts.append(self._file.seek(0, 2))
        pickle.dump((replace(transcript, segments=()), list(map(_as_row, transcript.segments))), self._file)
        return len(self._starts) - 1

    def in_order(self, indices: Iterable[int]) -> "TranscriptFile":
        """Rearrange them, in place."""
        self._starts = array("q", (self._starts[index] for index in indices))
        return self

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[at] for at in range(len(self))[index])
        with self._lock:
            self._file.seek(self._starts[index])
            bare, rows = pickle.load(self._file)
        return replace(bare, segments=tuple(Segment(*row) for row in rows))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __add__(self, other: Sequence[Transcript]) -> tuple[Transcript, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[Transcript]) -> tuple[Transcript, ...]:
        return (*other, *self)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


def collected_transcripts(placed: Iterable[tuple[int, Transcript]]) -> Sequence[Transcript]:
    """The transcripts, sorted by the places that come with them: a tuple, unless they are too many."""
    rest, first, segments = iter(placed), list[tuple[int, Transcript]](), 0
    while segments <= _HELD_SEGMENTS:
        if (pair := next(rest, None)) is None:
            return tuple(transcript for _, transcript in sorted(first, key=itemgetter(0)))
        first.append(pair)
        segments += len(pair[1].segments)
    file = TranscriptFile()
    indices = {place: file.append(transcript) for place, transcript in first}
    first.clear()
    indices.update((place, file.append(transcript)) for place, transcript in rest)
    return file.in_order(indices[place] for place in sorted(indices))
