"""Audio that can only be decoded from its start. It is decoded once, and kept for its other segments."""

import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from hmmkit.frontend.audio_files.source import AudioBlock, AudioInfo, FormatError, Source

MAX_DECODED_BYTES = 8 << 30  # six hours of stereo at 48 kHz
_IN_MEMORY_BYTES = 1 << 21
_KEPT_FILES, _KEPT_BYTES = 16, 2 << 30


def decoded(blocks: Iterable[AudioBlock]) -> Source:
    """The blocks end to end, in a temporary file unless they are few."""
    file, lock = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES), threading.Lock()  # noqa: SIM115
    form, fault = None, ""

    def read(first: int, count: int) -> np.ndarray:
        samples = np.empty((max(0, min(count, info.length - first)), info.channels), np.float32)
        with lock:
            file.seek(4 * first * info.channels)
            file.readinto(samples.data)
        return samples

    weakref.finalize(read, file.close)
    for block in blocks:
        form, fault = form or AudioInfo(block.rate, block.samples.shape[1], 0), fault or block.fault
        if (block.rate, block.samples.shape[1]) != (form.rate, form.channels):
            raise FormatError("is files end to end whose rates or channels differ; give them one by one")
        if file.tell() + block.samples.nbytes > MAX_DECODED_BYTES:
            raise FormatError(
                f"decodes to more than {MAX_DECODED_BYTES >> 30} GB; split it, or save it as FLAC"
            )
        try:
            file.write(block.samples.tobytes())
        except OSError as error:
            raise FormatError(
                f"cannot be decoded into a temporary file: {error.strerror}; set TMPDIR to another folder"
            ) from None
    if form is None:
        raise FormatError("corrupt: none of its sound can be decoded; replace or remove it")
    info = AudioInfo(form.rate, form.channels, file.tell() // (4 * form.channels), fault=fault)
    return Source(info, read)


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    source: Source | None = None

    @property
    def size(self) -> int:
        return 4 * self.source.info.length * self.source.info.channels if self.source else 0


class RecentSources:
    """The last few files that were decoded. Threads that want the same file wait for one decoding."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Source]) -> Source:
        with self._lock:
            entries = self._entries
            entry = entries[key] = entries.pop(key, _Entry())
            while len(entries) > _KEPT_FILES or (
                len(entries) > 2 and sum(each.size for each in entries.values()) > _KEPT_BYTES
            ):
                del entries[next(iter(entries))]
        with entry.lock:
            entry.source = entry.source or make()
            return entry.source
