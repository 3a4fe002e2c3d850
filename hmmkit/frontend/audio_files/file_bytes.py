"""An open file's bytes, by offset."""

import os
import re
from collections.abc import Iterator
from typing import IO

_HEAD = 1 << 15  # bytes read at first, which for a word is the whole file
_BLOCK = 1 << 20
_LONGEST_MATCH = 16


class FileBytes:
    """`file` must be unbuffered, because libraries move its descriptor's position.

    Two openings of an unchanged file are equal, so what takes a whole pass to learn of it can be cached.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.status = file, os.fstat(file.fileno())
        self.size = self.status.st_size
        file.seek(0)
        self.head = file.read(min(self.size, _HEAD))

    @property
    def identity(self) -> tuple[int, ...]:
        status = self.status
        return (
            status.st_dev,
            status.st_ino,
            self.size,
            status.st_mtime_ns,
            status.st_ctime_ns,
            hash(self.head),
        )

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FileBytes) and self.identity == other.identity

    def at(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes."""
        end = min(offset + count, self.size)
        if end <= len(self.head) or end <= offset:
            return self.head[offset:end]
        self.file.seek(offset)
        return self.file.read(end - offset)

    def find_all(self, pattern: re.Pattern[bytes], start: int = 0) -> list[int]:
        """The offsets at which a short pattern matches."""
        return [
            at + found.start()
            for at in range(start, self.size, _BLOCK)
            for found in pattern.finditer(self.at(at, _BLOCK + _LONGEST_MATCH))
            if found.start() < _BLOCK
        ]

    def blocks(self, span: range) -> Iterator[bytes]:
        return (self.at(at, min(_BLOCK, span.stop - at)) for at in span[::_BLOCK])
