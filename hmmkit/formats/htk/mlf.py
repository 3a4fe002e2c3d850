"""HTK's label files (`.lab`, `.rec`) and master label files (MLFs)."""

import logging
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from hmmkit.data.audio_paths import default_id
from hmmkit.data.labels import Labels, Level, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError, refuse
from hmmkit.formats.htk.contexts import have_contexts, split_context
from hmmkit.formats.htk.escapes import escape, octal, unescape
from hmmkit.formats.htk.kinds import TICKS
from hmmkit.formats.plain_lines import without_timit_times
from hmmkit.formats.recordings import without_pauses

log = logging.getLogger(__name__)

MAGIC = "#!MLF!#"
_COLUMNS: tuple[Level, ...] = ("state", "phone", "word")
_ALTERNATIVE = "///"
_MARKS = ("!ENTER", "!EXIT", "!NULL", "SENT-START", "SENT-END")
_FIELD = re.compile(r'"(?:[^"\\]|\\.)+"(?!\S)|\S+')
_TIME = re.compile(r"\d{1,18}(?:[.,]\d*)?(?:[eE][-+]?\d{1,2})?")
_SCORE = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_STATE = re.compile(r"s\d+|.+\[\d+\]")
_PATTERN = re.compile(r'"((?:[^"\\]|\\.)+)"(.*)|(\S+\.(?:lab|rec))()')
# Two times; a start and a label; or a label and its score.
_HTK_ROW = re.compile(
    r"(?:0|-1|\d{5,}|\d*[.,]\d\S*)\s+[-\d.]\S*\s"
    r"|\d+\s+\d{5,}\b|(?:0|\d{5,})\s+\S+$|\S+\s+-\d+\.\d"
)
_MOST_SECONDS = 100_000  # as HTK's units, so few would be one frame
_SHORTEST = 0.002  # seconds; labels that are shorter on average are not in HTK's units


class _Row(NamedTuple):
    start: float | None
    end: float | None
    labels: list[tuple[str, float | None]]  # with their scores, from the lowest level up
    escaped: bool  # whether a - or + is written in octal, and so marks no context


def parse_mlf(file: TextFile) -> Labels:
    """The transcripts of an MLF. "*/a.lab" has the id "a"; wildcards elsewhere stay in the id."""
    entries: dict[str, tuple[int, list[tuple[int, str]]]] = {}
    body: list[tuple[int, str]] | None = None
    problems, name = [], file.path
    for number, line in file.lines:
        if line == MAGIC:
            continue
        pattern = _PATTERN.fullmatch(line)
        if body is not None and not (pattern and re.search(r'\.(lab|rec)"$|^"\*/', line)):
            if line == ".":
                body = None
            else:
                body.append((number, line))
            continue
        try:
            if body is not None:
                problems.append(f"{name}:{number}: the labels above do not end; add a line with a full stop")
            body = []
            utterance = _pattern_id(pattern, file.encoding)
            if entries.setdefault(utterance, (number, body))[0] != number:
                raise ValueError(f"duplicate id '{utterance}', first used on line {entries[utterance][0]}")
        except ValueError as error:
            problems.append(f"{name}:{number}: {error}")
            body = None if "->" in line or "=>" in line else body
    if body is not None:
        problems.append(f"{name}: is truncated; make it again, or end it with a line that holds a full stop")
    refuse(problems)
    if not entries:
        raise InputError(f"{name}: holds no labels")
    return _in_htk_units(_labels({utterance: lines for utterance, (_, lines) in entries.items()}, file), file)


def parse_lab(file: TextFile) -> Labels:
    """The transcript in one label file. If it is prose, each word is a label."""
    lines = file.lines
    if (prose := _prose(file)) is not None:
        rows = (line for line in map(str.strip, prose.split("\n")) if line)
        words = ([row] if _FIELD.fullmatch(row) else map(escape, row.split()) for row in rows)
        lines = [(number, word) for (number, _), own in zip(lines, words, strict=True) for word in own]
    return _in_htk_units(_labels({file.id: lines}, file), file)


def parse_lab_turns(file: TextFile) -> str:
    """The words, whatever the times count."""
    if (prose := _prose(file)) is not None:
        return " ".join(prose.split())
    return without_pauses(_labels({file.id: file.lines}, file).transcripts[0].words)


def _prose(file: TextFile) -> str | None:
    """The text, unless half its lines or more have times or scores."""
    sentence = without_timit_times(file.text)
    if sentence != file.text and sentence.split()[1:] and not _HTK_ROW.match(sentence.strip()):
        return sentence
    rows = sum(bool(_HTK_ROW.match(line)) for line in file.first_lines)
    return None if 2 * rows >= len(file.first_lines) else file.text


def _in_htk_units(labels: Labels, file: TextFile) -> Labels:
    lengths = [s.end - (s.start or 0) for t in labels.transcripts for s in t.segments if s.end]
    if 0 < sum(lengths) < _SHORTEST * len(lengths):
        raise InputError(
            f"{file.path}: in HTK's units of 100 ns, its labels are shorter than a frame; if its times count "
            "samples, give it the extension .phn or .wrd, or else write them as seconds, such as 1.25"
        )
    return labels


