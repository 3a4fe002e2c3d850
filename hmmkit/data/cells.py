"""Rows of cells, as people type them and spreadsheets save them."""

import csv
import logging
import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

from hmmkit.errors import InputError
from hmmkit.progress import with_bar

log = logging.getLogger(__name__)

Row = tuple[int, list[str]]  # its line number and its cells

DELIMITERS = "\t,;"
_MAX_TITLE_LINES = 50
_MAX_CELL_LINES = 50
_MAX_FOOTER_ROWS = 10
# A spreadsheet runs a cell that starts with one of =+-@, in quotes too, and # starts our own remarks.
_NEEDS_GUARD = re.compile(r"""['"]*[=+\-@#]""")
_GUARDED = re.compile(r"""'['"]*[=+\-@#]""")
_NEEDS_QUOTES = re.compile(r'["\t\n]')
_UNREADABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\x85\u2028\u2029]")  # refused on reading, or read as "\n"
_TOTAL = re.compile(
    r"\W*(?:(?:grand |sub-?)?total[es]?|sum|summe|gesamt|итого|合計|合计|总计|합계)\W*(?:\s\d.*)?"
    r"|\(\d+ rows?\)",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\d[\d.,:]*(?<!\.)[\w% ]*")  # such as 12, 1:30 or 2.5 s
_BREAK = re.compile(" *[\t\n][\t\n ]*")


def find_header(lines: Sequence[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """The index and delimiter of the first line whose cells, in lower case, satisfy `is_header`."""
    filled = (index for index, line in enumerate(lines) if line.strip(DELIMITERS + " "))
    for index, _ in zip(filled, range(_MAX_TITLE_LINES), strict=False):
        for delimiter in sorted(DELIMITERS, key=lines[index].count, reverse=True):
            if is_header([cell.strip(' "').lower() for cell in lines[index].split(delimiter)]):
                return index, delimiter
    return None


def split_rows(lines: Sequence[str], delimiter: str, name: str, *, first: int = 0) -> Iterator[Row]:
    """Yield each row from index `first` that is not empty: its line number and its stripped cells."""
    following = first
    for index in with_bar(range(first, len(lines)), "reading rows"):
        if index < following:  # inside a quoted cell
            continue
        cells, used = lines[index].split(delimiter), 1
        if '"' in lines[index]:
            quoted = _quoted_row(lines[index : index + _MAX_CELL_LINES], delimiter)
            if quoted:
                cells, used = quoted
            elif delimiter != "\t":  # between tabs, a stray quote is part of the text
                raise InputError(
                    f'{name}:{index + 1}: a quote is not closed; put the cell in quotes and write "" for "'
                )
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield index + 1, cells
        following = index + used


def without_footer(
    rows: Iterable[Row], name: str, is_remark: Callable[[str], object] = _TOTAL.fullmatch
) -> Iterator[Row]:
    """The rows, less Markdown's fences and any last rows of a remark and numbers. A warning names those."""
    last: deque[Row] = deque()
    left_out: list[Row] = []
    for row in rows:
        is_fence = row[1][0].startswith(("```", "~~~")) and not any(row[1][1:])
        (left_out if is_fence else last).append(row)
        if len(last) > _MAX_FOOTER_ROWS:
            yield last.popleft()
    while last and (cells := list(filter(None, last[-1][1]))):
        if not (is_remark(cells[0]) and all(map(_AMOUNT.fullmatch, cells[1:]))):
            break
        left_out.append(last.pop())
    yield from last
    for number, cells in sorted(left_out):
        log.warning(
            "%s:%d: '%s' is left out, as it is no utterance", name, number, " ".join(cells).strip()[:40]
        )


def join_row(cells: Iterable[str], delimiter: str = "\t") -> str:
    """One line, with its newline, that `split_rows` splits into these cells."""
    quoted = (
        '"' + cell.replace('"', '""') + '"' if delimiter in cell or _NEEDS_QUOTES.search(cell) else cell
        for cell in map(_in_one_cell, cells)
    )
    return delimiter.join(quoted) + "\n"


def _in_one_cell(text: str) -> str:
    """It keeps its line breaks, unless a reader would take its lines for rows or remarks."""
    if text.isprintable():
        return text
    breaks = (text := readable(text)).count("\n")
    return one_line(text) if breaks and (breaks > 9 or "\t" in text or "#" in text) else text


def readable(text: str) -> str:
    """With a space for each control character that a text file cannot hold. Tabs and newlines stay."""
    return _UNREADABLE.sub(" ", text)


def one_line(text: str) -> str:
    """With a space for each tab, line break or control character, and with none at either end."""
    return (text if text.isprintable() else _BREAK.sub(" ", readable(text))).strip()


def guard(cell: str) -> str:
    """Put an apostrophe before text that would be taken for a formula or a remark."""
    return "'" + cell if _NEEDS_GUARD.match(cell) else cell


def unguard(cell: str) -> str:
    """Undo `guard`. A word such as 'em keeps its apostrophe."""
    return cell[1:] if cell[:1] == "'" and _GUARDED.match(cell) else cell


def parse_number(cell: str, column: str, *, infinite: bool = False) -> float | None:
    """The number in a cell, with a decimal point or comma; None if it is empty. Raises ValueError."""
    if not cell:
        return None
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{column} '{cell[:40]}' is not a number; write it like 1.25")
    return number


def _quoted_row(lines: Sequence[str], delimiter: str) -> tuple[list[str], int] | None:
    """The first row and the number of lines that it takes, or None if its quotes do not pair up."""
    trimmed = (line.rstrip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = _padded_quotes(lines[0], delimiter)
        return (cells, 1) if cells else None
    if delimiter == "\t" and any("\n" in cell and "\t" in cell for cell in cells):
        return None  # two stray quotes, which would swallow the rows between them
    return cells, reader.line_num


def _padded_quotes(line: str, delimiter: str) -> list[str]:
    """The cells of a line that has spaces after its closing quotes, which the csv module rejects."""
    tight = re.sub(f'" +(?={delimiter})', '"', line.rstrip(" "))
    try:
        return next(csv.reader([tight], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return []
