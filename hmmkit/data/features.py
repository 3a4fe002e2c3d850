"""Utterances with their frames: a view of one or more archives, or of arrays in memory."""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.archive import NO_FRAMES, Archive, Item, checked_items, open_archive, utterance_keys
from hmmkit.data.scratch import concatenated, read_rows
from hmmkit.data.shards import Shard, marked, shard_indices
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import refuse
from hmmkit.failures import Failure

Indices = Sequence[int] | np.ndarray


@dataclass(frozen=True, eq=False)
class _Memory:
    """Frames in memory, laid out as an `Archive` lays them out."""

    frames: np.ndarray
    offsets: np.ndarray
    utterances: tuple[Utterance, ...]
    failures: tuple[Failure | None, ...]

    @cached_property
    def checksums(self) -> np.ndarray:
        spans = zip(self.offsets[:-1], self.offsets[1:], strict=True)
        return np.array([zlib.crc32(read_rows(self.frames, a, b).data) for a, b in spans], np.uint32)

    @cached_property
    def keys(self) -> np.ndarray:
        return utterance_keys(self.utterances)

    def utterance(self, row: int) -> Utterance:
        return self.utterances[row]

    def failure(self, row: int) -> Failure:
        return self.failures[row] or NO_FRAMES


@dataclass(frozen=True, eq=False)
class _Rows(Sequence[Utterance]):
    """The utterances at some rows of some stores, fetched when they are used."""

    stores: tuple[Archive | _Memory, ...]
    store_of: np.ndarray  # [N], into stores
    row_of: np.ndarray  # [N], within that store

    def __len__(self) -> int:
        return len(self.row_of)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self.take(index))
        return self.stores[self.store_of[index]].utterance(int(self.row_of[index]))

    def __iter__(self) -> Iterator[Utterance]:
        for store, row in zip(self.store_of.tolist(), self.row_of.tolist(), strict=True):
            yield self.stores[store].utterance(row)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def take(self, indices: np.ndarray | slice) -> "_Rows":
        return _Rows(self.stores, self.store_of[indices], self.row_of[indices])

    def frames(self, first: int, last: int) -> np.ndarray:
        """Those of the utterances from `first` to `last`, which adjoin in one store."""
        store, row_of = self.stores[self.store_of[first]], self.row_of
        return read_rows(store.frames, store.offsets[row_of[first]], store.offsets[row_of[last] + 1])

    def gather(self, column: str, out: np.ndarray) -> np.ndarray:
        """Fill `out` [N, ...] from the array of that name in each store."""
        for store, here in self.by_store():
            out[here] = getattr(store, column)[self.row_of[here]]
        return out

    def by_store(self) -> Iterator[tuple[Archive | _Memory, np.ndarray]]:
        """Each store, with the indices of its utterances."""
        order = np.argsort(self.store_of, kind="stable")
        ends = np.cumsum(np.bincount(self.store_of, minlength=len(self.stores)))
        return zip(self.stores, np.split(order, ends[:-1]), strict=False)


@dataclass(frozen=True, eq=False)
class Features:
    """Utterances and their frames. Selecting and joining copy no frames, and nor does pickling archives."""

    name: str  # for messages
    front_end: dict[str, Any]
    dimension: int  # 0 if no utterance has frames
    shard: Shard | None
    lengths: np.ndarray  # int64 [N], 0 for an utterance that failed
    _rows: _Rows = field(repr=False)
    _replaced: tuple[Utterance, ...] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def utterances(self) -> Sequence[Utterance]:
        return self._rows if self._replaced is None else self._replaced

    @cached_property
    def failures(self) -> Mapping[str, Failure]:
        """Why each utterance without frames has none, by id."""
        rows = self._rows
        return {
            self.utterances[i].id: rows.stores[rows.store_of[i]].failure(int(rows.row_of[i]))
            for i in np.flatnonzero(self.lengths == 0).tolist()
        }

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the front end and these ids, texts and frames, wherever they are stored."""
        digest = hashlib.sha256(json.dumps(self.front_end, sort_keys=True).encode())
        checksums = self._rows.gather("checksums", np.empty(len(self), np.uint32))
        for column in (self.lengths, checksums, self._keys()):
            digest.update(column.tobytes())
        return digest.hexdigest()

    def frames(self, index: int) -> np.ndarray:
        """One utterance's frames, float32 [T, D], as a read-only view."""
        frames = self._rows.frames(index, index)
        return frames.reshape(len(frames), self.dimension)

    def stack(self, indices: Indices) -> np.ndarray:
        """These utterances' frames, C-contiguous float32 [sum T, D]; a read-only view if they adjoin."""
        chosen = np.asarray(indices, np.int64)
        rows = self._rows.take(chosen[self.lengths[chosen] > 0])
        if not len(rows):
            return np.zeros((0, self.dimension), np.float32)
        breaks = np.flatnonzero((np.diff(rows.store_of) != 0) | (np.diff(rows.row_of) != 1)) + 1
        runs = [rows.frames(first, stop - 1) for first, stop in pairwise([0, *breaks.tolist(), len(rows)])]
        return runs[0] if len(runs) == 1 else np.concatenate(runs)

    def take(self, indices: Indices) -> "Features":
        """These utterances, in this order."""
        chosen = np.asarray(indices, np.int64)
        replaced = None if self._replaced is None else tuple(self._replaced[i] for i in chosen.tolist())
        return replace(self, lengths=self.lengths[chosen], _rows=self._rows.take(chosen), _replaced=replaced)

    def cut(self, shard: Shard) -> "Features":
        """One shard of these utterances. It can be joined only with shards of the same ones."""
        part = self.take(shard_indices(self.lengths, *shard))
        return replace(part, shard=marked(shard, self.fingerprint))

    def detached(self) -> "Features":
        """The same, to be sent to a worker: it names only the archives, or holds only the frames, it uses."""
        used, store_of = np.unique(self._rows.store_of, return_inverse=True)
        stores = tuple(self._rows.stores[number] for number in used)
        if all(isinstance(store, Archive) for store in stores):
            return replace(self, _rows=_Rows(stores, store_of, self._rows.row_of))
        arrays = (frames for _, frames in self.items())
        return features_in_memory(self.utterances, arrays, self.front_end, name=self.name, shard=self.shard)

    def with_utterances(self, utterances: Iterable[Utterance]) -> "Features":
        """The same frames under other descriptions, such as new transcripts."""
        replaced = tuple(utterances)
        if len(replaced) != len(self):
            raise ValueError(f"{len(replaced)} utterances for the frames of {len(self)}")
        return replace(self, _replaced=replaced)

    def items(self) -> Iterator[Item]:
        """Each utterance with its frames or its failure, as `write_features` takes them."""
        for index, utterance in enumerate(self.utterances):
            yield utterance, self.frames(index) if self.lengths[index] else self.failures[utterance.id]

    def verify(self) -> None:
        """Refuse altered frames. Only these utterances are read, and each only once."""
        for store, here in self._rows.by_store():
            if isinstance(store, Archive):
                store.verify(self._rows.row_of[here])

    def _keys(self) -> np.ndarray:
        if self._replaced is not None:
            return utterance_keys(self._replaced)
        return self._rows.gather("keys", np.empty((len(self), 2), np.uint64))