def _pattern_id(pattern: re.Match[str] | None, encoding: str | None) -> str:
    if pattern is None:
        raise ValueError('expected a file\'s name in double quotes, such as "*/a.lab"')
    if pattern[2] and pattern[2].strip():
        raise ValueError("search paths (-> and =>) are not supported; give the folder of label files instead")
    written = re.sub(r"(?:\\[0-3][0-7]{2})+", lambda m: unescape(m[0], encoding), pattern[1] or pattern[3])
    written = re.sub(r"""\\(["'\\])""", r"\1", written)
    return default_id(written).removeprefix("*/") or "*"


def _labels(entries: dict[str, list[tuple[int, str]]], file: TextFile) -> Labels:
    readings: list[tuple[str, int, list[_Row]]] = []
    problems, name = [], file.path
    decimal = False
    for utterance, lines in entries.items():
        readings.append((utterance, 1, []))
        for number, line in lines:
            if line == _ALTERNATIVE:
                readings.append((utterance, readings[-1][1] + 1, []))
                continue
            try:
                readings[-1][2].append(row := _row(_FIELD.findall(line), file.encoding))
                decimal = decimal or (row.end is not None and not line.split()[1].isdecimal())
            except ValueError as error:
                problems.append(f"{name}:{number}: {error}")
    refuse(problems)
    latest = max((row.end or 0 for *_, rows in readings for row in rows), default=0)
    unit = 1 if decimal and latest < _MOST_SECONDS else TICKS  # WaveSurfer and others write seconds
    layered = [row for *_, rows in readings for row in rows if row.labels[1:] and row.labels[0][1] is None]
    if layered and (unit == 1 or layered[0].start is None):
        names = " ".join(label for label, _ in layered[0].labels)
        cure = "put each word on its own line"
        if not any(a.labels[1:] and not b.labels[1:] for *_, rows in readings for a, b in pairwise(rows)):
            raise InputError(f"{name}: '{names}' may be several words, or HTK's levels; {cure}")
        log.warning(f"{name}: '{names}' is read as HTK's levels, with the word last; {cure}")
    transcripts = [_transcript(utterance, rank, _labelled(rows), unit) for utterance, rank, rows in readings]
    escaped = any(row.escaped for *_, rows in readings for row in rows)
    if not escaped and _in_context(transcripts):
        transcripts = [replace(t, segments=tuple(map(_without_context, t.segments))) for t in transcripts]
    return Labels(tuple(transcripts))


def _labelled(rows: list[_Row]) -> list[_Row]:
    """Among rows with both times, one of two numbers is a stretch without a label."""
    if all(row.end is None for row in rows):
        return rows
    return [r for r in rows if r.start is None or r.end is not None or not _TIME.fullmatch(r.labels[-1][0])]


def _in_context(transcripts: Iterable[Transcript]) -> bool:
    return have_contexts([segment.label for segment in each.level("phone")] for each in transcripts)


def _without_context(segment: Segment) -> Segment:
    return replace(segment, label=split_context(segment.label)[1]) if segment.level == "phone" else segment


def _row(fields: list[str], encoding: str | None) -> _Row:
    """[start [end]] name [score] {name [score]}"""
    times: list[float | None] = []
    if fields[:2] == ["-1", "-1"] and fields[2:]:  # HTK's value for no time
        del fields[:2]
    while len(times) < 2 and len(fields) > 1 and _TIME.fullmatch(fields[0]) and fields[1][0] != "-":
        times.append(float(fields.pop(0).replace(",", ".")))
    start, end = (*times, None, None)[:2]
    if start is not None and end is None and _TIME.fullmatch(fields[0]) and fields[1:]:
        end = float(fields.pop(0).replace(",", "."))  # before a label such as -ing
    if end is not None and end < (start or 0):
        raise ValueError(f"the end {end:.0f} is before the start; correct the times")
    labels: list[tuple[str, float | None]] = []
    for field in fields:
        if labels and field in ("-inf", "-nan"):  # as C prints a score that failed
            continue
        if labels and labels[-1][1] is None and _SCORE.fullmatch(field):
            if not math.isfinite(score := float(field.replace(",", "."))):
                raise ValueError(f"the score {field[:40]} is too large")
            labels[-1] = labels[-1][0], score
        else:
            labels.append((unescape(re.sub(r"^'(\d\S*)'$", r"\1", field), encoding, spaces=True), None))
    if len(labels) > 3:
        raise ValueError("has more than the three levels of state, phone and word; write a word on each line")
    return _Row(start, end, labels, any(octal(sign) in field for field in fields for sign in "-+"))


