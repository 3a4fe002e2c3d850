"""The binary container: a safetensors file that carries its kind, format version and checksum.

The safetensors library vets each header. The bytes are written and mapped here, because the library cannot
stream frames of unknown length, copies each tensor that it reads, and reports a full disk without its errno.
"""

import hashlib
import json
import math
import mmap
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.atomic import atomic_path
from hmmkit.data.migrations import model_version_4
from hmmkit.errors import InputError

KINDS = {
    "features": "a feature archive",
    "codebook": "a codebook",
    "model": "a model",
    "prior": "a prior",
    "statistics": "a statistics file",
    "checkpoint": "a checkpoint",
    "background": "a background model",
    "g2p": "a G2P model",
}

Tensors = Mapping[str, np.ndarray]
Contents = tuple[dict[str, Any], dict[str, np.ndarray]]

# To change a format, raise its version and add here (kind, old version) -> a function that takes
# that version's metadata and tensors to the next's. Keep a file of the old version in tests/released.
MIGRATIONS: dict[tuple[str, int], Callable[[dict[str, Any], dict[str, np.ndarray]], Contents]] = {
    ("model", 1): lambda metadata, tensors: (metadata, tensors),
    ("model", 2): lambda metadata, tensors: (metadata, tensors),
    ("model", 3): model_version_4,
}

BFLOAT16 = np.dtype("V2")  # NumPy has no such type
_KEY = "hmmkit"
_ENVELOPE_BYTES = 256  # at the start of a file; its kind is among them
_CLAIM = re.compile(rb'.{8}\{.*?"%b".*?\\"kind\\":\\"(\w+)\\"' % _KEY.encode(), re.DOTALL)
_DTYPES = {
    "BOOL": np.dtype(bool),
    "BF16": BFLOAT16,
    **{f"F{8 * size}": np.dtype(f"<f{size}") for size in (2, 4, 8)},
    **{f"{code.upper()}{8 * size}": np.dtype(f"<{code}{size}") for code in "iu" for size in (1, 2, 4, 8)},
}
_LEAST_MAPPED_BYTES = 1 << 28 if os.name == "nt" else 0  # Windows cannot replace or delete a mapped file
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}


class ContainerFile(mmap.mmap):
    """A read-only map, which can drop pages and lose nothing."""


@dataclass(frozen=True, eq=False)
class Container:
    """A file's contents. The tensors are read-only views, as a rule of a memory map."""

    metadata: dict[str, Any]
    tensors: dict[str, np.ndarray]
    checksum: str


def fingerprint(metadata: Mapping[str, Any], tensors: Tensors) -> str:
    """The checksum (SHA-256) that a file with these contents would have."""
    digest = hashlib.sha256(_to_json(metadata).encode())
    for name in sorted(tensors):
        tensor = _storable(tensors[name])
        digest.update(_to_json([name, _DTYPE_NAMES[tensor.dtype], tensor.shape]).encode())
        digest.update(tensor.reshape(-1).data)
    return digest.hexdigest()


def write_container(
    path: str | Path, kind: str, version: int, metadata: Mapping[str, Any], tensors: Tensors
) -> None:
    """Write a container atomically. Equal contents give equal bytes."""
    stored = _in_file_order(tensors)
    envelope = {"kind": kind, "version": version, "checksum": fingerprint(metadata, stored)}
    header = _header({**envelope, "metadata": metadata}, stored)
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.write(_padded(header, len(header)))
        file.writelines(tensor.reshape(-1).data for tensor in stored.values())


def stream_container(
    path: str | Path,
    kind: str,
    version: int,
    metadata: Mapping[str, Any],
    blocks: Iterable[np.ndarray],
    index: Callable[[], Tensors],
) -> None:
    """Write a container whose tensor "frames" is the float32 `blocks` [T, D], one held at a time.

    `index()` gives the few other tensors once the blocks are spent. The file's checksum covers only the
    shape of the frames, so that they can be read in part: `index` must hold checksums of their rows.
    """
    name, room = "frames", len(_to_json(_to_json(metadata))) + 2048
    rows = columns = 0
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.write(_padded(b"", room))
        for block in blocks:
            file.write(np.ascontiguousarray(block, "<f4").data)
            rows, columns = rows + len(block), block.shape[1]
        others = _in_file_order(index())
        file.writelines(tensor.reshape(-1).data for tensor in others.values())
        stored = {name: np.broadcast_to(np.float32(0), (rows, columns)), **others}
        checksum = _checksum(metadata, stored, streamed=name)
        envelope = {"kind": kind, "version": version, "checksum": checksum, "streamed": name}
        file.seek(0)
        file.write(_padded(_header({**envelope, "metadata": metadata}, stored), room))


def container_kind(path: str | Path) -> str | None:
    """The kind that a file claims to be, even a truncated one, or None if it is not a container."""
    try:
        if not os.path.isfile(path):
            return None  # reading a pipe would use it up
        with open(path, "rb") as file:
            return claimed_kind(file.read(_ENVELOPE_BYTES))
    except OSError:
        return None


