"""The folders in which an encoder's weights have been seen, by their checksum.

A file that people share holds only the folder's name. The path is recorded in the user's cache folder.
A record is a hint: whoever reads the weights checks them.
"""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from hmmkit.data.atomic import atomic_path
from hmmkit.data.cache import cache_folder
from hmmkit.errors import InputError

_seen: dict[tuple[str, Path], None] = {}  # by this process, which may have no cache to write to


def without_path(front_end: Mapping[str, Any], origin: str | Path = "") -> dict[str, Any]:
    """The settings from the file `origin`, with an encoder's absolute path cut to its last part.

    That folder is remembered, and so is one of the encoder's name beside the file.
    """
    name, checksum = front_end.get("encoder"), front_end.get("checksum")
    if not (isinstance(name, str) and isinstance(checksum, str)):
        return dict(front_end)
    written, folder = PureWindowsPath(name), Path(origin).parent / name  # the first takes either slash
    if written.root or os.path.isdir(folder):
        remember_folder(checksum, folder)
    return {**front_end, "encoder": (written.name or "encoder") if written.root else name}


def remember_folder(checksum: str, folder: Path) -> bool:
    """Note where these weights are. False if only this process will know."""
    folder = Path(os.path.abspath(folder))
    _seen[checksum, folder] = None
    if (records := _records(checksum)) is None or not os.path.isdir(folder):
        return False
    record = records / _digest(str(folder))  # one file for each folder, so that jobs need no lock
    with suppress(InputError, OSError):
        if not record.exists():
            records.mkdir(parents=True, exist_ok=True)
            with atomic_path(record) as temporary:
                temporary.write_bytes(os.fsencode(folder))
    return os.path.exists(record)


def known_folders(checksum: str) -> list[Path]:
    """Those that this process has seen, and then those on record."""
    folders = [folder for of, folder in list(_seen) if of == checksum]
    with suppress(OSError):
        for record in sorted(records.glob("[!.]*")) if (records := _records(checksum)) else ():
            folders.append(Path(os.fsdecode(record.read_bytes())))
    return list(dict.fromkeys(folders))


def _records(checksum: str) -> Path | None:
    return (cache := cache_folder()) and cache / "encoders" / _digest(checksum)


def _digest(text: str) -> str:
    """A file name for any text."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:32]