def _transcript(utterance: str, rank: int, rows: list[_Row], unit: float) -> Transcript:
    """Each level's label lasts until that level's next. A word with no score has the sum of its rows'."""
    depth = max((len(row.labels) for row in rows), default=1)
    levels = _COLUMNS[-depth:]
    if depth == 2 and all(_STATE.fullmatch(row.labels[0][0]) for row in _lasting(rows)):
        levels = ("state", "word")
    segments: list[Segment] = []
    for column, level in reversed(list(enumerate(levels))):
        firsts = [at for at, row in enumerate(rows) if len(row.labels) > column]
        for first, after in zip(firsts, [*firsts[1:], len(rows)], strict=False):
            label, score = rows[first].labels[column]
            start, end = (None if t is None else t / unit for t in (rows[first].start, rows[after - 1].end))
            score = _total(rows[first:after]) if score is None else score
            skipped = level != "word" and end is not None and start == end  # a tee model
            if label not in _MARKS and not skipped:
                segments.append(Segment(level, label, start, end, score))
    return Transcript(utterance, tuple(segments), rank, _total(rows))


def _lasting(rows: list[_Row]) -> list[_Row]:
    return [row for row in rows if row.end is None or row.start != row.end] or rows


def _total(rows: Sequence[_Row]) -> float | None:
    scores = [score for row in rows if (score := row.labels[0][1]) is not None]
    return sum(scores) if rows and len(scores) == len(rows) else None


def format_mlf(labels: Labels) -> str:
    """An MLF, of ".rec" files if there are scores and else of ".lab" files."""
    suffix = ".rec" if any(transcript.score is not None for transcript in labels.transcripts) else ".lab"
    pieces = [f"{MAGIC}\n"]
    for utterance, ranked in labels.ranked().items():
        # HResults cannot open "*/folder/a.rec", and HVite too names such a result by its path.
        by_path = utterance.startswith("/") or (suffix == ".rec" and "/" in utterance)
        name = re.sub(r'(["\\])', r"\\\1", utterance if by_path else f"*/{utterance}")
        pieces.append(f'"{name}{suffix}"\n{format_lab(ranked)}.\n')
    return "".join(pieces)


def format_lab(ranked: Sequence[Transcript]) -> str:
    """One utterance's alternatives."""
    misread = _in_context(ranked)
    return f"{_ALTERNATIVE}\n".join("".join(_lines(transcript, misread)) for transcript in ranked)


def _lines(transcript: Transcript, escape_signs: bool) -> Iterator[str]:
    """A line for each segment of the lowest level, with the higher labels that start there.

    HTK's levels have no gaps, so the silence after a word is labelled !NULL at the levels above.
    A word that takes no time has a line to itself, and its name stands at every level, as in "sp sp".
    """
    levels = [found for name in _COLUMNS if (found := list(transcript.level(name)))]
    ends = [0.0] * (len(levels) - 1)
    instants: deque[Segment] = deque()
    if len(levels) > 1:
        instants.extend(s for s in levels[-1] if s.start is not None and s.start == s.end)
        levels[-1] = [s for s in levels[-1] if s.start is None or s.start != s.end]

    def instants_until(time: float) -> Iterator[str]:
        while instants and (instants[0].start or 0) <= time:
            word, ends[-1] = instants.popleft(), 0.0
            yield " ".join([*_times(word), *_named(word, escape_signs) * len(levels)]) + "\n"

    if len(levels) > 1 and not _nested(levels):
        raise InputError(
            f"'{transcript.utterance}': HTK's labels need each word to start where a phone does; "
            "choose one --level"
        )
    starts = [{segment.start: segment for segment in level} for level in levels[1:]]
    for segment in levels[0] if levels else ():
        yield from instants_until(segment.start or 0)
        fields = _times(segment) + _named(segment, escape_signs)
        for at, level in enumerate(starts):
            if above := level.pop(segment.start, None):
                fields += _named(above, escape_signs)
                ends[at] = above.end or 0.0
            elif (segment.start or 0) >= ends[at]:
                fields.append("!NULL")
                ends[at] = math.inf
        yield " ".join(fields) + "\n"
    yield from instants_until(math.inf)


def _times(segment: Segment) -> list[str]:
    timed = segment.start is not None and segment.end is not None
    return [str(round((t or 0) * TICKS)) for t in (segment.start, segment.end) if timed]


def _nested(levels: list[list[Segment]]) -> bool:
    starts = [[segment.start for segment in level] for level in levels]
    return all(
        None not in upper and len(set(upper)) == len(upper) and set(upper) <= set(lower)
        for lower, upper in pairwise(starts)
    )


def _named(segment: Segment, escape_signs: bool) -> list[str]:
    name = escape(" ".join(segment.label.split()), ascii_only=True).replace(" ", octal(" "))
    if escape_signs and segment.level == "phone":
        name = re.sub("[-+]", lambda sign: octal(sign[0]), name)
    if _SCORE.match(name) or name in (".", _ALTERNATIVE):
        name = '"' + name.replace('"', '\\"') + '"'
    scored = segment.score is not None and math.isfinite(segment.score)
    return [name, f"{segment.score:.6f}"] if scored else [name]
