"""Subtitles: SubRip (SRT) and WebVTT."""

import logging
import re
from collections.abc import Iterator, Sequence

from hmmkit.data.text import composed
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse
from hmmkit.formats.cues import Cue

log = logging.getLogger(__name__)

_TIME = r"(?:(\d{1,4}): ?)?(\d{1,3}): ?(\d\d?)(?:[.,:] ?(\d{1,9}))?"
_TIMING = re.compile(rf"{_TIME}\s*(?:-+|[–—])>\s*{_TIME}(?:\s.*)?")
_DAMAGED_TIMING = re.compile(r"-?\d+:\d\S*\s*-->|.*-->\s*\d+:\d|\d+:\d\d:\d\d[.,]\d{3}(?:\W+\d+:\d\d:|\W*$)")
_CUE_START = re.compile(r"(?:\d+\n)?\d+(?::[\d:.,> -]*)?")
_OTHER_BLOCK = re.compile(r"NOTE(\s.*)?|STYLE|REGION")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?(?:\s+([^<>]*))?>|</v>")
_INNER_TIME = re.compile(r"<[\d:]+[.,]\d+>")
# Other words in angle brackets or braces, such as <unk> and {BR}, are the transcriber's.
_STYLING = re.compile(
    r"<rt\b[^<>]*>[^<]*|</?(?:[biusc]|em|strong|font|span|lang|ruby|rt)(?:[.\s][^<>]*)?>"
    rf"|{_INNER_TIME.pattern}|\{{(?:\\[^{{}}]*|/?[biu]|[a-z]:[^{{}}]*)\}}",
    re.IGNORECASE,
)
_SPACING = re.compile(r"<(?:br|BR) ?/?>|\\[Nh]")
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,31});")
# SRT defines no escapes, and some players show an entity as it is. So only what could be markup gets one.
_SRT_MARKUP = re.compile(rf"<(?=[/\w])|(?<=[-–—])>|(?={_ENTITY.pattern})&|\{{(?=\\|/?\w\}}|\w:)|\\(?=[Nnh])")
_VTT_MARKUP = re.compile(r"[&<>]|\{(?=\\|/?\w\}|\w:)|\\(?=[Nh])")


def subtitle_form(text: str) -> str | None:
    """The format, vtt or srt, if the text starts as one of them does."""
    lines = [line.strip() for line in text[:2000].split("\n") if line.strip()]
    if lines and lines[0].split()[0] == "WEBVTT":
        return "vtt"
    return "srt" if lines[1:] and lines[0].isdecimal() and _TIMING.fullmatch(lines[1]) else None


def parse_subtitles(text: str, name: str) -> list[Utterance]:
    """An utterance without id or audio for each voice of each cue, in order of time."""
    scrolling = bool(_INNER_TIME.search(text))  # automatic captions show each line again above the next
    turns, problems, shown = [], [], ""
    for number, timing, lines in _cues([line.strip() for line in text.split("\n")], name):
        start, end = _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:])
        if end < start:
            problems.append(f"{name}:{number}: the cue ends before it starts; correct its times")
        if scrolling and lines:
            repeated, shown = lines[0] == shown, _STYLING.sub("", lines[-1]).strip()
            lines = lines[repeated:]
        for speaker, words in _voices(" ".join(lines)):
            columns = {"speaker": speaker} if speaker else {}
            turns.append(Utterance("", None, words, start, end, columns, f"{name}:{number}"))
    refuse(problems)
    if not turns:
        log.warning("%s: has no cue with words, so nothing is said", name)
    return sorted(turns, key=lambda turn: turn.start or 0)


