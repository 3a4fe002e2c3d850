"""What every kind of scoring starts from: a reference, some systems' hypotheses, and the settings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

from hmmkit.data.corpus import column_problem
from hmmkit.data.labels import Labels
from hmmkit.data.text import case_language, lowered
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed

Item = TypeVar("Item")
Fold = Callable[[str], str]  # gives a word's form without case
Systems = Sequence[tuple[str, Labels]]  # each one's name and hypotheses


@dataclass(frozen=True)
class Scoring:
    """What to score, and how. Each field is an option of `score`."""

    where: Sequence[str] = ()
    labels: str | Path | None = None  # replace the reference's text
    encoding: str | None = None
    language: str | None = None
    level: str = "word"
    ignore: Sequence[str] = ()  # words that are dropped from both sides
    ignore_case: bool = False
    normalise: bool = False
    detection: bool = False  # the hypotheses are detections of keywords, and not whole transcripts
    words: Sequence[str] = ()  # the keywords


@dataclass(frozen=True)
class TestSet:
    """The chosen utterances, what they say, and what each system heard."""

    utterances: Sequence[Utterance]
    truth: Labels
    systems: Systems
    settings: Scoring = Scoring()

    @cached_property
    def fold(self) -> Fold:
        return case_folding([self.truth, *(labels for _, labels in self.systems)], self.settings.language)


def case_folding(sides: Iterable[Labels], language: str | None) -> Fold:
    """By the rules of the language, or else of that which the words look like. `’` and `'` stay apart."""
    words = {s.label for side in sides for t in side.transcripts for s in t.segments if s.level == "word"}
    rules = case_language(words, language)
    return cache(lambda word: lowered(word, rules).casefold())


def grouped(
    items: Iterable[Item], utterances: Sequence[Utterance], column: str, option: str = "--by"
) -> dict[str, list[Item]]:
    """An item for each utterance, by the value of a column. Values are in order, whole numbers by size."""
    if problem := column_problem(utterances, column, option):
        raise InputError(problem)
    groups: dict[str, list[Item]] = {}
    for item, utterance in zip(items, utterances, strict=True):
        groups.setdefault(utterance.value(column) or "", []).append(item)
    order = sorted(groups, key=lambda value: (value.zfill(20) if value.isdecimal() else value, value))
    return {value: groups[value] for value in order}


def untranscribed(utterances: Sequence[Utterance], truth: Labels, name: str) -> list[str]:
    """Why the reference called `name` cannot be scored against, if it cannot."""
    if not utterances:
        return [f"{name}: holds no utterances to score"]
    transcribed = truth.best()
    if lacking := [utterance.id for utterance in utterances if utterance.id not in transcribed]:
        return [f"{name}: no text for {quoted(lacking)}; add a text column, or give labels with -l"]
    return []


def quoted(names: Iterable[str]) -> str:
    return listed((f"'{name}'" for name in names), 5)
