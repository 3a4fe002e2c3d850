"""Audacity's label tracks: lines of start, end and text, with tabs between."""

import re

from hmmkit.data.cells import guard, parse_number, unguard
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import refuse
from hmmkit.formats.recordings import Recording

# Spreadsheets open these files too. But Audacity shows the guard, so a label such as -ing or @U gets none.
_FORMULA = re.compile(r"""'|"*(?:=.|[-+@].*[(|!=+*/^&].*\w)""")


def parse_audacity(text: str, name: str, utterance: str) -> Labels:
    """Each label is a word, or several. A line of frequencies, which starts with a backslash, has no text."""
    words, problems = [], []
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        if not line or line.startswith("\\"):
            continue
        fields = [*line.split(maxsplit=2), "", ""]
        try:
            start, end = parse_number(fields[0], "start"), parse_number(fields[1], "end")
            if start is None or end is None or not -1e9 < start <= end < 1e9:
                raise ValueError("expected a start and an end in seconds, in order, then the label")
            words += [Segment("word", unguard(" ".join(fields[2].split())), start, end)] if fields[2] else []
        except ValueError as error:
            problems.append(f"{name}:{number}: {error}")
    refuse(problems)
    return Labels((Transcript(utterance, tuple(sorted(words, key=lambda word: word.start or 0))),))


def format_audacity(recording: Recording) -> str:
    segments = (segment for part in recording.parts for segment in part.segments)
    return "".join(f"{s.start:.6f}\t{s.end:.6f}\t{_text(s.label)}\n" for s in segments)


def _text(label: str) -> str:
    label = " ".join(label.split())
    return guard(label) if _FORMULA.match(label) else label
