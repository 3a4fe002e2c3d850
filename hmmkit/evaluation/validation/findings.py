"""What validation finds, and how it is shown."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

from hmmkit.data.result_lines import printed_line
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, counted

Severity = Literal["error", "warning"]

_PLACE = re.compile(r"(?P<file>.+?)(?::(?P<line>\d+))?(?::\d+)?: (?P<message>.*)", re.DOTALL)


@dataclass(frozen=True)
class Finding:
    """One problem. An error would make a command stop, skip or guess; a warning deserves a look."""

    severity: Severity
    check: str  # a name that scripts may rely on, such as "clipped"
    file: str
    line: int | None
    message: str  # what is wrong, and the cure
    utterance: str | None = None

    def __str__(self) -> str:
        place = self.file + (f":{self.line}" if self.line else "")
        return printed_line(f"{place}: {self.severity}: {self.message} [{self.check}]")


def finding(severity: Severity, check: str, problem: str, utterance: str | None = None) -> Finding:
    """A finding from a problem in the form that errors have: "file:line: message"."""
    parts = _PLACE.fullmatch(problem)
    if parts is None:
        return Finding(severity, check, "hmmkit", None, problem, utterance)
    line = int(parts["line"]) if parts["line"] else None
    return Finding(severity, check, parts["file"], line, parts["message"], utterance)


def refusals(check: str, error: InputError) -> list[Finding]:
    return [finding("error", check, problem) for problem in error.problems]


def about(utterance: Utterance, severity: Severity, check: str, message: str) -> Finding:
    """A finding at an utterance's row."""
    return finding(severity, check, f"{place_of(utterance)}: {message}", utterance.id)


def place_of(utterance: Utterance) -> str:
    return utterance.origin or utterance.id


@dataclass(frozen=True)
class Findings:
    """All that one run found, and how much speech it looked at."""

    findings: tuple[Finding, ...]
    utterances: int
    seconds: float
    not_checked: tuple[str, ...] = ()  # checks that an unreadable file made impossible

    @property
    def errors(self) -> list[Finding]:
        return _in_order(each for each in self.findings if each.severity == "error")

    @property
    def warnings(self) -> list[Finding]:
        return _in_order(each for each in self.findings if each.severity == "warning")

    def to_dict(self) -> dict[str, Any]:
        """This is `validate --json`."""
        return {
            "utterances": self.utterances,
            "seconds": round(self.seconds, 2),
            "errors": [asdict(each) for each in self.errors],
            "warnings": [asdict(each) for each in self.warnings],
            "not_checked": list(self.not_checked),
        }

    def __str__(self) -> str:
        """Warnings, then errors, so that a terminal ends on what matters most."""
        errors, warnings = self.errors, self.warnings
        length = f"{self.seconds / 60:.1f} minutes" if self.seconds >= 60 else f"{self.seconds:.1f} seconds"
        total = (
            f"{counted(self.utterances, 'utterance')}, {length}: "
            f"{counted(len(errors), 'error')}, {counted(len(warnings), 'warning')}"
        )
        unchecked = [f"Not checked: {what}" for what in self.not_checked]
        return "\n".join([*map(str, warnings), *map(str, errors), *unchecked, total])


def _in_order(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(dict.fromkeys(findings), key=lambda each: (each.file, each.line or 0))
