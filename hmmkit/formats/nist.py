"""NIST's transcripts (trn, which Sphinx shares), time-marked words (CTM) and segments (STM)."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from hmmkit.data.cells import parse_number
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import check_line_count, split_words
from hmmkit.errors import InputError, refuse
from hmmkit.formats.recordings import PlacedUtterance, Recording, transcript_of

log = logging.getLogger(__name__)

_EXCLUDED = "IGNORE_TIME_SEGMENT_IN_SCORING"
_REMARK = re.compile(r";; utterance (\d{1,9}\.\d+) (.+)")
_POCKETSPHINX_SCORE = re.compile(r" -\d+$")


def parse_trn(text: str, name: str) -> Labels:
    """Lines of words and then an id in brackets."""
    transcripts, problems = [], []
    first_lines: dict[str, int] = {}
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        if not line or line.startswith(";;"):
            continue
        words, utterance = split_transcribed(line) or ("", "")
        utterance = _POCKETSPHINX_SCORE.sub("", utterance)
        if not utterance:
            problems.append(f"{name}:{number}: expected the words, then the id in brackets: one two (id)")
        elif "{" in words and "/" in words:
            problems.append(f"{name}:{number}: alternatives ({{ a / b }}) are not supported; keep one")
        elif first_lines.setdefault(utterance, number) != number:
            problems.append(
                f"{name}:{number}: duplicate id '{utterance}', first used on line {first_lines[utterance]}"
            )
        transcripts.append(Transcript(utterance, tuple(Segment("word", word) for word in split_words(words))))
    refuse(problems)
    if not transcripts:
        raise InputError(f"{name}: is empty; make it again")
    return Labels(tuple(transcripts))


def format_trn(labels: Labels) -> str:
    lines = {
        name: " ".join([*(s.label for s in t.segments), f"({name})"]) for name, t in labels.best().items()
    }
    refuse(
        f"the id '{name}' has a bracket with no partner, which trn cannot hold; rename it"
        for name, line in lines.items()
        if (split_transcribed(line) or ("", ""))[1] != name
    )
    return "".join(f"{line}\n" for line in lines.values())


def parse_ctm(text: str, name: str) -> Labels:
    """Lines of "recording channel start duration word [confidence]".

    A recording is an utterance, with "-CHANNEL" in its id if it has several, unless remarks divide it.
    """
    groups: dict[tuple[str, str], tuple[float, list[Segment]]] = {}
    declared: tuple[str, str] | None = None
    recording = ""  # that of the declared utterance, once a line has named it
    problems = []
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        if remark := _REMARK.fullmatch(line):
            declared, recording = (remark[2], ""), ""
            groups.setdefault(declared, (float(remark[1]), []))
        elif line and not line.startswith(";;"):
            fields = line.split()
            recording = recording or fields[0]
            key = declared if declared and fields[0] == recording else (fields[0], "".join(fields[1:2]))
            try:
                groups.setdefault(key, (0.0, []))[1].append(_ctm_word(fields))
            except ValueError as error:
                problems.append(f"{name}:{number}: {error}")
    refuse(problems)
    if not groups:
        raise InputError(f"{name}: is empty; make it again")
    return _by_channel(groups)


def parse_stm(text: str, name: str) -> Labels:
    """Lines of "recording channel speaker start end [<labels>] words", under the ids that a CTM gives."""
    check_line_count(text, name)
    groups: dict[tuple[str, str], list[Segment]] = {}
    problems, excluded = [], 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith(";;"):
            continue
        try:
            turn = _stm_turn(fields := line.split())
        except ValueError as error:
            problems.append(f"{name}:{number}: {error}")
            continue
        is_excluded = turn.label.upper() == _EXCLUDED
        excluded += is_excluded
        groups.setdefault((fields[0], fields[1]), []).extend([turn] if turn.label and not is_excluded else [])
    refuse(problems)
    if not groups:
        raise InputError(f"{name}: is empty; make it again")
    if excluded:
        log.warning("%s: %d segments are marked to be ignored, but words heard in them count", name, excluded)
    return _by_channel({key: (0.0, turns) for key, turns in groups.items()})


def _stm_turn(fields: list[str]) -> Segment:
    if len(fields) < 5:
        raise ValueError("expected recording, channel, speaker, start, end and the words")
    start, end = parse_number(fields[3], "start") or 0.0, parse_number(fields[4], "end") or 0.0
    if not 0 <= start <= end < 1e9:
        raise ValueError("the start and the end must be seconds, in order")
    labelled = fields[5:] and fields[5][0] + fields[5][-1] == "<>"
    words = " ".join(fields[6 if labelled else 5 :])
    if "{" in words and "/" in words:
        raise ValueError("alternatives ({ a / b }) are not supported; keep one")
    return Segment("word", words, start, end)


def _by_channel(groups: dict[tuple[str, str], tuple[float, list[Segment]]]) -> Labels:
    """A transcript for each recording and channel, from its start and its labels."""
    channels = Counter(recording for recording, _ in groups)
    parts = (
        PlacedUtterance(
            f"{recording}-{channel}" if channel and channels[recording] > 1 else recording,
            start,
            start,
            tuple(sorted(words, key=lambda word: word.start or 0)),
        )
        for (recording, channel), (start, words) in groups.items()
    )
    return Labels(tuple(map(transcript_of, parts)))


def _ctm_word(fields: list[str]) -> Segment:
    if any(field.startswith("<ALT") for field in fields):
        raise ValueError("alternatives (<ALT_BEGIN>) are not supported; keep one")
    if not 5 <= len(fields) <= 8:
        raise ValueError("expected recording, channel, start, duration, word and perhaps a confidence")
    start, duration = parse_number(fields[2], "start") or 0.0, parse_number(fields[3], "duration") or 0.0
    if not (0 <= start < 1e9 and 0 <= duration < 1e9):
        raise ValueError("the start and the duration must be seconds, and not negative")
    confidence = parse_number(fields[5], "confidence") if fields[5:] and fields[5] != "NA" else None
    return Segment("word", fields[4], start, round(start + duration, 7), None, confidence)


def format_ctm(recordings: Sequence[Recording]) -> str:
    """Sorted by recording and channel, as sclite wants. Remarks keep ids that the lines alone would lose."""
    lines, after_empty = [], False
    for recording in sorted(recordings, key=lambda recording: recording.name):
        name = "_".join(recording.name.split())
        for part in sorted(recording.parts, key=lambda part: part.channel):
            if part.utterance != name or part.start or not part.segments or after_empty:
                lines.append(f";; utterance {part.start:.7f} {part.utterance}")
            after_empty = not part.segments  # its remark must not claim the next one's words
            for word in part.segments:
                start, end = word.start or 0.0, word.end or 0.0
                fields = [
                    name,
                    part.channel,
                    _seconds(start),
                    _seconds(end - start),
                    "_".join(word.label.split()),
                ]
                lines.append(
                    " ".join(fields + [f"{word.confidence or 0:.4f}"] * (word.confidence is not None))
                )
    return "".join(f"{line}\n" for line in lines)


def _seconds(time: float) -> str:
    """At least three decimals, and up to seven."""
    return re.sub(r"0{1,4}$", "", f"{time:.7f}")


def split_transcribed(line: str) -> tuple[str, str] | None:
    """The text and the id of a line such as "one two (id)", which NIST's trn and Sphinx share."""
    depth = 0
    for at in range(len(line) - 1, -1, -1) if line.endswith(")") else ():
        depth += {")": 1, "(": -1}.get(line[at], 0)
        if not depth:
            return (line[:at].strip(), name) if (name := line[at + 1 : -1].strip()) else None
    return None
