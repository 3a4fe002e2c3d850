"""The frame of hmmkit's own language files: a line with the kind and version, rows, and an end line."""

import re
from collections.abc import Iterable

from hmmkit.errors import InputError

_VERSION = 1
_END = "\\end\\"
_HEADER = re.compile(r"\s*(?:#[^\n]*\n\s*)*hmmkit[ \t]+(word-pair|class-bigram)\b([^\n]*)")


def kind_of(text: str) -> str | None:
    """The kind that a file's header names, if it has such a header."""
    header = _HEADER.match(text)
    return header[1] if header else None


def framed(kind: str, rows: Iterable[str]) -> str:
    """The text of a file."""
    return "\n".join([f"hmmkit {kind} {_VERSION}", *rows, _END, ""])


def rows_of(text: str, kind: str, name: str) -> list[tuple[str, list[str]]]:
    """The "file:line" and the fields of each row. Lines that start with `# ` are comments."""
    header = _HEADER.match(text)
    if header is None or header[1] != kind:
        raise InputError(f"{name}: not a {kind} file: its first line must be 'hmmkit {kind} {_VERSION}'")
    first, version = text.count("\n", 0, header.end()) + 1, header[2].strip()
    if version != str(_VERSION):
        newer = version.isdecimal() and float(version) > _VERSION
        cure = "it is newer than this hmmkit, so upgrade" if newer else f"write 'hmmkit {kind} {_VERSION}'"
        raise InputError(f"{name}:{first}: cannot read version '{version[:20]}' of this format: {cure}")
    numbered = enumerate(map(str.split, text[header.end() :].split("\n")), first)
    rows = [(f"{name}:{number}", fields) for number, fields in numbered if fields and fields[0] != "#"]
    if not rows or rows.pop()[1] != [_END]:
        raise InputError(f"{name}: the last line is not {_END}: add it, unless the file is cut short")
    return rows
