"""The exceptions that hmmkit raises on purpose."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Source = TypeVar("Source")
Content = TypeVar("Content")


class HmmkitError(Exception):
    """The root of hmmkit's exceptions. The message is written for the user."""


class UsageError(HmmkitError):
    """Arguments that cannot work, whatever the files hold. The command line exits with 2."""


class InputError(HmmkitError):
    """Bad input. Each problem names its file, its line if it has one, and the cure."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  ".join([f"{len(self.problems)} problems:", *self.problems])


def refuse(problems: Iterable[str]) -> None:
    """Raise one error that lists all the problems, if there are any."""
    distinct = dict.fromkeys(problems)
    if distinct:
        raise InputError(*distinct)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A hint such as " (did you mean 'speaker'?)" for a misspelt name, or "" when nothing is near."""
    from difflib import get_close_matches

    near = get_close_matches(word, list(choices), n=1)
    return f" (did you mean '{near[0]}'?)" if near else ""


def listed(names: Iterable[str], most: int = 20) -> str:
    """Names between commas; past `most`, a count of the rest."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class Problems:
    """Collects the InputErrors of several `with` blocks, so that one run can report them all."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, InputError):
            self.found += error.problems
        return isinstance(error, InputError)

    def refuse(self) -> None:
        refuse(self.found)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def install_extra(name: str) -> str:
    """The advice for a missing optional dependency."""
    return f"install hmmkit's '{name}' extra (pip install 'hmmkit[{name}]')"


def read_all(read: Callable[[Source], Content], sources: Iterable[Source]) -> list[Content]:
    """`read` of each source, or one error that lists the problems of them all."""
    contents, problems = [], Problems()
    for source in sources:
        with problems:
            contents.append(read(source))
    problems.refuse()
    return contents