def read_features(path: str | Path) -> Features:
    """Open an archive by memory map. Select from it, then call `verify` before using its frames."""
    archive = open_archive(path)
    return _whole(archive, archive.name, archive.front_end, archive.shard)


def features_in_memory(
    utterances: Iterable[Utterance],
    arrays: Iterable[np.ndarray | Failure],
    front_end: dict[str, Any],
    *,
    name: str = "the features",
    shard: Shard | None = None,
) -> Features:
    """Features from an array [T, D], or a failure, for each utterance."""
    utterances = tuple(utterances)
    lengths, reasons = [0], []

    def blocks() -> Iterator[np.ndarray]:
        for _, frames, reason in checked_items(zip(utterances, arrays, strict=True)):
            lengths.append(len(frames))
            reasons.append(reason)
            if len(frames):
                yield frames

    frames = concatenated(blocks())
    frames.flags.writeable = False
    store = _Memory(frames, np.cumsum(lengths, dtype=np.int64), utterances, tuple(reasons))
    return _whole(store, name, json.loads(json.dumps(front_end)), shard)


def join_features(parts: Sequence[Features]) -> Features:
    """The parts one after another. They must share a front end, and no id. See also `check_shards`."""
    first = parts[0]
    if len(parts) == 1:
        return first
    widest = max(parts, key=lambda part: part.dimension)
    problems = []
    for part in parts:
        if difference := front_end_difference(part.front_end, first.front_end):
            problems.append(
                f"{part.name}: has another front end than {first.name} ({difference}); "
                "featurize both with one configuration"
            )
        elif part.dimension not in (0, widest.dimension):
            problems.append(
                f"{part.name}: has {part.dimension} dimensions, but {widest.name} has {widest.dimension}"
            )
    stores = [part._rows.stores for part in parts]
    firsts = accumulate(map(len, stores), initial=0)
    store_of = np.concatenate([part._rows.store_of + at for part, at in zip(parts, firsts, strict=False)])
    rows = _Rows(tuple(chain(*stores)), store_of, np.concatenate([part._rows.row_of for part in parts]))
    name = f"{first.name} and {parts[1].name if len(parts) == 2 else f'{len(parts) - 1} more'}"
    lengths = np.concatenate([part.lengths for part in parts])
    joined = Features(name, first.front_end, widest.dimension, None, lengths, rows)
    if any(part._replaced is not None for part in parts):
        joined = joined.with_utterances(utterance for part in parts for utterance in part.utterances)
    ids = np.concatenate([part._keys()[:, 0] for part in parts])
    _, which, counts = np.unique(ids, return_inverse=True, return_counts=True)
    duplicates = duplicate_ids(joined.utterances[i] for i in np.flatnonzero(counts[which] > 1).tolist())
    if len(duplicates) > 10:  # most likely one archive given twice
        duplicates[10:] = [f"{name}: {len(duplicates) - 10} more duplicate ids"]
    refuse(problems + duplicates)
    return joined


def front_end_difference(a: Mapping[str, Any], b: Mapping[str, Any]) -> str:
    """The settings in which two front ends differ, as in "rate: 8000 against 16000"; "" if none do."""
    left, right = dict(a), dict(b)
    if "checksum" in left and left["checksum"] == right.get("checksum"):  # one encoder, wherever it was found
        left |= {key: right.get(key) for key in ("encoder", "revision")}
    elif "encoder" in (left.get("kind"), right.get("kind")):  # the other settings would only distract
        naming = ["kind", "encoder", "checksum"]
        left, right = ({key: each[key] for key in naming if key in each} for each in (left, right))
    return ", ".join(
        f"{key}: {left.get(key, 'unset')} against {right.get(key, 'unset')}"
        for key in left | right
        if left.get(key) != right.get(key)
    )


def _whole(store: Archive | _Memory, name: str, front_end: dict[str, Any], shard: Shard | None) -> Features:
    lengths = np.diff(store.offsets)
    rows = _Rows((store,), np.zeros(len(lengths), np.int32), np.arange(len(lengths)))
    return Features(name, front_end, store.frames.shape[1], shard, lengths, rows)
