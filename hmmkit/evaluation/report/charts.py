"""The report's charts: the confusion matrix, error bars, training curves and the DET curve."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element

from hmmkit.evaluation.edit_distance import Pair
from hmmkit.evaluation.report.markup import tag
from hmmkit.evaluation.significance import Interval

LEFT, RIGHT = 60, 880  # of a chart as wide as the page
MATRIX_WORDS = 25
_MEASURES = ("likelihood", "errors")  # the ends of their names
_OTHER = " other"  # no word holds a space
_TITLES = {_OTHER: "(other)", None: "(none)"}

Scale = Callable[[float], float]  # from a value to its place in a chart


def matrix_words(pairs: Mapping[Pair, int]) -> list[str]:
    """All the words or, of a large vocabulary, those that take part in most errors."""
    errors = Counter({word: 0 for pair in pairs for word in pair if word is not None})
    for pair, count in pairs.items():
        if pair[0] != pair[1]:
            errors.update({word: count for word in pair if word is not None})
    if len(errors) <= MATRIX_WORDS:
        return sorted(errors)
    return sorted(sorted(+errors, key=lambda word: (-errors[word], word))[:MATRIX_WORDS])


def confusion_matrix(pairs: Mapping[Pair, int], words: Sequence[str]) -> Element:
    """A row for each word said and a column for each word heard. The rest are pooled, right ones left out."""
    cells: Counter[Pair] = Counter()
    for pair, count in pairs.items():
        said, heard = (word if word is None or word in words else _OTHER for word in pair)
        if said != _OTHER or pair[0] != pair[1]:
            cells[said, heard] += count
    rows, columns = (
        [*words, *(extra for extra in _TITLES if any(pair[side] == extra for pair in cells))]
        for side in (0, 1)
    )
    most = max((count for pair, count in cells.items() if pair[0] != pair[1] or pair[0] == _OTHER), default=1)
    upright = all(len(word) <= 2 for word in words)

    def cell(said: str | None, heard: str | None) -> Element:
        count = cells[said, heard]
        if not count:
            return tag("td")
        if said == heard != _OTHER:
            return tag("td", str(count), class_="right")
        shade = f"background:rgba(213,94,0,{0.15 + 0.6 * count / most:.2f})"
        return tag("td", str(count), style=shade)

    def heading(word: str | None) -> Element:
        turned = word in _TITLES or not upright
        return tag(
            "th", tag("span", _TITLES.get(word, word), class_="turned" if turned else None), scope="col"
        )

    head = tag("tr", tag("th", "said ↓ heard →", class_="corner"), map(heading, columns))
    body = (
        tag("tr", tag("th", _TITLES.get(said, said), scope="row"), (cell(said, heard) for heard in columns))
        for said in rows
    )
    return tag("table", tag("thead", head), tag("tbody", body), class_="matrix")


def error_bar(rate: float, interval: Interval, most: float) -> Element:
    """A bar for an error rate and a line for its interval, on a scale from 0 to `most`."""
    length, low, high = (1 + 238 * min(value, most) / most for value in (rate, *interval))
    whisker = f"M{low:.1f} 4v8m0-4H{high:.1f}m0-4v8"
    bar = tag("rect", x=1, y=2, width=length - 1, height=12, class_="bar")
    return tag("svg", bar, tag("path", d=whisker, class_="whisker"), width=240, height=16, aria_hidden="true")


def training_curves(history: Sequence[Mapping[str, Any]]) -> list[Element]:
    """A chart for the log likelihood at each pass, and one for each count of errors."""
    series: dict[str, list[tuple[str, int, float]]] = {}
    for step in history:
        for point in step.get("curve") or ():
            for name, value in point.items():
                if name.endswith(_MEASURES) and type(value) in (int, float) and math.isfinite(value):
                    series.setdefault(name, []).append(
                        (str(step["command"]), point.get("components", 1), value)
                    )
    titles = {"log_likelihood": "log likelihood a frame"}
    return [_curve(titles.get(name, name.replace("_", " ")), points) for name, points in series.items()]


def det_curve(points: Sequence[tuple[float, float, float]], unit: str) -> Element:
    """Misses against false alarms, from (threshold, percent missed, false alarms) in order of threshold.

    Both axes are logarithmic, with a place for zero before their first decade.
    """
    top, bottom = 14, 330

    def axis(values: Iterable[float], first: float, last: float) -> tuple[Scale, list[float]]:
        logs = [math.log10(value) for value in values if value] or [0.0]
        low = math.floor(min(logs))
        high = max(math.ceil(max(logs)), low + 1)
        place = scale(low, high, first + 0.08 * (last - first), last)
        steps = (1, 2, 5) if high - low < 4 else (1,)
        marks = [0, *(step * 10.0**power for power in range(low, high) for step in steps), 10.0**high]
        return (lambda value: place(math.log10(value)) if value else first), marks

    x, across = axis((false_alarms for *_, false_alarms in points), LEFT, RIGHT)
    y, up = axis((missed for _, missed, _ in points), bottom, top)
    places = [(x(false_alarms), y(missed)) for _, missed, false_alarms in points]
    percentages = {y(value): f"{value:g}%" for value in up}
    parts = [
        tag("text", "missed", transform=f"translate(12 {(top + bottom) // 2}) rotate(-90)"),
        *(tag("path", d=f"M{x(value):.1f} {top}V{bottom}", class_="grid") for value in across),
        *_axes({x(value): value for value in across}, percentages, unit, bottom),
        *_line(places, [f"threshold {threshold:.4f}" for threshold, _, _ in points]),
    ]
    return wide_chart("DET curve", bottom + 44, parts)


def wide_chart(name: str, height: int, parts: Iterable[Element]) -> Element:
    return tag("svg", parts, viewBox=f"0 0 900 {height}", role="img", aria_label=name, class_="wide")


def scale(low: float, high: float, first: float = LEFT, last: float = RIGHT) -> Scale:
    """Places the values from `low` to `high` evenly from `first` to `last`."""
    return lambda value: first + (last - first) * (value - low) / (high - low)


def ticks(low: float, high: float, most: int) -> list[float]:
    """At most about `most` round numbers from `low` to `high`."""
    rough = (high - low) / most
    step = next(s for factor in (1, 2, 5, 10) if (s := factor * 10 ** math.floor(math.log10(rough))) >= rough)
    return [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _curve(title: str, points: Sequence[tuple[str, int, float]]) -> Element:
    """The (command, components, value) of each pass, with a band for each command and mixture size."""
    top, bottom, values = 6, 236, [value for *_, value in points]
    room = (max(values) - min(values)) or max(1.0, abs(values[0]) / 10)
    low, high = min(values) - room * 0.06, max(values) + room * 0.25
    x, y = scale(0.5, len(points) + 0.5), scale(low, high, bottom, top)
    bands, lines, first = [], [], 1
    for at, ((command, components), run) in enumerate(groupby(points, key=lambda point: point[:2])):
        places = [(x(number), y(value)) for number, (*_, value) in enumerate(run, first)]
        start, width = x(first - 0.5), x(first + len(places)) - x(first)
        names = [command, f"{components} components" if components > 1 else ""]
        box = {"x": start, "y": top, "width": width, "height": bottom - top}
        bands.append(tag("rect", tag("title", " ".join(names)), class_=f"band{at % 2}", **box))
        lines += [
            tag("text", name, x=start + 4, y=top + 14 * row, class_="start")
            for row, name in enumerate(names, 1)
            if 0 < 6.3 * len(name) < width - 4
        ]
        lines += _line(places, [f"pass {first + index}" for index in range(len(places))])
        first += len(places)
    across = {x(number): number for number in ticks(0.5, len(points) + 0.5, min(15, len(points)))}
    axes = _axes(across, {y(value): f"{value:.6g}" for value in ticks(low, high, 6)}, "pass", bottom)
    chart = wide_chart(title, bottom + 38, [*bands, *axes, *lines])
    return tag("figure", tag("figcaption", title.capitalize()), chart)


def _axes(
    across: Mapping[float, float], up: Mapping[float, str], title: str, bottom: int
) -> Iterator[Element]:
    """The marks of both axes, given by their places; level grid lines; and the lower axis's title."""
    yield tag("text", title, x=(LEFT + RIGHT) // 2, y=bottom + 34)
    yield from (tag("text", f"{value:g}", x=x, y=bottom + 16) for x, value in across.items())
    for y, text in up.items():
        yield tag("path", d=f"M{LEFT} {y:.1f}H{RIGHT}", class_="grid")
        yield tag("text", text, x=LEFT - 6, y=y + 4, class_="end")


def _line(places: Sequence[tuple[float, float]], hints: Iterable[str]) -> Iterator[Element]:
    """A line with a dot at each place. Of dots that would overlap, only the last is drawn."""
    yield tag("polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in places), class_="line")
    dots = {(round(x / 3), round(y / 3)): (x, y, hint) for (x, y), hint in zip(places, hints, strict=True)}
    for x, y, hint in dots.values():
        yield tag("circle", tag("title", hint), cx=x, cy=y, r=2.5, class_="dot")
