"""ESPS/xwaves labels, which Festival and the Buckeye corpus use: a header, `#`, then "end colour label"."""

import logging
import re
from itertools import pairwise

from hmmkit.data.cells import parse_number
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text_file import TextFile, parse_rows

log = logging.getLogger(__name__)

_HEADER_END = re.compile(r"^[ \t]*#[ \t]*$", re.MULTILINE)
_SEPARATOR = re.compile(r"^[ \t]*separator[ \t]+(\S)", re.MULTILINE)
_ROW = re.compile(r"(\S+)\s+(-?\d+)(?:\s+(.*))?")


def parse_esps(file: TextFile) -> Labels:
    """Each label lasts from the time of the line before. Of a line's fields, the first is the label."""
    file.check_line_count()
    header = file.text[: end.end()] if (end := _HEADER_END.search(file.text)) else ""
    separator = found[1] if (found := _SEPARATOR.search(header)) else ";"
    ends = [0.0]

    def parse(number: int, line: str) -> tuple[str, str, str]:
        if not (row := _ROW.fullmatch(line)):
            raise ValueError("expected the end in seconds, a colour's number and the label, as in ESPS")
        if not ends[-1] <= (time := parse_number(row[1], "the time") or 0.0) < 1e9:
            raise ValueError(f"the time {row[1][:40]} is out of order; each line gives its label's end")
        ends.append(time)
        return (row[3] or "").partition(separator)

    last_of_header = header.count("\n") + bool(header)
    rows = parse_rows(file.path, parse, (line for line in file.lines if line[0] > last_of_header))
    if any(fields.strip() for *_, fields in rows):
        log.info("%s: only the field before '%s' is read of each label", file.path, separator)
    spans = zip((" ".join(label.split()) for label, *_ in rows), pairwise(ends), strict=True)
    return Labels(
        (Transcript(file.id, tuple(Segment("word", label, *span) for label, span in spans if label)),)
    )
