"""TOML configurations: finding one by its path or its shipped name, and checking its settings."""

import math
import re
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from hmmkit.data.text import read_text
from hmmkit.errors import InputError, refuse, suggestion

Schema = Mapping[str, Any]  # each key's type, such as `get_type_hints(..., include_extras=True)` gives

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}
_NULLS = (None, "none", "off", "corpus")  # TOML has no null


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
    import tomllib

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


class Allowed(NamedTuple):
    """Annotates a setting. Unlike `msgspec.Meta`, it adds no import to a command that checks no settings."""

    description: str
    low: float = -math.inf
    high: float = math.inf


def between(low: float, high: float, unit: str = "") -> Allowed:
    """The bounds of a number, as in `Annotated[float, between(0, 1, "seconds")]`."""
    return Allowed(f"from {low:g} to {high:g} {unit}".rstrip(), low, high)


def checked(table: Mapping[str, Any], schema: Schema, origin: str | Path) -> dict[str, Any]:
    """The table's values in their types, or one InputError that names each bad key.

    If `origin` is the Path of a TOML file, each problem has its line there too.
    """
    values, problems = {}, []
    for key, value in table.items():
        try:
            values[key] = checked_setting(key, value, schema)
        except ValueError as error:
            problems.append(f"{place_of_key(key, origin) if isinstance(origin, Path) else origin}: {error}")
    refuse(problems)
    return values


def checked_setting(key: str, value: Any, schema: Schema) -> Any:
    """`value` in its type. A ValueError says what is wrong with it or with `key`."""
    import msgspec

    if key not in schema:
        cure = suggestion(key.lower(), schema) or f"; the keys here are {', '.join(schema)}"
        raise ValueError(f"unknown key '{key}'{cure}")
    hint = schema[key]
    if NoneType in get_args(hint):
        if value in _NULLS:
            return None
        hint = get_args(hint)[0]
    try:
        found = msgspec.convert(value, hint, strict=False)
        for allowed in getattr(hint, "__metadata__", ()):
            if isinstance(found, int | float) and not allowed.low <= found <= allowed.high:
                raise ValueError
        if isinstance(found, tuple) and all(map(is_dataclass, found)):  # whose unknown keys msgspec ignores
            for table, item in zip(value, found, strict=True):
                for name in table:
                    checked_setting(name, table[name], type(item).__annotations__)
    except (ValueError, msgspec.ValidationError) as error:
        detail = f" ({error})" if isinstance(value, list | dict) else f", not {value!r:.40}"
        raise ValueError(f"{key} must be {_expected(hint)}{detail}") from None
    return found


def _expected(hint: Any) -> str:
    """A type in words. A list or a table is explained by the `description` of its annotation."""
    parts = get_args(hint)
    if get_origin(hint) is Literal:
        return f"one of {', '.join(parts)}"
    if get_origin(hint) is Annotated:
        return " ".join(filter(None, [_NOUNS.get(parts[0]), parts[1].description]))
    return _NOUNS.get(hint, "of another type")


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
