"""Arrays as long as the speech. Large ones live in temporary files, so memory does not grow with them."""

import logging
import math
import mmap
import os
import tempfile
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain
from weakref import WeakSet

import numpy as np

from hmmkit.data.container import ContainerFile, allow_open_files

log = logging.getLogger(__name__)

_LARGE_BYTES = 1 << 25  # nine minutes of audio at 16 kHz
_BLOCK_BYTES = 1 << 22
_COLLECTED_BYTES = 1 << 27  # over two hours of cepstra
_RESIDENT_BYTES = 1 << 26  # of mapped rows, that are read before their pages are dropped
_CAN_DROP = hasattr(mmap, "MADV_DONTNEED")


class _ScratchFile(mmap.mmap):
    """A shared map of a file with no name. Unlike a caller's own map, it can drop pages and lose nothing."""


class _ResidentPages:
    """Counts the bytes read from maps, and drops their pages each time that they pass `_RESIDENT_BYTES`."""

    def __init__(self) -> None:
        self._maps, self._bytes, self._lock = WeakSet[mmap.mmap](), 0, threading.Lock()

    def note(self, file: mmap.mmap, size: int) -> None:
        with self._lock:
            self._maps.add(file)
            self._bytes += size
            if self._bytes > _RESIDENT_BYTES and _CAN_DROP:
                for each in self._maps:
                    each.madvise(mmap.MADV_DONTNEED)
                self._maps, self._bytes = WeakSet([file]), size


_resident = _ResidentPages()


def read_rows(array: np.ndarray, start: int, end: int) -> np.ndarray:
    """Some rows of an array. If it maps a file of ours, the rows that were read long ago leave the memory."""
    rows = array[start:end]
    if isinstance(file := _file_of(array), _ScratchFile | ContainerFile):
        _resident.note(file, rows.nbytes)
    return rows


def scratch_array(*shape: int) -> np.ndarray:
    """An uninitialised float32 array. A large one is in a temporary file, where the system allows it."""
    size = 4 * math.prod(shape)
    if size > _LARGE_BYTES and hasattr(os, "posix_fallocate"):
        try:
            with tempfile.TemporaryFile() as file:
                allow_open_files(file.fileno())
                os.posix_fallocate(file.fileno(), 0, size)  # or else a full disk would kill the process later
                return np.ndarray(shape, np.float32, _ScratchFile(file.fileno(), size))
        except OSError as error:
            log.info("Keeping %d MB in memory, not in a temporary file: %s", size >> 20, error.strerror)
    return np.empty(shape, np.float32)


def release(*arrays: np.ndarray) -> None:
    """Free the memory of any of these that are in temporary files. They are read back when next used."""
    for array in arrays:
        if isinstance(file := _file_of(array), _ScratchFile) and _CAN_DROP:
            file.madvise(mmap.MADV_DONTNEED)


def row_blocks(array: np.ndarray, *others: np.ndarray, rows: int | None = None) -> Iterator[slice]:
    """Slices that cover an array's rows, a few megabytes at a time. All are released after each."""
    rows = rows or max(1, _BLOCK_BYTES // max(1, array[:1].nbytes))
    for start in range(0, len(array), rows):
        yield slice(start, min(start + rows, len(array)))
        release(array, *others)


def row_mean(array: np.ndarray) -> np.ndarray:
    """The mean of the rows, in float64."""
    return np.sum([array[block].sum(axis=0, dtype=float) for block in row_blocks(array)], axis=0) / len(array)


def concatenated(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Float32 arrays end to end, which may be made as they are taken. A single array is not copied.

    Once one is large, or all pass `_COLLECTED_BYTES`, they go to a temporary file as they come.
    """
    arrays, held, size, largest = iter(arrays), deque[np.ndarray](), 0, 0
    for array in arrays:
        held.append(array)
        size, largest = size + array.nbytes, max(largest, array.nbytes)
        if len(held) > 1 and (size > _COLLECTED_BYTES or largest > _LARGE_BYTES):
            every = chain((held.popleft() for _ in range(len(held))), arrays)
            mapped = _spooled(each[block].tobytes() for each in every for block in row_blocks(each))
            return np.ndarray(len(mapped) // 4, np.float32, mapped).reshape(-1, *array.shape[1:])
    if not held:
        return np.zeros((0, 0), np.float32)
    return held[0].view() if len(held) == 1 else np.concatenate(held)


def spilled(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The same arrays, moved to one temporary file."""
    mapped = _spooled(array.tobytes() + bytes(-array.nbytes % 8) for array in arrays.values())
    starts = accumulate((-(-array.nbytes // 8) * 8 for array in arrays.values()), initial=0)
    pairs = zip(arrays.items(), starts, strict=False)
    return {name: np.ndarray(array.shape, array.dtype, mapped, start) for (name, array), start in pairs}


def _spooled(pieces: Iterable[bytes]) -> _ScratchFile:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        allow_open_files(file.fileno())
        return _ScratchFile(file.fileno(), 0)


def _file_of(array: np.ndarray) -> object:
    """What holds the array's bytes, which for a map is the file."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner.obj if isinstance(owner, memoryview) else owner
