"""A text file that has been read, which is what the reader of each format takes."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeVar

from hmmkit.data.text import composed, read_text
from hmmkit.errors import InputError, refuse

MAX_LABEL_LINES = 5_000_000
_FIRST_LINES = 20

Source = TypeVar("Source")
Row = TypeVar("Row")


@dataclass(frozen=True)
class TextFile:
    """`id` is that of the utterance which the file describes, for formats that hold none."""

    path: Path
    text: str
    encoding: str | None = None
    id: str = ""

    @classmethod
    def read(cls, path: Path, encoding: str | None = None, id: str | None = None) -> "TextFile":
        """The file is read once, so it may be a pipe. Without `id`, its name gives one."""
        return cls(path, read_text(path, encoding), encoding, stem_of(path.name) if id is None else id)

    @property
    def suffix(self) -> str:
        """In lower case, and before any .gz."""
        return os.path.splitext(self.path.name.lower().removesuffix(".gz"))[1]

    @property
    def lines(self) -> list[tuple[int, str]]:
        """The lines that are not blank, stripped, each with its number from 1."""
        lines = enumerate(self.text.split("\n"), 1)
        return [(number, stripped) for number, line in lines if (stripped := line.strip())]

    @cached_property
    def first_lines(self) -> list[str]:
        """A sample of them, without NIST's comments."""
        lines = (found[0].rstrip() for found in re.finditer(r"\S.*", self.text))
        return list(islice((line for line in lines if not line.startswith(";;")), _FIRST_LINES))

    def rows(self, parse: Callable[[int, str], Row], *, skip: tuple[str, ...] = ()) -> list[Row]:
        """`parse_rows` of the lines, less those that start with `skip`."""
        return parse_rows(self.path, parse, (row for row in self.lines if not row[1].startswith(skip)))

    def check_line_count(self) -> None:
        """Refuse one recording's labels if they are far more than a recording can have."""
        if self.text.count("\n") > MAX_LABEL_LINES:
            raise InputError(f"{self.path}: has over {MAX_LABEL_LINES:,} lines; divide the recording")


def parse_rows(
    name: str | Path, parse: Callable[[int, Source], Row], numbered: Iterable[tuple[int, Source]]
) -> list[Row]:
    """`parse` of each numbered line or row. Its ValueErrors are refused together, each with its line."""
    rows, problems = [], []
    for number, source in numbered:
        try:
            rows.append(parse(number, source))
        except ValueError as error:
            problems.append(f"{name}:{number}: {error}")
    refuse(problems)
    return rows


def stem_of(path: str | Path) -> str:
    """The id that a file of one recording's labels gets from its name."""
    return composed(os.path.splitext(path)[0].removesuffix(".audacity").replace(os.sep, "/"))
