"""Lines of results, such as `id<TAB>words`: as they are for a program, and as text for a spreadsheet."""

import os
import stat
import sys
from collections.abc import Sequence

from hmmkit.data.cells import guard, join_row, one_line


def result_line(cells: Sequence[str], *, in_file: bool) -> str:
    """One line, without its newline. A spreadsheet may open a file, so there no cell is a formula."""
    cells = [_guarded(one_line(cell)) if in_file else one_line(cell) for cell in cells]
    return join_row(cells)[:-1] if in_file and cells[0].startswith('"') else "\t".join(cells)


def printed_line(*cells: str) -> str:
    """The line for standard output, which is a file if the shell has redirected it to one."""
    try:
        in_file = stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except (AttributeError, OSError, ValueError):
        in_file = False
    return result_line(cells, in_file=in_file)


def _guarded(cell: str) -> str:
    """These lines have no remarks, and a lone sign, such as standard input's id, is no formula."""
    return cell if len(cell) == 1 or cell.startswith("#") else guard(cell)
