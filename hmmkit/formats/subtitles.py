"""Subtitles: SubRip (SRT) and WebVTT.

Both libraries lose or invent words without a sign. pysubs2 1.8 reads WebVTT's comments and a cue's damaged
times as speech, and drops a number that ends the last cue. webvtt-py 0.6 skips a cue with damaged times, and
words after a stray empty line, and refuses SRT without cue numbers. Neither gives a line for a message.
"""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from hmmkit.data.labels import Labels
from hmmkit.data.text import composed
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.cues import Cue, cues_of
from hmmkit.formats.recordings import RecordingLabels, transcript_of_turns

log = logging.getLogger(__name__)

_TIME = r"(?:(\d{1,6}): ?)?(\d{1,3}): ?(\d\d?)(?:[.,:] ?(\d{1,9}))?"
_TIMING = re.compile(rf"{_TIME}\s*(?:-+|[–—])>\s*{_TIME}(?:\s.*|(?<=\.\d{{3}})[a-z].*)?")
_DAMAGED_TIMING = re.compile(r"-?\d+:\d\S*\s*-->|.*-->\s*\d+:\d|\d+:\d\d:\d\d[.,]\d{3}(?:\W+\d+:\d\d:|\W*$)")
_CUE_START = re.compile(r"(?:\d+\n)?\d+(?::[\d:.,> -]*)?")
_OTHER_BLOCK = re.compile(r"(?:WEBVTT|NOTE)(\s.*)?|STYLE|REGION")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?(?:\s+([^<>]*))?>|</v>")
_INNER_TIME = re.compile(r"<[\d:]+[.,]\d+>")
# Other words in angle brackets or braces, such as <unk> and {BR}, are the transcriber's.
_STYLING = re.compile(
    r"<rt\b[^<>]*>.*?(?:</rt>|(?=</ruby>)|$)|</?(?:[biusc]|em|strong|font|span|lang|ruby|rt)(?:[.\s][^<>]*)?>"
    rf"|{_INNER_TIME.pattern}|\{{\\[^{{}}]*\}}",
    re.IGNORECASE,
)
_SRT_STYLING = re.compile(r"\{(?:/?[biu]|[cfsy]:[^{}]*)\}", re.IGNORECASE)
_LINE_BREAK = re.compile(r"<(?:br|BR) ?/?>")
_SRT_SPACING = re.compile(r"\\[Nh]")
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
_REFERENCE = re.compile(f"{_ENTITY.pattern}?")
# SRT defines no escapes, and some players show an entity as it is. So only what could be markup gets one.
_SRT_MARKUP = re.compile(rf"<(?=[/\w])|(?<=[-–—])>|(?={_ENTITY.pattern})&|\{{(?=\\|/?\w\}}|\w:)|\\(?=[Nnh])")
_VTT_MARKUP = re.compile(r"[&<>]|\{(?=\\|/?\w\}|\w:)|\\(?=[Nh])")


_HOLD = (0.005, 0.02)  # seconds for which scrolling captions show a finished line alone


class _Block(NamedTuple):
    """A cue as its file has it. `number` is the line of its times."""

    number: int
    start: float
    end: float
    lines: list[str]


def parse_srt(file: TextFile) -> Labels:
    return Labels((transcript_of_turns(file.id, parse_srt_turns(file)),))


def parse_vtt(file: TextFile) -> Labels:
    return Labels((transcript_of_turns(file.id, parse_vtt_turns(file)),))


def parse_srt_turns(file: TextFile) -> list[Utterance]:
    return _turns(file.text, str(file.path), is_vtt=False)


def parse_vtt_turns(file: TextFile) -> list[Utterance]:
    return _turns(file.text, str(file.path), is_vtt=True)


def _turns(text: str, name: str, *, is_vtt: bool) -> list[Utterance]:
    """An utterance without id or audio for each voice of each cue, in order of time."""
    if is_vtt and not text.strip():
        raise InputError(f"{name}: is empty, without even the line WEBVTT; make it again")
    blocks = _blocks(text.split("\n"), name, is_vtt)
    refuse(
        f"{name}:{block.number}: the cue ends before it starts; correct its times"
        for block in blocks
        if block.end < block.start
    )
    turns = [
        Utterance("", None, words, start, end, {"speaker": speaker} if speaker else {}, f"{name}:{number}")
        for number, start, end, lines in _without_scrolling(blocks)
        for speaker, words in _voices(" ".join(lines), is_vtt)
    ]
    if not turns:
        log.warning("%s: has no cue with words, so nothing is said", name)
    return sorted(turns, key=lambda turn: turn.start or 0)


