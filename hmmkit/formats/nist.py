"""NIST's transcripts (trn, which Sphinx shares), time-marked words (CTM) and segments (STM)."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.cells import parse_number
from hmmkit.data.labels import Labels, Segment, Track, Transcript, Turn, untimed_transcript
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse
from hmmkit.formats.recordings import PlacedUtterance, recordings_of, shifted

_COMMENT = (";;",)
_IGNORED = re.compile("IGNORE_?TIME_?SEGMENT_?IN_?SCORING", re.IGNORECASE)
_ALTERNATIVES = re.compile(r"\{[^{}]*/")
_CTM_ALTERNATIVES = ("<ALT_BEGIN>", "<ALT>", "<ALT_END>")
_REMARK = re.compile(r";; utterance (\d{1,9}\.\d+) (.+)")
_POCKETSPHINX_SCORE = re.compile(r" -\d+$")


def parse_trn(file: TextFile) -> Labels:
    """Lines of words and then an id in brackets."""
    first_lines: dict[str, int] = {}

    def transcript(number: int, line: str) -> Transcript:
        words, utterance = split_transcribed(line) or ("", "")
        if not (utterance := _POCKETSPHINX_SCORE.sub("", utterance)):
            raise ValueError("expected the words, then the id in brackets: one two (id)")
        if first_lines.setdefault(utterance, number) != number:
            raise ValueError(f"duplicate id '{utterance}', first used on line {first_lines[utterance]}")
        return untimed_transcript(utterance, _without_alternatives(words))

    return _not_empty(file, file.rows(transcript, skip=_COMMENT))


def _without_alternatives(words: str) -> str:
    if _ALTERNATIVES.search(words):
        raise ValueError("alternatives ({ a / b }) are not supported; keep one")
    return words


def _not_empty(file: TextFile, transcripts: Iterable[Transcript]) -> Labels:
    if not (found := tuple(transcripts)):
        raise InputError(f"{file.path}: is empty; make it again")
    return Labels(found)


def format_trn(labels: Labels) -> str:
    """The format has no escapes, so what would be read as its markup is refused."""
    lines, problems = [], []
    for name, transcript in labels.best().items():
        words = " ".join(word for segment in transcript.segments for word in segment.label.split())
        lines.append(line := f"{words} ({name})".lstrip())
        if split_transcribed(line) != (words, name) or _POCKETSPHINX_SCORE.search(name):
            problems.append(
                f"the id '{name}' has a bracket with no partner or ends like a score, which trn cannot hold; "
                "rename it"
            )
        if words.startswith(";;") or _ALTERNATIVES.search(words):
            problems.append(
                f"'{name}': trn would read its words as a comment (;;) or as alternatives ({{ a / b }}); "
                "change them, or write .labels"
            )
    refuse(problems)
    return "".join(f"{line}\n" for line in lines)


def parse_ctm(file: TextFile) -> Labels:
    """Lines of "recording channel start duration word [confidence]".

    A recording is an utterance, with "-CHANNEL" in its id if it has several, unless remarks divide it.
    """
    groups: dict[tuple[str, str], list[Segment]] = {}
    tracks: dict[tuple[str, str], Track] = {}
    declared: tuple[str, str] | None = None
    recording, start = "", 0.0  # those of the declared utterance; the first once a line has named it
    for row in file.rows(_ctm_row):
        if isinstance(row, re.Match):
            declared, recording, start = (row[2], ""), "", float(row[1])
            groups.setdefault(declared, [])
            tracks.setdefault(declared, Track("", "", start))
        elif row:
            name, channel, word = row
            recording = recording or name
            key = declared if declared and name == recording else (name, channel)
            if not groups.setdefault(key, []):
                tracks[key] = Track(name, channel, start if key == declared else 0.0)
            groups[key].append(word)
    return _not_empty(file, _by_channel(groups, tracks))


def parse_stm(file: TextFile) -> Labels:
    """Lines of "recording channel speaker start end [<labels>] words", under the ids that a CTM gives."""
    file.check_line_count()
    turns: dict[tuple[str, str], list[Turn]] = {}
    for key, turn in file.rows(_stm_row, skip=_COMMENT):
        turns.setdefault(key, []).append(turn)
    words = {
        key: [Segment("word", t.text, t.start, t.end) for t in own if t.text] for key, own in turns.items()
    }
    tracks = {key: Track(*key, 0.0, tuple(sorted(own, key=lambda t: t.start))) for key, own in turns.items()}
    return _not_empty(file, _by_channel(words, tracks))


def _stm_row(number: int, line: str) -> tuple[tuple[str, str], Turn]:
    if len(fields := line.split()) < 5:
        raise ValueError("expected recording, channel, speaker, start, end and the words")
    start, end = parse_number(fields[3], "start") or 0.0, parse_number(fields[4], "end") or 0.0
    if not 0 <= start <= end < 1e9:
        raise ValueError("the start and the end must be seconds, in order")
    labelled = fields[5:] and fields[5][0] + fields[5][-1] == "<>"
    words = _without_alternatives(" ".join(fields[6 if labelled else 5 :]))
    return (fields[0], fields[1]), Turn(start, end, fields[2], None if _IGNORED.search(words) else words)


def _by_channel(
    groups: dict[tuple[str, str], list[Segment]], tracks: dict[tuple[str, str], Track]
) -> Iterator[Transcript]:
    """A transcript for each recording and channel, or for each id with the channel ""."""
    channels = Counter(recording for recording, _ in groups)
    for (recording, channel), words in groups.items():
        track = tracks[recording, channel]
        id = f"{recording}-{channel}" if channel and channels[recording] > 1 else recording
        yield Transcript(
            id, shifted(sorted(words, key=lambda word: word.start or 0), -track.start), track=track
        )


def _ctm_row(number: int, line: str) -> tuple[str, str, Segment] | re.Match[str] | None:
    """A word with its recording and channel, or the remark that starts an utterance. None for a comment."""
    if line.startswith(_COMMENT):
        return _REMARK.fullmatch(line)
    fields = line.split()
    if any(field in _CTM_ALTERNATIVES for field in fields[4:]):
        raise ValueError("alternatives (<ALT_BEGIN>) are not supported; keep one")
    if not 5 <= len(fields) <= 8:
        raise ValueError("expected recording, channel, start, duration, word and perhaps a confidence")
    start, duration = parse_number(fields[2], "start") or 0.0, parse_number(fields[3], "duration") or 0.0
    if not (0 <= start < 1e9 and 0 <= duration < 1e9):
        raise ValueError("the start and the duration must be seconds, and not negative")
    confidence = parse_number(fields[5], "confidence") if fields[5:] and fields[5] != "NA" else None
    return (
        fields[0],
        fields[1],
        Segment("word", fields[4], start, round(start + duration, 7), None, confidence),
    )


def format_ctm(labels: Labels, utterances: Sequence[Utterance], path: Path) -> str:
    """Sorted by recording, channel and start, as sclite wants.

    A remark names the utterance of the lines below it, wherever the lines alone would not. So it comes again
    each time that overlapping turns alternate.
    """
    rows: list[tuple[str, PlacedUtterance, Segment | None]] = []
    for recording in recordings_of(labels, utterances):
        name = re.sub("^;;", "_;;", "_".join(recording.name.split()))
        for part in recording.parts:
            rows += [(name, part, word) for word in _ctm_words(part)] or [(name, part, None)]
    refuse(
        f"{path}: a CTM would read {word.label} in '{part.utterance}' as markup; change it, or write .labels"
        for _, part, word in rows
        if word and word.label in _CTM_ALTERNATIVES
    )
    rows.sort(key=lambda row: (row[0], row[1].channel, (row[2] or row[1]).start or 0.0))
    lines, current = [], None
    claimed: str | None = None  # the recording whose lines the last remark takes; "" for whichever is next
    for name, part, word in rows:
        if part is not current and (
            part.utterance != name or part.start or not word or claimed in ("", name)
        ):
            lines.append(f";; utterance {part.start:.7f} {part.utterance}")
            claimed = name if word else ""
        current = part
        if word:
            start, end = word.start or 0.0, word.end or 0.0
            confidence = "" if word.confidence is None else f" {word.confidence:.4f}"
            lines.append(
                f"{name} {part.channel} {_seconds(start)} {_seconds(end - start)} {word.label}{confidence}"
            )
    return "".join(f"{line}\n" for line in lines)


def _ctm_words(part: PlacedUtterance) -> Iterator[Segment]:
    """A line holds one word, so those of a longer label share its time equally."""
    for segment in part.segments:
        words, start = segment.label.split(), segment.start or 0.0
        share = ((segment.end or 0.0) - start) / max(len(words), 1)
        for at, word in enumerate(words):
            yield replace(segment, label=word, start=start + at * share, end=start + (at + 1) * share)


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