def claimed_kind(start: bytes) -> str | None:
    """The same, from the bytes with which a file starts."""
    found = _CLAIM.match(start[:_ENVELOPE_BYTES])
    return kind if found and (kind := found[1].decode()) in KINDS else None


def read_container(path: str | Path, kind: str, version: int) -> Container:
    """Open a container of this kind, migrated up to `version`, the newest that the caller knows."""
    with well_formed(path):
        notes, tensors = _opened(Path(path), kind)
        envelope = json.loads(notes[_KEY])
        found, metadata = envelope["version"], envelope["metadata"]
        if found > version:
            raise InputError(
                f"{path}: has format version {found}, newer than the {version} that this hmmkit reads; "
                "upgrade hmmkit"
            )
        if _checksum(metadata, tensors, envelope.get("streamed")) != envelope["checksum"]:
            raise InputError(f"{path}: was altered or damaged (wrong checksum); copy or make it again")
        for old in range(found, version):
            if (kind, old) not in MIGRATIONS:
                raise InputError(f"{path}: has format version {old}, which cannot be read; make it again")
            metadata, tensors = MIGRATIONS[kind, old](metadata, tensors)
        return Container(metadata, tensors, envelope["checksum"])


@contextmanager
def well_formed(path: str | Path) -> Iterator[None]:
    """Blame the file for what goes wrong while objects are built from its contents."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: is damaged ({detail:.200}); copy or make it again") from None


def _to_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.generic | np.ndarray):
            return item.tolist()
        if isinstance(item, Mapping):
            return dict(item)
        return os.fspath(item)

    return json.dumps(value, separators=(",", ":"), default=plain)


def _storable(tensor: np.ndarray) -> np.ndarray:
    tensor = np.asarray(tensor)
    return np.asarray(tensor, tensor.dtype.newbyteorder("<"), order="C")


def _in_file_order(tensors: Tensors) -> dict[str, np.ndarray]:
    """Widest items first, which keeps every tensor aligned without gaps."""
    stored = {name: _storable(tensor) for name, tensor in tensors.items()}
    return dict(sorted(stored.items(), key=lambda item: (-item[1].itemsize, item[0])))


def _checksum(metadata: Mapping[str, Any], tensors: Tensors, streamed: str | None) -> str:
    if streamed is not None:
        tensors = {**tensors, streamed: np.array(tensors[streamed].shape, np.int64)}
    return fingerprint(metadata, tensors)


def _header(envelope: Mapping[str, Any], tensors: Tensors) -> bytes:
    header: dict[str, Any] = {"__metadata__": {_KEY: _to_json(envelope)}}
    offset = 0
    for name, tensor in tensors.items():
        span = [offset, offset + tensor.nbytes]
        header[name] = {"dtype": _DTYPE_NAMES[tensor.dtype], "shape": tensor.shape, "data_offsets": span}
        offset = span[1]
    return _to_json(header).encode()


def _padded(header: bytes, room: int) -> bytes:
    """The header after its length, filled with spaces so that the data starts on a 64-byte boundary."""
    assert len(header) <= room
    room += -(room + 8) % 64
    return room.to_bytes(8, "little") + header.ljust(room)


def _opened(path: Path, kind: str) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not {KINDS[kind]}")
        if path.stat().st_size == 0:
            raise InputError(f"{path}: is empty, or a pipe; give a file that holds {KINDS[kind]}")
        with open(path, "rb") as file:
            found = claimed_kind(file.read(_ENVELOPE_BYTES))
        if found != kind:
            what = f"is {KINDS[found]}, not" if found else "is not"
            raise InputError(f"{path}: {what} {KINDS[kind]} of hmmkit's; check the order of the arguments")
        return map_safetensors(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def map_safetensors(path: Path) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The metadata and read-only tensors of any safetensors file."""
    from safetensors import SafetensorError, safe_open

    try:
        with open(path, "rb") as file, safe_open(path, "numpy"):
            allow_open_files(file.fileno())
            if path.stat().st_size < _LEAST_MAPPED_BYTES:
                data = memoryview(file.read())
            else:
                data = memoryview(ContainerFile(file.fileno(), 0, access=mmap.ACCESS_READ))
    except SafetensorError:
        raise InputError(f"{path}: is truncated or damaged; copy or make it again") from None
    start = 8 + int.from_bytes(data[:8], "little")
    header, tensors = json.loads(bytes(data[8:start])), {}
    notes = header.pop("__metadata__", {})
    for name, entry in header.items():
        shape, offset = entry["shape"], start + entry["data_offsets"][0]
        tensor = np.frombuffer(data, _DTYPES[entry["dtype"]], math.prod(shape), offset)
        tensors[name] = (tensor if tensor.flags.aligned else tensor.copy()).reshape(shape)
    return notes, tensors


def allow_open_files(descriptor: int) -> None:
    """Each map holds a file open, and a thousand shards would pass the usual soft limit."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit
        import resource

        next_free = os.dup(descriptor)
        os.close(next_free)
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < soft < next_free + 64:
            wanted = 2 * soft if hard == resource.RLIM_INFINITY else min(2 * soft, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
