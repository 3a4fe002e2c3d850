"""Subtitles: SubRip (SRT) and WebVTT."""

import logging
import re
from collections.abc import Iterator, Sequence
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
_OTHER_BLOCK = re.compile(r"NOTE(\s.*)?|STYLE|REGION")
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
    blocks = (_vtt_blocks if is_vtt else _srt_blocks)(text.split("\n"), name)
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


def _vtt_blocks(raw: Sequence[str], name: str) -> list[_Block]:
    """The cues, divided as in section 6.1 of the WebVTT specification.

    An empty line or an arrow ends a block, and a line of spaces does not. Times that a player would skip are
    refused, and words that an empty line parts from their times are kept.
    """
    lines = [line.strip() for line in raw]
    if not any(lines):
        raise InputError(f"{name}: is empty, without even the line WEBVTT; make it again")
    spaced = "" not in raw[:-1]  # an editor has put spaces on every line
    last = max((at for at, line in enumerate(lines) if line), default=0)
    blocks: list[_Block] = []
    problems, strays = [], []
    detached = False  # whether an empty line follows the last cue's times
    for rows in _vtt_rows(lines, lines if spaced else raw):
        first = lines[rows[0]]
        is_other = bool(_OTHER_BLOCK.fullmatch(first)) or (not blocks and first.startswith("WEBVTT"))
        heads = [at for at in rows[:2] if "-->" in lines[at]] or [
            at for at in rows[:2] if _is_surely_timing(lines[at]) and not is_other
        ]
        opens = rows[0] == 0 or not lines[rows[0] - 1]
        timing = _TIMING.fullmatch(lines[heads[0]]) if heads else None
        if timing and (_is_surely_timing(timing[0]) or (opens and not is_other)):
            blocks.append(_block(timing, heads[0], [lines[at] for at in rows if at > heads[0]]))
            detached = not blocks[-1].lines
        elif is_other:
            detached = False
        elif damaged := heads or [at for at in rows[:2] if _DAMAGED_TIMING.match(lines[at])]:
            problems.append(_unreadable(name, damaged[0], ".") + ", and an arrow in its text as --&gt;")
        elif blocks and rows[-1] == last and rows[0] == _unfinished_cue(lines, blocks[-1].number - 1):
            problems.append(_truncated(name, rows[0]))
        elif detached and not first.isdecimal():
            blocks[-1].lines.extend(lines[at] for at in rows)
        elif not (detached and len(rows) == 1):
            strays.append(rows[0])
    refuse(problems)
    _check_strays(strays, blocks, name)
    return blocks


def _vtt_rows(lines: Sequence[str], raw: Sequence[str]) -> Iterator[list[int]]:
    """The indices of each block's lines, less those of spaces."""
    rows: list[int] = []
    for at, line in enumerate(lines):
        arrow = "-->" in line
        is_comment = bool(rows and _OTHER_BLOCK.fullmatch(lines[rows[0]])) and not _is_surely_timing(line)
        if rows and arrow and not is_comment and (rows[1:] or "-->" in lines[rows[0]]):
            # Where the empty line is missing, the next cue's name or number is not a word of this one.
            last, label = rows[-1], lines[rows[0]]
            counted = re.fullmatch("[0-9]{1,9}", label) and lines[last] == str(int(label) + 1)
            parted = not lines[last - 1] and len(rows) > 2
            named = last == at - 1 and "-->" not in lines[last] and (counted or parted)
            yield rows[:-1] if named else rows
            rows = [last] if named else []
        if line:
            rows.append(at)
        elif rows and not raw[at]:
            yield rows
            rows = []
    if rows:
        yield rows


def _srt_blocks(raw: Sequence[str], name: str) -> list[_Block]:
    """The cues. SRT has no specification: blank lines and cue numbers may be missing or in excess."""
    lines = [line.strip() for line in raw]

    def opens_block(at: int) -> bool:
        at -= at > 0 and lines[at - 1].isdecimal()
        return at == 0 or not lines[at - 1]

    timings = {
        at: found
        for at, line in enumerate(lines)
        if (found := _TIMING.fullmatch(line)) and (_is_surely_timing(line) or opens_block(at))
    }
    refuse(
        _unreadable(name, at, ",")
        for at, line in enumerate(lines)
        if at not in timings and _DAMAGED_TIMING.match(line) and not _TIMING.fullmatch(line)
    )
    if timings and (cut := _unfinished_cue(lines, max(timings))):
        raise InputError(_truncated(name, cut))
    numbers, starts = _cue_numbers(lines, list(timings)), [*timings, len(lines)]
    blocks = [
        _block(
            timing, first, [lines[at] for at in range(first + 1, after) if lines[at] and at not in numbers]
        )
        for (first, timing), after in zip(timings.items(), starts[1:], strict=True)
    ]
    _check_strays([at for at in range(starts[0]) if lines[at] and at not in numbers][:1], blocks, name)
    return blocks


def _is_surely_timing(line: str) -> bool:
    """Whether a line is a cue's times wherever it stands. "10:30 -> 11:00" may be what the cue says."""
    found = _TIMING.fullmatch(line)
    return found is not None and sum(map(bool, (found[1], found[4], "-->" in line))) > 1


def _block(timing: re.Match[str], at: int, lines: list[str]) -> _Block:
    return _Block(at + 1, _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:]), lines)


def _unreadable(name: str, at: int, point: str) -> str:
    example = f"00:01:02{point}500 --> 00:01:04{point}000"
    return f"{name}:{at + 1}: cannot read the cue's times; write them as {example}"


def _truncated(name: str, at: int) -> str:
    return f"{name}:{at + 1}: is truncated before the cue's words; get the whole file, or remove this"


def _check_strays(strays: Sequence[int], blocks: Sequence[_Block], name: str) -> None:
    """`strays` are the lines where text starts that is in no cue, and that no player shows."""
    if strays and not blocks:
        raise InputError(
            f"{name}:{strays[0] + 1}: has no cues with times; if it is plain text, give it the extension .txt"
        )
    if strays:
        log.warning("%s:%s: not read, as it is in no cue", name, listed((str(at + 1) for at in strays), 5))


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
    """The lines that number a cue of SRT. A number that ends the cue before is a word."""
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