def _blocks(raw: Sequence[str], name: str, is_vtt: bool) -> list[_Block]:
    """The cues. Blank lines and cue numbers may be missing or in excess."""
    raw = _without_comments(raw) if is_vtt else raw
    lines = [line.strip() for line in raw]
    timings = _timings(lines, name, is_vtt)
    if timings and (cut := _unfinished_cue(lines, max(timings))):
        raise InputError(
            f"{name}:{cut + 1}: is truncated before the cue's words; get the whole file, or remove this"
        )
    names, starts = _cue_numbers(lines, list(timings)), [*timings, len(lines)]
    if is_vtt:  # any line may name a cue, unless it is all the text of the one before
        above = (at - 1 for at in timings if at == 1 or (at > 1 and not lines[at - 2]))
        names.update(at for at in above if at - 2 not in timings or not raw[at - 1])

    def text_between(first: int, after: int) -> list[int]:
        return [at for at in range(first, after) if lines[at] and at not in names]

    blocks, strays = [], text_between(0, starts[0])[:1]
    for (first, timing), after in zip(timings.items(), starts[1:], strict=True):
        rows = text_between(first + 1, after)
        end = next((at for at in range(first + 1, after) if not raw[at]), after)
        if is_vtt and rows and rows[0] < end:  # an empty line ends the cue, unless it parts times from words
            strays += [at for at in rows if at > end][:1]
            rows = [at for at in rows if at < end]
        times = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
        blocks.append(_Block(first + 1, *times, [lines[at] for at in rows]))
    if strays and not blocks:
        raise InputError(
            f"{name}:{strays[0] + 1}: has no cues with times; if it is plain text, give it the extension .txt"
        )
    if strays:
        log.warning("%s:%s: not read, as it is in no cue", name, listed((str(at + 1) for at in strays), 5))
    return blocks


def _without_comments(raw: Sequence[str]) -> list[str]:
    """WebVTT's lines, with its header, comments and styles blank.

    As its specification says, an empty line ends such a block, and a line of spaces does not.
    """
    if "" not in raw[:-1]:  # an editor has put spaces on every line
        raw = [line.strip() for line in raw]
    kept, inside = [], False
    for before, line in pairwise(["", *raw]):
        opens = not before and _OTHER_BLOCK.fullmatch(line.strip())
        inside = bool(line and (inside or opens)) and not _is_surely_timing(line.strip())
        kept.append("" if inside else line)
    return kept


def _timings(lines: Sequence[str], name: str, is_vtt: bool) -> dict[int, re.Match[str]]:
    """The lines that hold a cue's times. Those that a player would skip are refused."""
    timings, problems = {}, []
    example = "00:01:02,500 --> 00:01:04,000"
    if is_vtt:
        example = example.replace(",", ".") + ", and an arrow in its text as --&gt;"
    for at, line in enumerate(lines):
        first = at - (at > 0 and lines[at - 1].isdecimal())
        opens_block = (first == 0 or not lines[first - 1]) and ("-->" in line or not is_vtt)
        found = _TIMING.fullmatch(line)
        if found and (opens_block or _is_surely_timing(line)):
            timings[at] = found
        elif (is_vtt and "-->" in line) or (not found and _DAMAGED_TIMING.match(line)):
            problems.append(f"{name}:{at + 1}: cannot read the cue's times; write them as {example}")
    refuse(problems)
    return timings


def _is_surely_timing(line: str) -> bool:
    """Whether a line is a cue's times wherever it stands. "10:30 -> 11:00" may be what the cue says."""
    found = _TIMING.fullmatch(line)
    return found is not None and sum(map(bool, (found[1], found[4], "-->" in line))) > 1


