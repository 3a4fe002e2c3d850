"""Audacity's label tracks: lines of start, end and text, with tabs between."""

import re

from hmmkit.data.cells import guard, parse_number, unguard
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.formats.recordings import RecordingLabels

# Spreadsheets open these files too. But Audacity shows the guard, so a label such as -ing or @U gets none.
_FORMULA = re.compile(r"""'|"*(?:=.|[-+@].*[(|!=+*/^&].*\w)""")


def parse_audacity(file: TextFile) -> Labels:
    """Each label is a word, or several. A line of frequencies, which starts with a backslash, has no text."""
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
