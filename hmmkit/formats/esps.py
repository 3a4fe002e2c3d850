"""ESPS/xwaves labels, which Festival and the Buckeye corpus use: a header, `#`, then "end colour label"."""

import logging
import re
from itertools import pairwise

from hmmkit.data.cells import parse_number
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile, parse_rows

log = logging.getLogger(__name__)

_HEADER_END = re.compile(r"^[ \t]*#[ \t]*$", re.MULTILINE)
_KEYWORD = re.compile(r"^[ \t]*(?:nfields[ \t]+\d+|separator[ \t]+\S)[ \t]*$", re.MULTILINE)
_SEPARATOR = re.compile(r"^[ \t]*separator[ \t]+(\S)", re.MULTILINE)
_ROW = re.compile(r"(\S+)\s+(-?\d+)(?:\s+(.*))?")
_SECONDS = re.compile(r"\d*[.,]\d+(?:[eE][-+]?\d+)?")
_LOOKED_AT = 20_000  # characters


def is_esps(file: TextFile) -> bool:
    """By its header or, without one, by a second column that is a colour and not an end."""
    header, body = _divided(file.text[:_LOOKED_AT])
    if _KEYWORD.search(header):
        return True
    rows = [_ROW.fullmatch(line.strip()) for line in body.split("\n")[:20] if line.strip()]
    colours = {row[1]: row[2] for row in rows if row and _SECONDS.fullmatch(row[1])}  # by distinct times
    if header:
        return 2 * len(colours) > len(rows)
    return len(colours) == len(rows) > 1 and len(set(colours.values())) == 1


def parse_esps(file: TextFile) -> Labels:
    """Each label lasts from the time of the line before. Of a line's fields, the first is the label."""
    file.check_line_count()
    header, _ = _divided(file.text)
    separator = found[1] if (found := _SEPARATOR.search(header)) else ";"
    ends = [0.0]

    def parse(number: int, line: str) -> tuple[str, str, str]:
        if not (row := _ROW.fullmatch(line)):
            raise ValueError("expected the end in seconds, a colour's number and the label, as in ESPS")
        if not ends[-1] <= (end := parse_number(row[1], "the time") or 0.0) < 1e9:
            raise ValueError(f"the time {row[1][:40]} is out of order; each line gives its label's end")
        ends.append(end)
        return (row[3] or "").partition(separator)

    last_of_header = header.count("\n") + bool(header)
    rows = parse_rows(file.path, parse, (line for line in file.lines if line[0] > last_of_header))
    if any(fields.strip() for *_, fields in rows):
        log.info("%s: only the field before '%s' is read of each label", file.path, separator)
    spans = zip((" ".join(label.split()) for label, *_ in rows), pairwise(ends), strict=True)
    return Labels(
        (Transcript(file.id, tuple(Segment("word", label, *span) for label, span in spans if label)),)
    )


def _divided(text: str) -> tuple[str, str]:
    """The header, up to its `#`, and the rest."""
    end = found.end() if (found := _HEADER_END.search(text, 0, _LOOKED_AT)) else 0
    return text[:end], text[end:]
