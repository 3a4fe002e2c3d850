"""The layout of a feature archive: all frames in one matrix, and an index with a row for each utterance."""

import hashlib
import json
import os
import re
import zlib
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.audio_paths import relative_namer
from hmmkit.data.channels import foreign_cell
from hmmkit.data.container import read_container, stream_container, well_formed
from hmmkit.data.encoder_folders import without_path
from hmmkit.data.portable_names import id_namer, path_shortener
from hmmkit.data.scratch import read_rows, row_blocks
from hmmkit.data.shards import Shard, as_shard, stored_shard
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.failures import Failure, FailureKind

VERSION = 1
NO_FRAMES = Failure(FailureKind.TOO_SHORT, "it is too short to give a frame")
NOT_FINITE = Failure(FailureKind.CORRUPT_AUDIO, "its features hold NaN or infinity")
# A row's failure is stored as "KIND: MESSAGE". Older archives lack the kind; their messages end so.
_ENDINGS_WITHOUT_KIND = {
    FailureKind.TOO_SHORT: r"too short (for one|to give a) frame$",
    FailureKind.MISSING_AUDIO: r"(no such audio file|no such file|has no audio|has no file)$",
    FailureKind.EMPTY_AUDIO: r"is empty$",
    FailureKind.BAD_SEGMENT: r"is not within its \S+ s$",
}
_CACHED_ROWS = 5000  # beyond these, rows are parsed at each use, so that memory stays flat

Item = tuple[Utterance, np.ndarray | Failure]  # the frames, or why there are none


@dataclass(frozen=True, eq=False)
class Archive:
    """An open `.feats` file. Rows of its table are parsed, and frames checked, only when asked for."""

    name: str
    path: Path
    checksum: str
    front_end: dict[str, Any]
    shard: Shard | None
    frames: np.ndarray  # float32 [sum T, D]
    offsets: np.ndarray  # [N + 1], into frames
    checksums: np.ndarray  # [N], the CRC-32 of each utterance's frames
    keys: np.ndarray  # [N, 2], see `utterance_keys`
    table: np.ndarray  # uint8: a line of JSON for each utterance
    table_offsets: np.ndarray  # [N + 1], into table
    verified: np.ndarray  # bool [N]
    _parsed: dict[int, Utterance] = field(default_factory=dict, init=False, repr=False)

    def utterance(self, row: int) -> Utterance:
        if row in self._parsed:
            return self._parsed[row]
        with well_formed(self.name):
            name, audio, text, start, end, columns, _ = self._row(row)
            if audio is not None:
                folder, file = os.path.split(audio)
                audio = _folder_beside(self.path, folder) / file
            utterance = Utterance(name, audio, text, start, end, columns, f"{self.name}:{row + 1}")
            if utterance.channel and not self._names_channels:
                utterance = replace(utterance, averaged=True)
        if len(self._parsed) < _CACHED_ROWS:
            self._parsed[row] = utterance
        return utterance

    @cached_property
    def _names_channels(self) -> bool:
        cells = set(re.findall(rb'[{,]"channel":"((?:[^"\\]|\\.)*)"', self.table.data))
        return foreign_cell(cell.decode() for cell in cells) is None

    def failure(self, row: int) -> Failure:
        with well_formed(self.name):
            stored = self._row(row)[6] or NO_FRAMES.message
            kind, _, message = stored.partition(": ")
            if kind in list(FailureKind):
                return Failure(FailureKind(kind), message)
            kinds = (kind for kind, ending in _ENDINGS_WITHOUT_KIND.items() if re.search(ending, stored))
            return Failure(next(kinds, FailureKind.CORRUPT_AUDIO), stored)

    def verify(self, rows: np.ndarray) -> None:
        """Refuse the archive if the frames of any of these rows have changed since it was written."""
        rows = rows[~self.verified[rows]]
        spans = zip(self.offsets[rows].tolist(), self.offsets[rows + 1].tolist(), strict=True)
        found = np.fromiter((zlib.crc32(read_rows(self.frames, *span).data) for span in spans), np.uint32)
        altered = rows[found != self.checksums[rows]]
        if len(altered):
            raise InputError(
                f"{self.name}: was altered or damaged (wrong checksum for the frames of "
                f"'{self.utterance(int(altered[0])).id}'); copy or make it again"
            )
        self.verified[rows] = True

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a path, so that a remote worker maps the file and is not sent its frames."""
        return _reopen, (self.path, self.checksum)

    def _row(self, row: int) -> list[Any]:
        start, end = self.table_offsets[row : row + 2].tolist()
        return json.loads(str(self.table.data[start:end], "utf-8"))


def utterance_keys(utterances: Sequence[Utterance]) -> np.ndarray:
    """Hashes of each id and text, uint64 [N, 2], by which corpora are compared without parsing them."""
    return np.frombuffer(b"".join(map(_key, utterances)), "<u8").reshape(-1, 2)


def open_archive(path: str | Path) -> Archive:
    """Map an archive and check its index. The frames are not read."""
    container = read_container(path, "features", VERSION)
    with well_formed(path):
        tensors = container.tensors
        frames, count = tensors["frames"], len(tensors["checksums"])
        if frames.dtype != np.float32 or frames.ndim != 2 or tensors["keys"].shape != (count, 2):
            raise ValueError("its frames or keys have the wrong shape")
        for name, indexed in (("offsets", frames), ("table_offsets", tensors["table"])):
            offsets = tensors[name]
            spans = offsets.shape == (count + 1,) and offsets[0] == 0 and offsets[-1] == len(indexed)
            if offsets.dtype != np.int64 or not spans or (offsets[1:] < offsets[:-1]).any():
                raise ValueError(f"its {name} do not fit its data")
        return Archive(
            name=str(path),
            path=Path(os.path.realpath(path)),
            checksum=container.checksum,
            front_end=without_path(container.metadata["front_end"], path),
            shard=as_shard(container.metadata["shard"]),
            verified=np.zeros(count, bool),
            **tensors,
        )


def write_features(
    path: str | Path,
    front_end: dict[str, Any],
    items: Iterable[Item],
    shard: Shard | None = None,
) -> None:
    """Stream each utterance's frames [T, D], or the reason why it has none, to an archive."""
    relative, stored_id, shortened = relative_namer(path), id_namer(path), path_shortener([path])
    offsets, table_offsets, checksums = array("q", [0]), array("q", [0]), array("I")
    table, keys = bytearray(), bytearray()

    def blocks() -> Iterator[np.ndarray]:
        for utterance, frames, failure in checked_items(items):
            audio = None if utterance.audio is None else relative(utterance.audio)
            times = [None if time is None else float(time) for time in (utterance.start, utterance.end)]
            reason = failure and f"{failure.kind}: {shortened(failure.message)}"
            if (name := stored_id(utterance.id)) != utterance.id:
                utterance = replace(utterance, id=name)
            row = [utterance.id, audio, utterance.text, *times, dict(utterance.columns), reason]
            table.extend(json.dumps(row, separators=(",", ":")).encode() + b"\n")
            table_offsets.append(len(table))
            keys.extend(_key(utterance))
            offsets.append(offsets[-1] + len(frames))
            checksums.append(0)
            for block in row_blocks(frames):
                checksums[-1] = zlib.crc32(frames[block].data, checksums[-1])
                yield frames[block]

    def index() -> dict[str, np.ndarray]:
        return {
            "offsets": np.asarray(offsets, np.int64),
            "checksums": np.asarray(checksums, np.uint32),
            "keys": np.frombuffer(keys, "<u8").reshape(-1, 2),
            "table": np.frombuffer(table, np.uint8),
            "table_offsets": np.asarray(table_offsets, np.int64),
        }

    metadata = {"front_end": front_end, "shard": stored_shard(shard)}
    stream_container(path, "features", VERSION, metadata, blocks(), index)


