"""TOML configurations, found by path or by the name under which hmmkit ships them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hmmkit.data.text import read_text
from hmmkit.errors import InputError, suggestion


def shipped_configs(folder: str = "") -> dict[str, Path]:
    """The configurations that come with hmmkit, by name."""
    package = Path(__file__).resolve().parents[1]
    root = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}


def find_config(name_or_path: str | Path, folder: str = "") -> Path:
    """The shipped configuration of that name, or else the file at that path.

    A name wins, so that an output called `mfcc` in the current folder hides nothing.
    """
    shipped = shipped_configs(folder)
    name, path = str(name_or_path), Path(name_or_path)
    if name in shipped:
        return shipped[name]
    if path.exists():
        return path
    raise InputError(
        f"{name}: no such file or configuration{suggestion(name, shipped)}; "
        f"give a file's path or one of: {', '.join(shipped)}"
    )


def read_config(
    name_or_path: str | Path, folder: str = "", encoding: str | None = None
) -> tuple[Path, dict[str, Any]]:
    """A configuration's path and its table."""
    path = find_config(name_or_path, folder)
    try:
        return path, tomllib.loads(read_text(path, encoding))
    except RecursionError:
        raise InputError(f"{path}: its values are nested too deeply") from None
    except ValueError as error:
        line = re.search(r"at line (\d+)", str(error))
        place = f"{path}:{line[1]}" if line else path
        raise InputError(
            f'{place}: not valid TOML: {error}; write lines such as key = 0.5 or key = "text"'
        ) from None


def unknown_keys(table: Mapping[str, Any], allowed: Iterable[str], path: str | Path) -> list[str]:
    """A problem, with its line and a suggestion, for each key of `table` that is not allowed."""
    names = list(allowed)
    return [
        f"{place_of_key(key, path)}: unknown key '{key}'"
        + (suggestion(key.lower(), names) or f"; the keys here are {', '.join(names)}")
        for key in table
        if key not in names
    ]


def place_of_key(key: str, path: str | Path) -> str:
    """The "file:line" that sets a key or opens its table, or the file alone if none is found."""
    try:
        text = read_text(path, "latin-1")
    except InputError:
        return str(path)
    found = re.search(rf"""(?m)^(?:[^#\n]*[\[{{,. \t])?["']?{re.escape(key)}["']?[ \t]*[=.\]]""", text)
    if not found:
        return str(path)
    line = text.count("\n", 0, found.start()) + 1
    return f"{path}:{line}"
