"""A recording's transcript in a .txt or .lab file: prose, or lines of start, end and label."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from hmmkit.errors import InputError
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS

_TIME = r"\d{1,18}(?:[.,]\d+)?"
_TIMED_LINE = re.compile(rf"({_TIME})(\s+)({_TIME})(?:\s+(.*))?")


def parse_plain_transcript(text: str, path: Path, encoding: str | None = None) -> str:
    """The words as written, on one line, without any times."""
    is_lab = path.suffix.lower() == ".lab"
    labels = timed_labels(text, is_lab=is_lab)
    if labels is None:
        return " ".join(text.split())
    if is_lab and (labels[1:] or re.search(r"\s-?\d+\.\d+", labels[0])):
        from hmmkit.formats.htk.mlf import parse_lab

        with suppress(InputError):  # then the labels are sentences, not HTK's levels and scores
            labels = list(parse_lab(text, str(path), "", encoding).transcripts[0].words) or labels
    return without_pauses(labels)


def without_pauses(labels: Iterable[str]) -> str:
    """The words of these labels on one line, less the labels for silence."""
    return " ".join(
        word for label in labels for word in label.split() if word.lower() not in SILENCE_IN_WORD_LABELS
    )


def timed_labels(text: str, *, is_lab: bool = False) -> list[str] | None:
    """The labels of "start end label" lines (HTK's, TIMIT's, Audacity's), or None for prose."""
    lines = [line.strip() for line in text.split("\n")]
    # After a backslash, Audacity gives a label's frequencies. Slashes start HTK's next alternative.
    matches = [_TIMED_LINE.fullmatch(line) for line in lines if line and not line.startswith(("\\\t", "///"))]
    rows = [match for match in matches if match]
    if not rows or len(rows) < len(matches) or not any(row[4] for row in rows):
        return None
    return [row[4] or "" for row in rows] if _are_times(rows, is_lab) else None


def _are_times(rows: Sequence[re.Match[str]], is_lab: bool) -> bool:
    """Whether the two numbers that start each line are times, and not words as in "1914 1918 saw war"."""
    spans = [(float(row[1].replace(",", ".")), float(row[3].replace(",", "."))) for row in rows]
    digits = max(len(row[3]) for row in rows)
    if digits < 3 or any(start > end for start, end in spans):
        return False
    if all("\t" in row[2] for row in rows) or any(before[1] == after[0] for before, after in pairwise(spans)):
        return True
    if all(re.fullmatch(r"[1-9]\d*,\d{3}", row[3]) for row in rows):
        return False  # thousands
    whole = all(row[3].isdecimal() for row in rows)
    if spans[0][0] == 0:
        return not whole or digits > 3 or len(rows) > 1
    if len(rows) > 1:
        return spans == sorted(spans) and (not whole or digits > 4)
    return (is_lab and digits > 4) if whole else (is_lab or bool(re.search(r"\.\d{3}", rows[0][3])))
