"""An open file's bytes, by offset."""

import os
import re
from collections.abc import Iterator
from typing import IO

_HEAD = 1 << 15  # bytes read at first, which for a word is the whole file
_BLOCK = 1 << 20
_LONGEST_MATCH = 256


class FileBytes:
    """`file` must be unbuffered, because libsndfile shares its descriptor's position.

    Two openings of an unchanged file are equal, so what takes a whole pass to learn of it can be cached.
    """

    def __init__(self, file: IO[bytes]) -> None:
        status = os.fstat(file.fileno())
        file.seek(0)
        self.file, self.size, self.head = file, status.st_size, file.read(_HEAD)
        times = status.st_mtime_ns, status.st_ctime_ns
        self.identity = status.st_dev, status.st_ino, self.size, times, hash(self.head)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FileBytes) and self.identity == other.identity

    def at(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes. The file's position stays as it is."""
        end = min(offset + count, self.size)
        if end <= len(self.head) or end <= offset:
            return self.head[offset:end]
        position = self.file.tell()
        self.file.seek(offset)
        raw = self.file.read(end - offset)
        self.file.seek(position)
        return raw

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


class Reader:
    """The bytes as a file for a library, with `start` in place of the first ones.

    It has a position of its own, and no name by which a format could be guessed.
    """

    def __init__(self, data: FileBytes, start: bytes = b"") -> None:
        self._data, self._start, self._position = data, start, 0

    def read(self, count: int) -> bytes:
        raw = self._start[self._position : self._position + count]
        raw += self._data.at(self._position + len(raw), count - len(raw))
        self._position += len(raw)
        return raw

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._data.size)[whence])
        return self._position

    def tell(self) -> int:
        return self._position
