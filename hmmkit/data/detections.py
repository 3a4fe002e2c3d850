"""The lines that `spot` prints: id, start, end, word and confidence, one detection each."""

import re
from collections.abc import Sequence

from hmmkit.data.cells import DELIMITERS, find_header, parse_number, split_rows, unguard, without_footer
from hmmkit.data.corpus_table import is_corpus_header
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.result_lines import printed_line
from hmmkit.data.text_file import TextFile, parse_rows

SPOTTED = "spot+"  # opens the `source` of labels that hold detections, and not whole transcripts
_COLUMNS = ("id", "start", "end", "word", "confidence")
_SECONDS = re.compile(r"\d+([.,]\d+)?([eE][-+]?\d+)?")


def detection_line(utterance: str, found: Segment) -> str:
    return printed_line(
        utterance, f"{found.start:.2f}", f"{found.end:.2f}", found.label, f"{found.confidence:.4f}"
    )


def is_detections(file: TextFile) -> bool:
    return bool(_delimiter(file.first_lines)) and find_header(file.first_lines, is_corpus_header) is None


def _delimiter(lines: Sequence[str]) -> str:
    """What parts the cells, if one of the lines is a detection. A spreadsheet may have changed it."""
    for line in lines:
        for delimiter in "\t" if "\t" in line else DELIMITERS:
            if line.count(delimiter) >= len(_COLUMNS) - 1:
                _, cells = next(split_rows([line], delimiter, ""), (0, []))
                if len(cells) >= len(_COLUMNS) and all(_SECONDS.fullmatch(cells[at]) for at in (1, 2, 4)):
                    return delimiter
    return ""


def parse_detections(file: TextFile) -> Labels:
    found: dict[str, list[Segment]] = {}
    name = str(file.path)
    rows = split_rows(file.text.split("\n"), _delimiter(file.first_lines), name)
    for id, segment in parse_rows(name, _detection, without_footer(rows, name)):
        found.setdefault(id, []).append(segment)
    return Labels(tuple(Transcript(id, tuple(segments)) for id, segments in found.items()), source=SPOTTED)


def _detection(number: int, cells: list[str]) -> tuple[str, Segment]:
    if sum(map(bool, cells)) != len(_COLUMNS) or any(cells[len(_COLUMNS) :]):
        raise ValueError(f"expected {', '.join(_COLUMNS)}, as spot prints them")
    start, end, confidence = (parse_number(cells[at], _COLUMNS[at]) or 0.0 for at in (1, 2, 4))
    if not 0 <= start <= end:
        raise ValueError(f"start '{cells[1]}' and end '{cells[2]}' are not seconds in order from 0")
    return unguard(cells[0]), Segment("word", unguard(cells[3]), start, end, confidence=confidence)
