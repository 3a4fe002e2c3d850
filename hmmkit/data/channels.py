"""The `channel` column: which channel of its recording an utterance is on."""

from collections.abc import Iterable

MAX_CHANNELS = 64
_NAMES = {"a": 1, "b": 2, "l": 1, "r": 2, "left": 1, "right": 2}


def channel_number(cell: str) -> int | None:
    """The channel that a cell names, from 1, or None if it names none."""
    digits = cell.removesuffix(".0")  # as pandas writes a column that has empty cells
    if digits.isdecimal() and len(digits) < 4:
        return int(digits) if 1 <= int(digits) <= MAX_CHANNELS else None
    return _NAMES.get(cell.lower())


def foreign_cell(cells: Iterable[str]) -> str | None:
    """The first cell that names no channel, such as "studio". Then the whole column means something else."""
    return next((cell for cell in cells if cell and channel_number(cell) is None), None)