def _cues(lines: Sequence[str], name: str) -> Iterator[tuple[int, re.Match[str], list[str]]]:
    """Each cue's line number, times and lines. Blank lines and cue numbers may be missing or in excess."""
    timings = {at: found for at, line in enumerate(lines) if (found := _TIMING.fullmatch(line))}
    is_vtt = subtitle_form("\n".join(lines[:20])) == "vtt" or name.lower().endswith(".vtt")
    skipped = _other_blocks(lines, timings) if is_vtt else set()
    refuse(
        f"{name}:{at + 1}: cannot read the cue's times; write them as 00:01:02{',.'[is_vtt]}500 --> "
        f"00:01:04{',.'[is_vtt]}000"
        for at, line in enumerate(lines)
        if at not in timings and at not in skipped and _DAMAGED_TIMING.match(line)
    )
    if timings and (cut := _unfinished_cue(lines, max(timings))) and cut not in skipped:
        raise InputError(
            f"{name}:{cut + 1}: is truncated before the cue's words; get the whole file, or remove this"
        )
    skipped |= _identifiers(lines, list(timings), is_vtt)
    starts = [*timings, len(lines)]
    stray = [at for at in range(starts[0]) if lines[at] and at not in skipped]
    if stray and not timings:
        raise InputError(
            f"{name}:{stray[0] + 1}: has no cues with times; if it is plain text, give it the extension .txt"
        )
    if stray:
        log.warning("%s:%d: not read, as it comes before the first cue", name, stray[0] + 1)
    for (first, timing), after in zip(timings.items(), starts[1:], strict=True):
        own = [lines[at] for at in range(first + 1, after) if lines[at] and at not in skipped]
        yield first + 1, timing, own


def _unfinished_cue(lines: Sequence[str], last_timing: int) -> int | None:
    """Where the last block starts, if it holds only a cue's number or the beginning of its times."""
    filled = [at for at in range(last_timing + 1, len(lines)) if lines[at]]
    first = next((at for at in reversed(filled[1:]) if not lines[at - 1]), None)
    return first if first and _CUE_START.fullmatch("\n".join(lines[first:]).strip()) else None


def _other_blocks(lines: Sequence[str], timings: dict[int, re.Match[str]]) -> set[int]:
    """The lines of WebVTT's header, comments, style sheets and regions."""
    found: set[int] = set()
    inside = False
    for at, line in enumerate(lines):
        if not line or at in timings:
            inside = False
        elif at == 0 or not lines[at - 1]:
            inside = bool(_OTHER_BLOCK.fullmatch(line)) or (not found and line.startswith("WEBVTT"))
        if inside:
            found.add(at)
    return found


def _identifiers(lines: Sequence[str], timings: Sequence[int], is_vtt: bool) -> set[int]:
    """The lines that number or name a cue. A number that ends the cue before is a word."""
    found, expected = set(), None
    for timing in timings:
        at = timing - 1
        while at > 0 and not lines[at]:
            at -= 1
        if at < 0:
            continue
        alone, adjacent = at == 0 or not lines[at - 1], at == timing - 1
        if re.fullmatch("[0-9]{1,9}", lines[at]):
            if int(lines[at]) == expected or (alone and (adjacent or not is_vtt)):
                found.add(at)
                expected = int(lines[at]) + 1
        elif is_vtt and alone and adjacent:
            found.add(at)
    return found


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> float:
    return float(f"{int(hours or 0) * 3600 + int(minutes) * 60 + int(seconds)}.{fraction or 0}")


def _voices(payload: str) -> list[tuple[str, str]]:
    """Each speaker of a cue, or "", with the words. Text outside a voice's span joins its neighbour."""
    pieces = _VOICE.split(payload)
    speakers = [_plain(name or "") for name in pieces[1::2]]
    speaker = next(filter(None, speakers), "")
    said = {speaker: pieces[0]}
    for name, piece in zip(speakers, pieces[2::2], strict=True):
        speaker = name or speaker
        said[speaker] = said.get(speaker, "") + (" " if name else "") + piece
    return [(speaker, words) for speaker, marked in said.items() if (words := _plain(marked))]


def _plain(marked: str) -> str:
    import html

    text = _STYLING.sub("", _SPACING.sub(" ", marked))
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return composed(" ".join(re.sub("[\u200e\u200f\u202a-\u202e]", "", text).split()))


def format_srt(cues: Sequence[Cue]) -> str:
    """SRT has no place for a speaker."""
    return "".join(
        f"{number}\n{_timing(cue, ',')}\n{_escaped(cue.lines, _SRT_MARKUP)}\n\n"
        for number, cue in enumerate(cues, 1)
    )


def format_vtt(cues: Sequence[Cue]) -> str:
    blocks = ["WEBVTT\n"]
    for cue in cues:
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