def checked_items(items: Iterable[Item]) -> Iterator[tuple[Utterance, np.ndarray, Failure | None]]:
    """Each utterance's frames as they are stored, or no frames and the reason. A NaN never gets past here."""
    nothing, dimension = np.zeros((0, 0), np.float32), None
    for utterance, item in items:
        if isinstance(item, Failure):
            yield utterance, nothing, item
        elif (frames := np.ascontiguousarray(item, np.float32)).size == 0:
            yield utterance, nothing, NO_FRAMES
        elif not all(np.isfinite(frames[block]).all() for block in row_blocks(frames)):
            yield utterance, nothing, NOT_FINITE
        elif frames.ndim != 2 or dimension not in (None, frames.shape[1]):
            raise InputError(
                f"{utterance.origin or utterance.id}: its features have the shape {frames.shape}, "
                f"not (frames, {dimension or 'dimensions'}); make all the features the same way"
            )
        else:
            dimension = frames.shape[1]
            yield utterance, frames, None


@lru_cache(256)
def _folder_beside(archive: Path, folder: str) -> Path:
    return Path(os.path.normpath(os.path.join(archive, os.pardir, folder)))


def _key(utterance: Utterance) -> bytes:
    parts = (utterance.id, "\0" if utterance.text is None else utterance.text)
    return b"".join(hashlib.blake2b(p.encode(errors="surrogatepass"), digest_size=8).digest() for p in parts)


def _reopen(path: Path, checksum: str) -> Archive:
    if not path.exists():
        raise InputError(f"{path}: a worker cannot see it; keep features on a file system that all share")
    archive = open_archive(path)
    if archive.checksum != checksum:
        raise InputError(f"{path}: has changed since this job began; run the job again")
    return archive
