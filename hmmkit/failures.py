"""Why an utterance could not be used. Code decides by a failure's kind, and only prints its message."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from hmmkit.errors import InputError, listed

log = logging.getLogger(__name__)


class FailureKind(StrEnum):
    """Feature archives store these values, and `validate` names its checks by them."""

    MISSING_AUDIO = "missing-audio"
    EMPTY_AUDIO = "empty-audio"
    CORRUPT_AUDIO = "corrupt-audio"
    BAD_SEGMENT = "bad-segment"
    SILENT = "silent"
    TOO_SHORT = "too-short"
    NO_TRANSCRIPT = "no-transcript"
    OOV = "unknown-word"
    OUTSIDE_GRAMMAR = "outside-grammar"
    NO_PATH = "unaligned"


@dataclass(frozen=True)
class Failure:
    kind: FailureKind
    message: str

    def __str__(self) -> str:
        return self.message


class AudioError(InputError):
    """A recording that cannot be read."""

    def __init__(self, problem: str, kind: FailureKind = FailureKind.CORRUPT_AUDIO) -> None:
        super().__init__(problem)
        self.failure = Failure(kind, problem)


def messages(failures: Mapping[str, Failure]) -> dict[str, str]:
    return {name: failure.message for name, failure in failures.items()}


def report_skipped(skipped: Mapping[str, object], *, strict: bool = False) -> None:
    """Count and list utterances by the reason that each id maps to. If `strict`, any is an error."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        by_reason.setdefault(str(reason), []).append(name)
    lines = [f"skipped {len(names)} ({listed(names, 50)}): {reason}" for reason, names in by_reason.items()]
    if lines and strict:
        raise InputError(*lines)
    for line in lines:
        log.warning(line)
