"""Outputs that are folders, with a file for each utterance or recording."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from hmmkit.errors import InputError

_UNSAFE = re.compile(r'[\x00-\x1f<>:"|?*\\]|^\.')
_LONGEST = 200  # bytes in one part of a path


def file_names(ids: Iterable[str]) -> dict[str, str]:
    """A relative path without extension for each id. None leaves its folder, and no two are alike."""
    names, taken = {}, set()
    for name in dict.fromkeys(ids):
        parts = (_UNSAFE.sub("_", part) for part in name.split("/") if part not in ("", ".", ".."))
        stem = "/".join(part.encode(errors="replace")[:_LONGEST].decode(errors="ignore") for part in parts)
        names[name], copies = stem or "_", 1
        while names[name].casefold() in taken:
            copies += 1
            names[name] = f"{stem}-{copies}"
        taken.add(names[name].casefold())
    return names


def folder_for(path: Path) -> Path:
    """Where the files of several recordings go: OUT_TextGrid for OUT.TextGrid."""
    return path.with_name(f"{path.stem}_{path.suffix[1:]}") if path.suffix and not path.is_dir() else path


def check_folder(folder: Path) -> None:
    """Refuse an output folder that could not be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, but this output is a folder; name another")
    if not folder.parent.is_dir():
        raise InputError(f"{folder}: the folder {folder.parent} does not exist; create it first")
    if not os.access(folder if folder.exists() else folder.parent, os.W_OK):
        raise InputError(f"{folder}: cannot be written; name another output or change its permissions")


def write_folder(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write (relative path, content) pairs. None appears until all are made, and other files stay."""
    from tempfile import TemporaryDirectory

    check_folder(folder)
    near = folder if folder.exists() else folder.parent
    with TemporaryDirectory(".part", ".", near, ignore_cleanup_errors=True) as temporary:
        scratch, names = Path(temporary), list[str]()
        for name, content in files:
            (scratch / str(len(names))).write_bytes(content)
            names.append(name)
        folder.mkdir(exist_ok=True)
        if "corpus.tsv" in names:  # an interrupted run must not leave it to list old and new files
            (folder / "corpus.tsv").unlink(missing_ok=True)
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(scratch / str(number), folder / name)
