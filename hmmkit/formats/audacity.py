"""Audacity's label tracks: lines of start, end and text, with tabs between."""

import logging
import re

from hmmkit.data.cells import guard, parse_number, unguard
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.formats.plain_transcript import (
    LAB_SUFFIXES,
    MOST_SECONDS,
    TIMED_SUFFIXES,
    are_scored,
    in_seconds,
    timed_lines,
)
from hmmkit.formats.recordings import RecordingLabels

log = logging.getLogger(__name__)

# Spreadsheets open these files too. But Audacity shows the guard, so a label such as -ing or @U gets none.
_FORMULA = re.compile(r"""'|"*(?:=.|[-+@].*[(|!=+*/^&].*\w)""")


def is_audacity(file: TextFile) -> bool:
    """Whether lines start with seconds. In a .lab file, HTK's rules hold for scores and for lone words."""
    lines = timed_lines(file)
    if not in_seconds(lines) or lines[-1].end > MOST_SECONDS or are_scored([line.label for line in lines]):
        return False
    if file.suffix not in LAB_SUFFIXES:
        return True
    return "///" not in file.first_lines and any(line.has_tab or " " in line.label for line in lines)


def parse_audacity(file: TextFile) -> Labels:
    """Each label is a word, or several. A line of frequencies, which starts with a backslash, has no text."""
    if file.suffix not in TIMED_SUFFIXES and not all(line.has_tab for line in timed_lines(file)):
        log.warning(
            "%s: the two numbers that start each line are read as times; "
            "if they are spoken, give the text in a corpus table",
            file.path,
        )
    words = (word for word in file.rows(_word, skip=("\\",)) if word.label)
    return Labels((Transcript(file.id, tuple(sorted(words, key=lambda word: word.start or 0))),))


def _word(number: int, line: str) -> Segment:
    fields = [*line.split(maxsplit=2), "", ""]
    start, end = parse_number(fields[0], "start"), parse_number(fields[1], "end")
    if start is None or end is None or not -1e9 < start <= end < 1e9:
        raise ValueError("expected a start and an end in seconds, in order, then the label")
    return Segment("word", unguard(" ".join(fields[2].split())), start, end)


def format_audacity(recording: RecordingLabels) -> str:
    segments = (segment for part in recording.parts for segment in part.segments)
    return "".join(f"{s.start:.6f}\t{s.end:.6f}\t{_text(s.label)}\n" for s in segments)


def _text(label: str) -> str:
    label = " ".join(label.split())
    return guard(label) if _FORMULA.match(label) else label
