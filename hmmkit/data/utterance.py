"""One row of a corpus."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hmmkit.data.channels import channel_number
from hmmkit.data.text import split_words

FIELDS = ("id", "audio", "text", "start", "end")


@dataclass(frozen=True, slots=True)
class Utterance:
    """A recording, or its part from `start` to `end` seconds, and what is known of it.

    `text` is None when there is no transcript and "" when nothing is said. `columns` holds the table's
    other columns, `speaker` among them. `origin` is the "file:line" to name in messages. `averaged` says that
    the table's `channel` column has another meaning, so that it chooses no channel.
    """

    id: str
    audio: Path | None = None
    text: str | None = None
    start: float | None = None
    end: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict, hash=False)
    origin: str = field(default="", compare=False)
    averaged: bool = field(default=False, compare=False, repr=False, kw_only=True)

    @property
    def words(self) -> tuple[str, ...]:
        return split_words(self.text or "")

    @property
    def is_negative(self) -> bool:
        """Whether its text says that it holds no word of the vocabulary: it is empty, or `<unk>`."""
        return self.text is not None and all(word.lower() == "<unk>" for word in self.words)

    @property
    def speaker(self) -> str | None:
        return self.columns.get("speaker") or None

    @property
    def channel(self) -> int | None:
        """The channel of the recording to use, from 1, or None for the mean of them all."""
        return None if self.averaged else channel_number(self.columns.get("channel", ""))

    def value(self, column: str) -> str | None:
        """The cell in any column, as text, or None if the utterance has no such column."""
        if column not in FIELDS:
            return self.columns.get(column)
        value = getattr(self, column)
        return None if value is None else str(value)


def duplicate_ids(utterances: Iterable[Utterance]) -> list[str]:
    """A problem for each utterance whose id was used before it."""
    origins: dict[str, str] = {}
    problems = []
    for utterance in utterances:
        if utterance.id in origins:
            problems.append(
                f"{utterance.origin}: duplicate id '{utterance.id}', first used at {origins[utterance.id]}; "
                "remove one or give each its own id"
            )
        origins.setdefault(utterance.id, utterance.origin)
    return problems


def span_problem(start: float | None, end: float | None) -> str:
    """Why these cannot be the times of an utterance, or ""."""
    if start is not None and start < 0:
        return f"start {start:g} is negative; give seconds from the start of the recording"
    if end is not None and end <= (start or 0):
        return f"end {end:g} is not after start {start or 0:g}; give both in seconds"
    return ""
