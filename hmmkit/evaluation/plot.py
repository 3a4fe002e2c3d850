"""Line plots of a table's columns."""

import logging
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

from hmmkit.data.atomic import atomic_path
from hmmkit.data.text import read_lines
from hmmkit.errors import InputError, UsageError, refuse, suggestion

log = logging.getLogger(__name__)


def plot_table(
    table: Path,
    output: Path,
    *,
    x: str,
    y: str,
    series: str | None = None,
    title: str = "",
    log_x: bool = False,
    encoding: str | None = None,
) -> None:
    """Draw column `y` against column `x` of a tab-separated table, a line for each value of `series`."""
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(output, 7, 4.2)
    lines = _read_series(table, x, y, series, encoding)
    axes = figure.subplots()
    for number, (name, points) in enumerate(lines.items()):
        xs, ys = zip(*sorted(points), strict=True)
        axes.plot(xs, ys, marker="os^Dv<>"[number % 7], markersize=4, label=literal(name))
    axes.set(xlabel=literal(x.replace("_", " ")), ylabel=literal(y.replace("_", " ")), title=literal(title))
    if log_x:
        axes.set_xscale("log")
    elif all(point[0].is_integer() for points in lines.values() for point in points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if series:
        axes.legend(title=literal(series))
    save_figure(figure, output)


def new_figure(output: Path, width: float, height: float) -> Any:
    """One of this size in inches, if it can be saved as `output`."""
    from matplotlib.figure import Figure

    if output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{output}: a plot is a .png, .svg or .pdf file")
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Any, output: Path) -> None:
    """Letters that the font lacks get one warning of ours, in place of one each from Matplotlib."""
    with atomic_path(output) as temporary, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(temporary)
    if any("missing from" in str(each.message) for each in caught):
        log.warning(f"{output}: the font lacks some letters; set font.family in a matplotlibrc file")


def literal(text: str) -> str:
    return text.replace("$", r"\$")  # else Matplotlib reads a formula


def _read_series(
    table: Path, x: str, y: str, series: str | None, encoding: str | None
) -> dict[str, list[tuple[float, float]]]:
    rows = [(number, line.split("\t")) for number, line in read_lines(table, encoding)]
    if len(rows) < 2:
        raise InputError(f"{table}: needs a header and a row")
    header = rows[0][1]
    refuse(
        f"{table}: no column '{n}'{suggestion(n, header)}" for n in (x, y, series) if n and n not in header
    )
    lines = defaultdict(list)
    for number, cells in rows[1:]:
        row = dict(zip(header, cells, strict=False))
        try:
            lines[row[series] if series else ""].append((float(row[x]), float(row[y])))
        except (KeyError, ValueError):
            raise InputError(f"{table}:{number}: '{x}' and '{y}' must be numbers") from None
    return lines
