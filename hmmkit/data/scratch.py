"""Arrays as long as the speech. Large ones live in temporary files, so memory does not grow with them."""

import logging
import math
import mmap
import os
import tempfile
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    rows, owner = array[start:end], _owner(array)
    if isinstance(owner, memoryview):
        owner = owner.obj
    if isinstance(owner, _ScratchFile | ContainerFile):
        _resident.note(owner, rows.nbytes)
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
        if (file := _file_of(array)) is not None and _CAN_DROP:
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


def concatenated(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Float32 arrays end to end, in a temporary file if any is in one. A single array is not copied."""
    if len(arrays) == 1:
        return arrays[0].view()
    if all(_file_of(array) is None for array in arrays):
        return np.concatenate(arrays)
    rest = whole = scratch_array(sum(map(len, arrays)), *arrays[0].shape[1:])
    for array in arrays:
        for block in row_blocks(array, whole):
            rest[block] = array[block]
        rest = rest[len(array) :]
    return whole


def collected(arrays: Iterable[np.ndarray]) -> np.ndarray | None:
    """As `concatenated`, for arrays that are still to be made; None if there are none.

    Once they pass `_COLLECTED_BYTES`, they go to a temporary file as they come.
    """
    arrays, first, size = iter(arrays), deque[np.ndarray](), 0
    while size <= _COLLECTED_BYTES:
        if (array := next(arrays, None)) is None:
            return concatenated(first) if first else None
        first.append(array)
        size += array.nbytes
    if len(first) == 1 and (array := next(arrays, None)) is not None:
        first.append(array)
    if len(first) == 1:
        return first[0].view()
    shape, arrays = first[0].shape[1:], chain((first.popleft() for _ in range(len(first))), arrays)
    mapped = _spooled(array[block].data for array in arrays for block in row_blocks(array))
    return np.ndarray(len(mapped) // 4, np.float32, mapped).reshape(-1, *shape)


def spilled(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The same arrays, moved to one temporary file."""
    mapped = _spooled(array.tobytes() + bytes(-array.nbytes % 8) for array in arrays.values())
    starts = accumulate((-(-array.nbytes // 8) * 8 for array in arrays.values()), initial=0)
    pairs = zip(arrays.items(), starts, strict=False)
    return {name: np.ndarray(array.shape, array.dtype, mapped, start) for (name, array), start in pairs}


def _spooled(pieces: Iterable[bytes | memoryview]) -> _ScratchFile:
    with tempfile.TemporaryFile() as file:
        file.writelines(pieces)
        file.flush()
        allow_open_files(file.fileno())
        return _ScratchFile(file.fileno(), 0)


def _file_of(array: np.ndarray) -> _ScratchFile | None:
    return owner if isinstance(owner := _owner(array), _ScratchFile) else None


def _owner(array: np.ndarray) -> object:
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return owner
