"""How figures are shown, on a terminal and in the report alike."""

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from hmmkit.data.cells import guard, join_row, one_line
from hmmkit.data.result_lines import printed_line

Summary = dict[str, Any]  # what --json prints. All other output is laid out from it.


class Headline(NamedTuple):
    title: str
    value: str
    remarks: Sequence[str] = ()


class Table(NamedTuple):
    """Its first `left` columns hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    left: int = 1

    def __str__(self) -> str:
        """Columns lined up. Hangul takes two cells of a terminal."""

        def width(cell: str) -> int:
            return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in cell)

        rows = [[printed_line(first), *map(one_line, rest)] for first, *rest in (self.header, *self.rows)]
        widths = [max(map(width, column)) for column in zip(*rows, strict=True)]

        def padded(index: int, cell: str) -> str:
            padding = " " * (widths[index] - width(cell))
            return cell + padding if index < self.left else padding + cell

        return "\n".join("  ".join(padded(*each) for each in enumerate(row)) for row in rows)


def rate(count: int, total: int) -> float | None:
    """In percent, or None if there is nothing to divide by."""
    return 100 * count / total if total else None


def percent(rate: float | None) -> str:
    return "n/a" if rate is None else f"{rate:.2f}%"


def interval_text(interval: Sequence[float] | None) -> str:
    return "n/a" if interval is None else f"{interval[0]:.2f} to {interval[1]:.2f}"


def rate_headline(title: str, errors: int, total: int, interval: Sequence[float] | None) -> Headline:
    remarks = f"{errors} of {total}", f"95% interval {interval_text(interval)}"
    return Headline(title, percent(rate(errors, total)), remarks)


def result_row(names: Sequence[str], errors: int, total: int, interval: Sequence[float] | None) -> str:
    """A recipe's result, between tabs: the names of system and test, the counts, the rate, its interval."""
    rates = ("" if r is None else f"{r:.2f}" for r in (rate(errors, total), *(interval or (None, None))))
    return join_row([*map(guard, names), str(errors), str(total), *rates]).removesuffix("\n")


def text_width(text: str) -> float:
    """Roughly, in ems."""
    return max(0.5, sum(1.0 if ord(letter) > 0x1100 else 0.68 for letter in text))
