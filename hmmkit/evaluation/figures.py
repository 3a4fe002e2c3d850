"""Rates, intervals and tables as text."""

import unicodedata
from collections.abc import Sequence

from hmmkit.data.cells import one_line
from hmmkit.data.result_lines import printed_line


def percent(rate: float | None) -> str:
    return "n/a" if rate is None else f"{rate:.2f}%"


def interval_text(interval: Sequence[float] | None) -> str:
    return "n/a" if interval is None else f"{interval[0]:.2f} to {interval[1]:.2f}"


def text_width(text: str) -> float:
    """Roughly, in ems."""
    return max(0.5, sum(1.0 if ord(letter) > 0x1100 else 0.68 for letter in text))


def text_table(rows: list[list[str]], *, left: int) -> list[str]:
    """Columns lined up, the first `left` of them to the left. Hangul takes two cells of a terminal."""

    def width(cell: str) -> int:
        return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in cell)

    rows = [[printed_line(first), *map(one_line, rest)] for first, *rest in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]

    def padded(index: int, cell: str) -> str:
        padding = " " * (widths[index] - width(cell))
        return cell + padding if index < left else padding + cell

    return ["  ".join(padded(index, cell) for index, cell in enumerate(row)) for row in rows]
