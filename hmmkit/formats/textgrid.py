"""Praat's TextGrids, through praatio."""

import logging
import re
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from praatio.utilities.errors import PraatioException
from praatio.utilities.textgrid_io import getTextgridAsStr, parseTextgridStr

from hmmkit.data.labels import LEVELS, Labels, Level, Segment
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed
from hmmkit.formats.plain_transcript import without_pauses
from hmmkit.formats.recordings import PlacedUtterance, Recording, transcript_of

log = logging.getLogger(__name__)

_PARTS = "utterance ids"  # the tier that divides a long recording
_LEVELS: tuple[Level, ...] = ("word", "phone", "state")
_Interval = tuple[float, float, str]


def parse_textgrid(text: str, name: str, utterance: str) -> Labels:
    """The tiers whose names end in "words", "phones" and "states"; failing those, the first is of words."""
    tiers, unread = _interval_tiers(text, name)
    levels = {t: level for t in tiers for level in _LEVELS if t.lower().removesuffix("s").endswith(level)}
    levels = levels or {next(iter(tiers)): "word"}
    lanes = [title.removesuffix(_PARTS) for title in tiers if title.endswith(_PARTS)]
    if unread := unread + [t for t in tiers if t not in levels and not t.endswith(_PARTS) and tiers[t]]:
        log.warning("%s: not read, as they are not of words, phones or states: %s", name, listed(unread))

    def segments(lane: str | None) -> list[Segment]:
        found = [
            Segment(level, label, start, end)
            for title, level in levels.items()
            if lane is None or title == f"{lane}{level}s"
            for start, end, label in tiers[title]
        ]
        return sorted(found, key=lambda segment: (LEVELS.index(segment.level), segment.start))

    parts = [] if lanes else [PlacedUtterance(utterance, 0.0, 0.0, tuple(segments(None)))]
    for lane in lanes:
        spans = tiers[lane + _PARTS]
        members: list[list[Segment]] = [[] for _ in spans]
        starts = [start for start, _, _ in spans]
        for segment in segments(lane) if spans else ():
            middle = ((segment.start or 0) + (segment.end or 0)) / 2
            members[max(0, bisect_right(starts, middle) - 1)].append(segment)
        parts += [
            PlacedUtterance(id, start, end, tuple(own))
            for (start, end, id), own in zip(spans, members, strict=True)
        ]
    return Labels(tuple(map(transcript_of, parts)))


def parse_textgrid_transcript(text: str, name: str) -> str | list[Utterance]:
    """The recording's words or, if the tiers are speakers', an utterance without id for each interval."""
    tiers, _ = _interval_tiers(text, name)
    named = [title for title in tiers if title.lower().endswith(("word", "words"))]
    return without_pauses(label for *_, label in tiers[(named or list(tiers))[0]])


def _interval_tiers(text: str, name: str) -> tuple[dict[str, list[_Interval]], list[str]]:
    """The labelled intervals of each tier, and the names of the tiers of points."""
    tiers: dict[str, list[_Interval]] = {}
    try:
        found = parseTextgridStr(text.rstrip() + "\n", includeEmptyIntervals=True)["tiers"]
        points = [tier["name"] for tier in found if tier["class"] != "IntervalTier"]
        for tier in (tier for tier in found if tier["class"] == "IntervalTier"):
            intervals = [(float(start), float(end), label.strip()) for start, end, label in tier["entries"]]
            if not all(0 <= start <= end < 1e9 for start, end, _ in intervals):
                raise ValueError("times out of order")
            tiers.setdefault(tier["name"].strip(), []).extend(each for each in intervals if each[2])
        promised = sum(map(int, re.findall(r"(?:intervals|points): size = (\d+)", text)))
        if not tiers or promised > sum(len(tier["entries"]) for tier in found):
            raise ValueError("truncated")
    except (PraatioException, LookupError, ValueError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name}: is not a whole TextGrid with a tier of intervals; save it from Praat"
        ) from None
    return tiers, points


def format_textgrid(recording: Recording, duration: float = 0.0) -> str:
    """A tier for each level. Utterances that overlap go to further sets of tiers, "2 words" and so on."""
    end = max(duration, *(part.end for part in recording.parts)) or 0.01
    present = {segment.level for part in recording.parts for segment in part.segments} or {"word"}
    tiers: list[dict[str, Any]] = []
    for number, parts in enumerate(_lanes(recording.parts), 1):
        entries = {_PARTS: [(p.start, p.end, p.utterance) for p in parts]} if recording.cut else {}
        for level in (level for level in _LEVELS if level in present):
            entries[f"{level}s"] = _intervals(parts, level)
        prefix = f"{number} " if number > 1 else ""
        tiers += [
            {"class": "IntervalTier", "name": prefix + title, "xmin": 0.0, "xmax": end, "entries": intervals}
            for title, intervals in entries.items()
        ]
    grid = {"xmin": 0.0, "xmax": end, "tiers": tiers}
    return getTextgridAsStr(grid, "long_textgrid", includeBlankSpaces=True, minimumIntervalLength=1e-9)


def _lanes(parts: Sequence[PlacedUtterance]) -> list[list[PlacedUtterance]]:
    lanes: list[list[PlacedUtterance]] = []
    for part in parts:
        part = part._replace(end=max(part.end, part.start + 1e-3))
        lane = next((lane for lane in lanes if lane[-1].end <= part.start), None)
        if lane is None:
            lanes.append(lane := [])
        lane.append(part)
    return lanes


def _intervals(parts: Sequence[PlacedUtterance], level: str) -> list[_Interval]:
    intervals: list[_Interval] = []
    for part in parts:
        for segment in sorted((s for s in part.segments if s.level == level), key=lambda s: (s.start, s.end)):
            start, end = segment.start or 0.0, segment.end or 0.0
            if start == end and level != "word":
                continue  # a tee model that was skipped
            if start == end or (intervals and start < intervals[-1][1]):
                raise InputError(
                    f"'{part.utterance}': the {level} '{segment.label}' at {start:g} s overlaps another "
                    "or takes no time, which a TextGrid cannot show; correct it, or write .ctm"
                )
            intervals.append((start, end, segment.label))
    return intervals
