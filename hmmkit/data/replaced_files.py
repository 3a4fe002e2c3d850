"""The files that a command is going to replace. Readers ask here, so that none of them is also an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hmmkit.errors import refuse

_replaced: dict[object, Path] = {}


@contextmanager
def replacing(paths: Iterable[Path]) -> Iterator[None]:
    """Within this block, `check_inputs` refuses these files under any of their names."""
    _replaced.update((key, path) for path in paths if (key := identity(path)))
    try:
        yield
    finally:
        _replaced.clear()


def check_inputs(paths: Iterable[Path]) -> None:
    """Refuse to read a file that the command is going to replace."""
    if _replaced:
        refuse(
            f"{output}: is an input{'' if output == path else f' (as {path})'}, and the output would "
            "replace it; name another output"
            for path in paths
            if (output := _replaced.get(identity(path)))
        )


def identity(path: Path) -> object:
    """What all the links to a file, and all the spellings of its path, share. None if there is no file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    # Some drives have no inode numbers.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
