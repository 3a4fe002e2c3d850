"""Phonetic classes: the questions of decision trees, and the broad groups that map unseen triphones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec

from hmmkit.data.config import checked, place_of_key, read_config
from hmmkit.errors import InputError, Problems
from hmmkit.language.silence import SILENCE_PHONES

SHIPPED = ("english", "korean", "spanish")
_LEAST_FIT = 0.9  # the share of a model's phones that a shipped set must know
_TABLE = Annotated[dict, msgspec.Meta(description="a table with a class on each line")]
_SCHEMA = {"groups": _TABLE, "questions": _TABLE}


@dataclass(frozen=True)
class PhoneClasses:
    """`questions` are classes that may overlap. `groups` gives each phone its one broad class."""

    questions: Mapping[str, frozenset[str]]
    groups: Mapping[str, str]

    def respelled(self, phones: Iterable[str]) -> "PhoneClasses":
        """The classes of `phones`, whatever their case and stress digits. A strange phone stands alone."""
        spellings = {name.lower(): name for name in self.groups} | {name: name for name in self.groups}
        names = {
            phone: next(filter(None, map(spellings.get, (phone, phone.lower(), _plain(phone)))), phone)
            for phone in sorted(phones)
        }
        questions = {
            question: frozenset(phone for phone, name in names.items() if name in members)
            for question, members in self.questions.items()
        }
        stressed = (p for p, name in names.items() if p[-1:] in "12" and name.lower() != p.lower())
        questions.setdefault("stressed", frozenset(stressed))
        return PhoneClasses(
            {question: members for question, members in questions.items() if members},
            {phone: self.groups.get(name, phone) for phone, name in names.items()},
        )


def _plain(phone: str) -> str:
    return phone.lower().rstrip("012")


def load_phone_classes(name_or_path: str | Path, encoding: str | None = None) -> PhoneClasses:
    """Read a shipped set by name, or a TOML file with the tables [groups] and [questions].

    A class is a string of phones with spaces between, or a list. Every group is a question too.
    """
    path, content = read_config(name_or_path, "phones", encoding)
    problems = Problems()
    found = problems.found
    with problems:
        checked(content, _SCHEMA, path)
    broad, questions = (_classes(content.get(table), path, found) for table in _SCHEMA)
    groups: dict[str, str] = {}
    for group, members in broad.items():
        for phone in sorted(members):
            if groups.setdefault(phone, group) != group:
                found.append(f"{place_of_key(group, path)}: '{phone}' is in {groups[phone]} too: keep one")
    for question, members in questions.items():
        if question in broad:
            found.append(f"{place_of_key(question, path)}: {question} names a question too: rename one")
        for phone in sorted(members - groups.keys()):
            if broad:
                found.append(f"{place_of_key(question, path)}: '{phone}' is in no group: add it to one")
            else:
                groups[phone] = phone
    problems.refuse()
    if not groups:
        raise InputError(f'{path}: no classes: under [groups], write lines such as nasal = "m n ng"')
    return PhoneClasses({**broad, **questions}, groups)


def _classes(table: object, path: Path, problems: list[str]) -> dict[str, frozenset[str]]:
    classes = {}
    for name, value in table.items() if isinstance(table, dict) else ():
        members = value.split() if isinstance(value, str) else value
        if isinstance(members, list) and members and all(isinstance(member, str) for member in members):
            classes[name] = frozenset(members)
        else:
            problems.append(f'{place_of_key(name, path)}: {name} must list phones, as in "m n ng"')
    return classes


def classes_for(phones: Iterable[str]) -> PhoneClasses | None:
    """The shipped set that best fits a model's phones, respelled to them; None if none knows 90% of them."""
    phones = list(phones)
    spoken = {_plain(phone) for phone in phones} - SILENCE_PHONES

    def fit(classes: PhoneClasses) -> tuple[int, int]:
        return len(spoken & {_plain(name) for name in classes.groups}), -len(classes.groups)

    best = max(map(load_phone_classes, SHIPPED), key=fit)
    return best.respelled(phones) if spoken and fit(best)[0] >= _LEAST_FIT * len(spoken) else None
