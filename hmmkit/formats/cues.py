"""Grouping a recording's timed words into cues that are easy to read as subtitles."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from hmmkit.formats.recordings import PlacedUtterance, RecordingLabels
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS

LINE_LENGTH = 42
MAX_SECONDS = 7.0
PAUSE = 0.8  # seconds of silence that always end a cue

_CLOSERS = r"""["'”’»)\]」』\s]*$"""
_SENTENCE_END = re.compile(rf"[.!?…。！？؟।]{_CLOSERS}")
_CLAUSE_END = re.compile(rf"[,;:—–、，；：،]{_CLOSERS}|--$")
_ABBREVIATION = re.compile(r"\W*(?:Mr|Mrs|Ms|Dr|Prof|St|Sra?|Mme|vs|[A-HJ-Z]|(?:[^\W\d]\.)+[^\W\d])\.")


class Cue(NamedTuple):
    """Times are in milliseconds from the recording's start."""

    start: int
    end: int
    lines: tuple[str, ...]
    speaker: str | None


class _Word(NamedTuple):
    text: str
    start: float
    end: float


def cues_of(recording: RecordingLabels) -> list[Cue]:
    """In order of their start. No cue holds two utterances' words, and only different speakers overlap."""
    by_voice: dict[tuple[str | None, str], list[Cue]] = {}
    for part in recording.parts:
        cues = by_voice.setdefault((part.speaker, part.channel), [])
        for words in (group for sentence in _sentences(part) for group in _divided(sentence)):
            start, end = round(1000 * words[0].start), round(1000 * max(word.end for word in words))
            cues.append(Cue(start, max(end, start + 1), _lines(_text(words)), part.speaker))
    return sorted((cue for cues in by_voice.values() for cue in _apart(cues)), key=lambda cue: cue.start)


def _sentences(part: PlacedUtterance) -> Iterator[list[_Word]]:
    """Runs of words between pauses and sentence ends. A label of several words is a cue already."""
    run: list[_Word] = []
    after_cue = False
    for segment in (s for s in part.segments if s.label not in SILENCE_IN_WORD_LABELS):
        word = _Word(
            " ".join((segment.written or segment.label).split()), segment.start or 0, segment.end or 0
        )
        is_cue = len(segment.label.split()) > 1 and segment.written is None
        if run and (is_cue or after_cue or word.start - run[-1].end >= PAUSE or _ends_sentence(run[-1].text)):
            yield run
            run = []
        run.append(word)
        after_cue = is_cue
    if run:
        yield run


def _ends_sentence(word: str) -> bool:
    return bool(_SENTENCE_END.search(word)) and not _ABBREVIATION.fullmatch(word)


def _divided(words: Sequence[_Word]) -> list[Sequence[_Word]]:
    """The cheapest division into cues that fit: few, of like length, and ending at commas or pauses."""
    best = [(0.0, 0)]  # for each count of words, the least cost and where the last cue starts
    for end in range(1, len(words) + 1):
        choices: list[tuple[float, int]] = []
        for first in range(end - 1, -1, -1):
            text = _text(words[first:end])
            if choices and (words[end - 1].end - words[first].start > MAX_SECONDS or not _fits(text)):
                break
            cost = 1 + (1 - len(text) / (2 * LINE_LENGTH)) ** 2
            cost += _break_cost(words[first - 1], words[first]) if first else 0
            choices.append((best[first][0] + cost, first))
        best.append(min(choices))
    starts = [len(words)]
    while starts[-1]:
        starts.append(best[starts[-1]][1])
    return [words[first:end] for first, end in pairwise(reversed(starts))]


def _break_cost(before: _Word, after: _Word) -> float:
    """In cues: a break inside a clause costs more than another cue does, unless the speaker pauses there."""
    pause = max(after.start - before.end, 0)
    return 0.0 if _CLAUSE_END.search(before.text) else 1.5 * max(1 - pause / 0.4, 0.1)


def _text(words: Sequence[_Word]) -> str:
    return " ".join(word.text for word in words)


def _fits(text: str) -> bool:
    return len(text) <= LINE_LENGTH or bool(_line_breaks(text))


def _line_breaks(text: str) -> list[int]:
    """The spaces that leave two lines that are short enough."""
    places = range(max(0, len(text) - LINE_LENGTH - 1), min(len(text), LINE_LENGTH + 1))
    return [at for at in places if text[at] == " "]


def _lines(text: str) -> tuple[str, ...]:
    """One line, or two of like length, broken at a comma if one is near. Only a long label needs more."""
    if len(text) <= LINE_LENGTH:
        return (text,)
    if breaks := _line_breaks(text):
        at = min(breaks, key=lambda at: abs(at - len(text) / 2) - 12 * bool(_CLAUSE_END.search(text[:at])))
        return text[:at], text[at + 1 :]
    import textwrap

    return tuple(textwrap.wrap(text, LINE_LENGTH, break_long_words=False, break_on_hyphens=False))


def _apart(cues: Sequence[Cue]) -> list[Cue]:
    """One speaker's cues, each ending by the next one's start. Those that start together become one."""
    kept: list[Cue] = []
    for cue in sorted(cues, key=lambda cue: cue.start):
        if kept and kept[-1].start == cue.start:
            kept[-1] = cue._replace(end=max(cue.end, kept[-1].end), lines=(*kept[-1].lines, *cue.lines))
            continue
        if kept:
            kept[-1] = kept[-1]._replace(end=min(kept[-1].end, cue.start))
        kept.append(cue)
    return kept
