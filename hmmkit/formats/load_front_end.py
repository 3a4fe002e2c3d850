"""Opens a front end's settings: TOML, an HCopy configuration, hmmkit's own files, and `--set`."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hmmkit.data.config import find_config, place_of_key, read_config, shipped_configs
from hmmkit.data.container import MIGRATIONS, container_kind, read_container, well_formed
from hmmkit.data.text import read_text
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.schema import EXTERNAL_SETTINGS, SETTINGS, checked, checked_setting
from hmmkit.frontend.settings import FrontEnd

_MAX_EXTENDS = 16


def load_front_end(
    name_or_path: str | Path, *, overrides: Sequence[str] = (), encoding: str | None = None
) -> FrontEnd:
    """A front end from a shipped name, a TOML file, an HCopy configuration or a file made with one.

    Each override is a setting such as "normalise=none", with its value in TOML or as a bare word.
    """
    changes = dict(map(parse_override, overrides))
    settings, origin = read_settings(name_or_path, encoding)
    schema = EXTERNAL_SETTINGS if settings.get("kind") == "external" else SETTINGS
    try:
        for key, value in changes.items():
            checked_setting(key, value, schema)
    except ValueError as error:
        raise UsageError(f"--set: {error}") from None
    return FrontEnd.from_dict(settings | changes, name=Path(name_or_path).stem, origin=origin)


def read_settings(
    name_or_path: str | Path, encoding: str | None, depth: int = 0
) -> tuple[dict[str, Any], str]:
    """The settings in a source and those that it extends, with the source's name for messages."""
    path = find_config(name_or_path)
    if kind := container_kind(path):
        newest = 1 + max((version for of, version in MIGRATIONS if of == kind), default=0)
        with well_formed(path):
            return dict(read_container(path, kind, newest).metadata["front_end"]), str(path)
    if path.suffix != ".toml":
        from hmmkit.formats.htk.hcopy import is_hcopy, parse_hcopy

        text = read_text(path, encoding)
        if is_hcopy(text) or not path.is_file():  # a pipe cannot be read again
            return parse_hcopy(text, str(path)), str(path)
    _, table = read_config(path, encoding=encoding)
    if not table:
        raise InputError(f'{path}: holds no settings; start it with a line such as extends = "mfcc"')
    inherited: dict[str, Any] = {}
    if (base := table.pop("extends", None)) is not None:
        if not isinstance(base, str) or "\0" in base or len(base) > 250 or depth == _MAX_EXTENDS:
            raise InputError(
                f"{place_of_key('extends', path)}: extends must name another front end, and not in a circle"
            )
        inherited, _ = read_settings(
            base if base in shipped_configs() else path.parent / base, encoding, depth + 1
        )
    schema = EXTERNAL_SETTINGS if (inherited | table).get("kind") == "external" else SETTINGS
    return inherited | checked(table, schema, lambda key: place_of_key(key, path)), str(path)


def parse_override(override: str) -> tuple[str, Any]:
    """The key and value of "KEY=VALUE". A value that is not TOML is a string."""
    key, equals, value = (part.strip() for part in override.partition("="))
    if not equals:
        raise UsageError(f"--set {override}: write KEY=VALUE, as in normalise=none")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value
