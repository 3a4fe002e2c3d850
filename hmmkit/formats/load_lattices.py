"""Opens and saves lattices: a folder with an SLF file for each utterance."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hmmkit.data.atomic import write_text
from hmmkit.data.portable_names import id_namer
from hmmkit.data.text import read_text
from hmmkit.errors import InputError, Problems
from hmmkit.formats.audio_folder import files_under
from hmmkit.formats.output_folders import file_names
from hmmkit.progress import tracked

if TYPE_CHECKING:
    from hmmkit.search.lattice import Lattice

_SUFFIXES = (".lat", ".slf", ".lat.gz", ".slf.gz")


def save_lattice(folder: Path, lattice: "Lattice") -> None:
    """Write `folder/ID.lat`. The name depends on the id alone, so shards can share the folder."""
    from hmmkit.formats.htk.slf_lattice import format_lattice

    name, lattice = lattice.utterance, replace(lattice, utterance=id_namer(folder / "_")(lattice.utterance))
    stem = file_names([lattice.utterance])[lattice.utterance]
    if stem != name:  # another id might be changed to the same
        stem += "-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    if not folder.is_dir():
        raise InputError(f"{folder}: is no folder on this machine; workers need one that they all share")
    path = folder / f"{stem}.lat"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; name another folder") from None
    write_text(path, format_lattice(lattice))


def lattice_files(path: Path) -> list[tuple[Path, str]]:
    """The lattices in a folder, or the file itself if it is named as one; each with its name's stem."""
    folder, names = (path, files_under(path)) if os.path.isdir(path) else (path.parent, [path.name])
    return [
        (folder / name, name[: -len(suffix)])
        for name in sorted(names)
        for suffix in _SUFFIXES
        if name.lower().endswith(suffix)
    ]


def load_lattices(paths: Iterable[str | Path], encoding: str | None = None) -> Iterator["Lattice"]:
    """The lattices in these files and folders, one at a time. All their faults are refused at the end."""
    from hmmkit.formats.htk.slf_lattice import parse_lattice

    problems, seen = Problems(), dict[str, Path]()
    for given in map(Path, paths):
        files = lattice_files(given)
        if not files and os.path.isdir(given):
            problems.found.append(f"{given}: holds no .lat or .slf file; make them with decode --lattices")
            continue
        for path, stem in tracked(files, "lattices") if files else [(given, given.stem)]:
            with problems:
                lattice = parse_lattice(read_text(path, encoding), str(path), stem, encoding)
                if (first := seen.setdefault(lattice.utterance, path)) is not path:
                    raise InputError(f"{path}: {first} is for '{lattice.utterance}' too; remove one of them")
                if not problems.found:
                    yield lattice
    problems.refuse()
