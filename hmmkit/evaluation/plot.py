"""What `plot` draws with Matplotlib: the columns of a table, or an alignment over its spectrogram."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hmmkit.data.atomic import atomic_path
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Segment, Transcript
from hmmkit.data.text import read_lines
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, listed, refuse, suggestion
from hmmkit.evaluation.figures import text_width
from hmmkit.evaluation.report.media import excerpt, spectrogram
from hmmkit.formats.load_labels import load_timed_labels
from hmmkit.frontend.audio import audio_info

log = logging.getLogger(__name__)

_SECONDS, _MAX_SECONDS = 5.0, 60.0  # shown by default, and at most
_WIDTH = 11.0  # inches
_TIERS = {"word": ("#cfe3f5", 12.0), "phone": ("#fbe3c5", 9.0)}  # a colour and the largest font size
_LEAST_FONT = 4.0


def save_figure(figure: Figure, output: Path, title: str) -> None:
    """Letters that the font lacks get one warning of ours, in place of one each from Matplotlib."""
    if output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{output}: a plot is a .png, .svg or .pdf file")
    figure.axes[0].set_title(_literal(title))
    with atomic_path(output) as temporary, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(temporary, dpi=110)
    if any("missing from" in str(each.message) for each in caught):
        log.warning(f"{output}: the font lacks some letters; set font.family in a matplotlibrc file")


def plot_table(
    table: Path, x: str, y: str, series: str | None, *, log_x: bool, encoding: str | None
) -> Figure:
    """Draw column `y` against column `x` of a tab-separated table, a line for each value of `series`."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    lines = _read_series(table, x, y, series, encoding)
    axes = figure.subplots()
    for number, (name, points) in enumerate(lines.items()):
        xs, ys = zip(*sorted(points), strict=True)
        axes.plot(xs, ys, marker="os^Dv<>"[number % 7], markersize=4, label=_literal(name))
    axes.set(xlabel=_literal(x.replace("_", " ")), ylabel=_literal(y.replace("_", " ")))
    if log_x:
        axes.set_xscale("log")
    elif all(point[0].is_integer() for points in lines.values() for point in points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    if series:
        axes.legend(title=_literal(series))
    return figure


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


def plot_alignment(
    labels: Path, audio: Path, start: float, end: float | None, encoding: str | None
) -> Figure:
    """Draw the part from `start` to `end` seconds. A label that has no room gets no text."""
    if end is not None and not start < end <= start + _MAX_SECONDS:
        raise UsageError(f"--end must be after --start, by at most {_MAX_SECONDS:g} s")
    transcript, duration = _transcript(labels, audio, encoding), audio_info(audio).duration
    if start >= duration:
        raise InputError(f"{audio}: lasts {duration:.2f} s, so --start {start:g} is past its end")
    end = min(duration, start + _SECONDS if end is None else end)
    tiers = {level: own for level in _TIERS if (own := [s for s in transcript.level(level) if s.end])}
    if not tiers:
        raise InputError(f"{labels}: has no words or phones with times; make them with align")
    samples, rate, _ = excerpt(Utterance(audio.stem, audio, start=start, end=end), _MAX_SECONDS)

    figure = Figure(figsize=(_WIDTH, 3.6), layout="constrained")
    *rows, picture = figure.subplots(len(tiers) + 1, sharex=True, height_ratios=[1] * len(tiers) + [7])
    extent = (start, end, 0, rate / 2000)
    picture.imshow(spectrogram(samples, rate), cmap="Greys", vmin=0, vmax=1, aspect="auto", extent=extent)
    picture.set(xlabel="seconds", ylabel="kHz", xlim=(start, end))
    for row, (level, segments) in zip(rows, tiers.items(), strict=True):
        _draw_tier(row, level, segments, start, end)
    edges = {time for s in next(iter(tiers.values())) for time in (s.start or 0, s.end or 0)}
    picture.vlines([time for time in edges if start < time < end], 0, rate / 2000, color="#0072b2", lw=0.8)
    return figure


def _transcript(labels: Path, audio: Path, encoding: str | None) -> Transcript:
    """The only one, or that which has the recording's name."""
    found = load_timed_labels(labels, encoding)
    best = found.best()
    if len(best) == 1:
        return next(iter(best.values()))
    name = audio.with_suffix("").as_posix()
    if (own := labels_for(found, [name]).best().get(name)) is None:
        raise InputError(
            f"{labels}: has no utterance '{audio.stem}', but {listed(best, 3) or 'no other either'}; "
            "give the labels of one whole recording"
        )
    return own


def _draw_tier(row: Axes, level: str, segments: Sequence[Segment], start: float, end: float) -> None:
    colour, largest = _TIERS[level]
    row.set(yticks=[0.5], yticklabels=[f"{level}s"], ylim=(0, 1))
    row.tick_params(length=0)
    row.spines[:].set_visible(False)
    for segment in segments:
        left, right = max(segment.start or 0.0, start), min(segment.end or 0.0, end)
        if left >= right:
            continue
        row.axvspan(left, right, facecolor=colour, edgecolor="#555555", linewidth=0.6)
        room = 0.9 * 72 * _WIDTH * (right - left) / (end - start)  # in points
        if (size := min(largest, room / text_width(segment.label))) >= _LEAST_FONT:
            row.text((left + right) / 2, 0.47, _literal(segment.label), ha="center", va="center", size=size)


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # else Matplotlib reads a formula
