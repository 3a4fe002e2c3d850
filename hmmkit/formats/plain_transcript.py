"""Sentences in a .lab file or after TIMIT's two numbers, and telling times from numbers that are spoken."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from hmmkit.data.labels import Labels, untimed_transcript
from hmmkit.data.text_file import TextFile
from hmmkit.formats.registry import FORMATS, LEVEL_OF_SUFFIX
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS

LAB_SUFFIXES = FORMATS["lab"].suffixes
TIMED_SUFFIXES = (*LAB_SUFFIXES, *LEVEL_OF_SUFFIX)
SHORTEST = 20_000  # labels that are shorter on average are not in HTK's units of 100 ns
MOST_SECONDS = 100_000  # as HTK's units, so few would be one frame
_TIME = r"-?\d{1,18}[.,]\d+|\d{1,18}"
_TIMED_LINE = re.compile(rf"({_TIME})(\s+)({_TIME})(?:\s+(.*))?")
_NO_LABEL = ("\\\t", "///")  # start the frequencies of Audacity's label, and HTK's next alternative
_HTK_TIME = re.compile(r"(?:0|-1|\d{5,}|\d*[.,]\d+(?:[eE][-+]?\d+)?)\s")
_SCORED = re.compile(r"\S+\s+(?:-\d+(?:\.\d+)?|\d+\.\d+)(?!\S)")
_FIELD = re.compile(r'"[^"]+"(?!\S)|\S+')
_HTK_LEVELS = 3


class TimedLine(NamedTuple):
    """A line that starts with two numbers."""

    start: float
    end: float
    label: str
    written_end: str
    has_tab: bool


def numbered_lines(file: TextFile) -> list[TimedLine]:
    """The file's first lines, if each starts with two numbers in order."""
    found = [_TIMED_LINE.fullmatch(line) for line in file.first_lines if not line.startswith(_NO_LABEL)]
    lines = [
        TimedLine(
            float(m[1].replace(",", ".")), float(m[3].replace(",", ".")), m[4] or "", m[3], "\t" in m[2]
        )
        for m in found
        if m
    ]
    return lines if len(lines) == len(found) and all(line.start <= line.end for line in lines) else []


def timed_lines(file: TextFile) -> list[TimedLine]:
    """The same, if the numbers are times, and not words as in "1914 1918 saw war" or "1.5 2.5 percent"."""
    lines = numbered_lines(file)
    digits = max((len(line.written_end) for line in lines), default=0)
    if digits < 3:
        return []
    if all(line.has_tab for line in lines):
        return lines
    if not any(line.label for line in lines):
        return []
    if any(before.end == after.start for before, after in pairwise(lines)):
        return lines
    if lines != sorted(lines) or all(re.fullmatch(r"[1-9]\d*,\d{3}", line.written_end) for line in lines):
        return []  # out of order, or thousands
    several, from_zero, is_named = len(lines) > 1, lines[0].start == 0, file.suffix in TIMED_SUFFIXES
    if in_seconds(lines):
        decimals = max(len(line.written_end.lstrip("-0123456789")) - 1 for line in lines)
        are_times = is_named or decimals > 2 or (several and (from_zero or decimals > 1))
    else:
        are_times = (several or digits > 3) if from_zero else (several or is_named) and digits > 4
    return lines if are_times else []


def in_seconds(lines: Sequence[TimedLine]) -> bool:
    """Whether the times have decimals. HTK's and TIMIT's are whole numbers."""
    return not all(line.written_end.isdecimal() for line in lines)


def are_scored(labels: Sequence[str]) -> bool:
    """Whether most of these labels have HTK's score after them."""
    return 2 * sum(bool(_SCORED.match(label)) for label in labels) > len(labels)


def is_untimed_prose(file: TextFile) -> bool:
    """Whether the lines of a .lab file have neither times nor HTK's scores."""
    lines = file.first_lines
    if timed_lines(file):
        return False
    if len(lines) == 1:
        return not re.fullmatch(r"\S+\s+-\d+\.\d+", lines[0])
    return not are_scored(lines) and 2 * sum(bool(_HTK_TIME.match(line)) for line in lines) <= len(lines)


def is_sentences(file: TextFile) -> bool:
    """Whether most lines hold several words. With HTK's levels most hold one, and none more than three."""
    timed, is_lab = timed_lines(file), file.suffix in LAB_SUFFIXES
    labels = [line.label for line in timed] or file.first_lines
    if are_scored(labels) if timed else not (is_lab and is_untimed_prose(file)):
        return False
    counts = [len(_FIELD.findall(label)) for label in labels]
    if timed and not is_lab and sum(line.end - line.start for line in timed) < SHORTEST * len(timed):
        return True  # its times count samples, at a rate that it does not state
    if timed and is_lab and timed[1:]:
        return max(counts) > _HTK_LEVELS and not any(re.search(r"\s-\d+\.\d", label) for label in labels)
    return bool(counts) and (
        2 * sum(count > 1 for count in counts) >= len(counts) or max(counts) > _HTK_LEVELS
    )


def parse_sentences(file: TextFile) -> Labels:
    return Labels((untimed_transcript(file.id, parse_sentences_turns(file)),))


def parse_sentences_turns(file: TextFile) -> str:
    """The words as written, without any times."""
    if not timed_lines(file):
        return " ".join(file.text.split())
    lines = (line for _, line in file.lines if not line.startswith(_NO_LABEL))
    return without_pauses(
        found[4] or "" if (found := _TIMED_LINE.fullmatch(line)) else line for line in lines
    )


def without_pauses(labels: Iterable[str]) -> str:
    """The words of these labels on one line, less the labels for silence."""
    return " ".join(
        word for label in labels for word in label.split() if word.lower() not in SILENCE_IN_WORD_LABELS
    )
