"""NumPy's `.npy` and `.npz` files, as frames. Nothing is ever unpickled."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from hmmkit.data.atomic import atomic_path
from hmmkit.errors import InputError
from hmmkit.frontend.settings import MAX_DIMENSION

MAX_ARRAY_BYTES = 1 << 30
_MAX_HEADER_BYTES = 4096
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)


def read_npy(path: Path) -> np.ndarray:
    """Frames, float32 [T, D]. An array with one axis has one value in a frame."""
    with open(path, "rb") as file:
        return _read_array(file, path.stat().st_size, str(path))


def npz_names(path: Path) -> list[str]:
    """The names of an archive's arrays."""
    with open_npz(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def open_npz(path: Path) -> zipfile.ZipFile:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        return zipfile.ZipFile(path)
    except _ZIP_ERRORS:
        raise InputError(f"{path}: is truncated or not a .npz file; save it with numpy.savez") from None


def read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The frames of the array of that name, or of the only one."""
    name = archive.filelist[0].filename.removesuffix(".npy") if len(archive.filelist) == 1 else name
    place = f"{archive.filename}: '{name}'"
    try:
        member = archive.getinfo(f"{name}.npy")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("NumPy has no such compression")
        with archive.open(member) as file:
            return _read_array(file, member.file_size, place)
    except (KeyError, *_ZIP_ERRORS):
        raise InputError(f"{place}: is damaged or not an array; save it with numpy.savez") from None


def write_npz(path: str | Path, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
    """As `numpy.savez`, but as a stream, with any names and no timestamps."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, frames in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as file:
                npy.write_array(file, frames)


def _read_array(file: IO[bytes], size: int, place: str) -> np.ndarray:
    """NumPy allocates whatever a header claims, so the claim is checked first."""
    head = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    try:
        first = npy.read_magic(head) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(head)
        if dtype.kind not in "fiub":
            raise InputError(f"{place}: holds {dtype.name}, not real numbers; save an array of floats")
        if len(shape) not in (1, 2) or not 0 < (width := math.prod(shape[1:])) <= MAX_DIMENSION:
            raise InputError(
                f"{place}: has the shape {shape!s:.60}; save (frames, 1 to {MAX_DIMENSION} values)"
            )
        if (claimed := math.prod(shape) * dtype.itemsize) > MAX_ARRAY_BYTES:
            raise InputError(f"{place}: claims more than {MAX_ARRAY_BYTES >> 20} MB; split the sequence")
        if claimed != size - head.tell():
            raise InputError(f"{place}: is truncated: its header does not fit its size; save it again")
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, MemoryError, OverflowError):
        raise InputError(f"{place}: is not a NumPy array; save it with numpy.save, or rename it") from None
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(array.reshape(-1, width), np.float32)