def _without_scrolling(blocks: Sequence[_Block]) -> Sequence[_Block]:
    """The cues, less the lines that automatic captions show again above the next line."""
    repeats = [
        at
        for at, (before, block) in enumerate(pairwise(blocks), 1)
        if before.lines
        and block.lines[:1] == [_STYLING.sub("", before.lines[-1]).strip()]
        and (block.lines[1:] or abs(block.start - before.end) <= _HOLD[1])
    ]
    is_repeat = set(repeats)

    def scrolls(at: int) -> bool:
        """Whether this repeat is one that nobody would say: between timed words, or too brief to read."""
        block, after_times = blocks[at], _INNER_TIME.search(blocks[at - 1].lines[-1])
        if block.lines[1:]:
            return bool(after_times and _INNER_TIME.search(block.lines[-1]))
        rolls_on = at + 1 in is_repeat and blocks[at + 1].lines[1:]
        return _HOLD[0] <= block.end - block.start <= _HOLD[1] and bool(after_times or rolls_on)

    if not any(map(scrolls, repeats)):
        return blocks
    return [block._replace(lines=block.lines[at in is_repeat :]) for at, block in enumerate(blocks)]


def _unfinished_cue(lines: Sequence[str], last_timing: int) -> int | None:
    """Where the last block starts, if it holds only a cue's number or the beginning of its times."""
    filled = [at for at in range(last_timing + 1, len(lines)) if lines[at]]
    first = next((at for at in reversed(filled[1:]) if not lines[at - 1]), None)
    return first if first and _CUE_START.fullmatch("\n".join(lines[first:]).strip()) else None


def _cue_numbers(lines: Sequence[str], timings: Sequence[int]) -> set[int]:
    """The lines that number a cue. A number that ends the cue before is a word."""
    found, expected = set(), None
    for timing in timings:
        at = timing - 1
        while at > 0 and not lines[at]:
            at -= 1
        if at < 0 or not re.fullmatch("[0-9]{1,9}", lines[at]):
            continue
        if at == 0 or not lines[at - 1] or (at == timing - 1 and int(lines[at]) == expected):
            found.add(at)
            expected = int(lines[at]) + 1
    return found


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return float(f"{int(hours or 0) * 3600 + int(minutes) * 60 + int(seconds)}.{fraction or 0}")


def _voices(payload: str, is_vtt: bool) -> list[tuple[str, str]]:
    """Each speaker of a cue, or "", with the words. Text outside a voice's span joins its neighbour."""
    pieces = _VOICE.split(payload)
    speakers = [_plain(name or "", is_vtt) for name in pieces[1::2]]
    speaker = next(filter(None, speakers), "")
    said = {speaker: pieces[0]}
    for name, piece in zip(speakers, pieces[2::2], strict=True):
        speaker = name or speaker
        said[speaker] = said.get(speaker, "") + (" " if name else "") + piece
    return [(speaker, words) for speaker, marked in said.items() if (words := _plain(marked, is_vtt))]


def _plain(marked: str, is_vtt: bool) -> str:
    import html

    text = _STYLING.sub("", _LINE_BREAK.sub(" ", marked))
    if is_vtt:  # its character references are HTML's, of which some need no semicolon
        text = _REFERENCE.sub(lambda entity: html.unescape(entity[0]), text)
    else:
        text = _SRT_STYLING.sub("", _SRT_SPACING.sub(" ", text))
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return composed(" ".join(re.sub("[\u200e\u200f\u202a-\u202e]", "", text).split()))


def format_srt(recording: RecordingLabels) -> str:
    """SRT has no place for a speaker."""
    return "".join(
        f"{number}\n{_timing(cue, ',')}\n{_escaped(cue.lines, _SRT_MARKUP)}\n\n"
        for number, cue in enumerate(cues_of(recording), 1)
    )


def format_vtt(recording: RecordingLabels) -> str:
    blocks = ["WEBVTT\n"]
    for cue in cues_of(recording):
        voice = f"<v {_escaped([' '.join(cue.speaker.split())], _VTT_MARKUP)}>" if cue.speaker else ""
        blocks.append(f"{_timing(cue, '.')}\n{voice}{_escaped(cue.lines, _VTT_MARKUP)}\n")
    return "\n".join(blocks)


def _timing(cue: Cue, point: str) -> str:
    return " --> ".join(
        f"{time // 3_600_000:02}:{time // 60_000 % 60:02}:{time // 1000 % 60:02}{point}{time % 1000:03}"
        for time in (cue.start, cue.end)
    )


def _escaped(lines: Sequence[str], markup: re.Pattern[str]) -> str:
    import html

    def entity(found: re.Match[str]) -> str:
        return html.escape(found[0]) if found[0] in "&<>" else f"&#{ord(found[0])};"

    return "\n".join(markup.sub(entity, line) for line in lines)
