"""Choosing utterances from a corpus."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from hmmkit.data.audio_paths import default_id
from hmmkit.data.replaced_files import check_inputs
from hmmkit.data.text import composed
from hmmkit.data.utterance import FIELDS, Utterance, duplicate_ids
from hmmkit.errors import InputError, UsageError, refuse, suggestion

log = logging.getLogger(__name__)


def utterances_of_audio(paths: Iterable[str | Path]) -> tuple[Utterance, ...]:
    """An utterance without text for each audio file, named by its path less the extension."""
    utterances = tuple(Utterance(default_id(str(path)), Path(path), origin=str(path)) for path in paths)
    refuse(duplicate_ids(utterances))
    return utterances


def check_recordings(utterances: Sequence[Utterance]) -> Sequence[Utterance]:
    """The utterances, unless the command's output would replace one of the files that they name."""
    check_inputs(utterance.audio for utterance in utterances if utterance.audio)
    return utterances


def select(utterances: Sequence[Utterance], where: Sequence[str]) -> list[int]:
    """The indices of the utterances that meet every condition, such as "speaker=theo" or "fold!=1,2".

    An unknown column and an empty selection are refused.
    """
    chosen = list(range(len(utterances)))
    conditions = [_parse_condition(condition) for condition in where]
    if not conditions or not chosen:
        return chosen
    refuse(p for column, _, _ in conditions if (p := column_problem(utterances, column, "--where")))
    absent = []
    for column, wanted, equal in conditions:
        cells = [utterance.value(column) or "" for utterance in utterances]
        present = dict.fromkeys(cells)
        values = [wanted] if wanted in present else [value.strip() for value in wanted.split(",")]
        listed = set(values)
        chosen = [index for index in chosen if (cells[index] in listed) == equal]
        examples = ", ".join(list(present)[:8]) + (", ..." if len(present) > 8 else "")
        absent += [
            f"no utterance has {column} '{value}'{suggestion(value, present) or f' (there are {examples})'}"
            for value in values
            if value not in present
        ]
    if not chosen:
        options = " ".join(f"--where {condition}" for condition in where)
        raise InputError("; ".join([f"{_file_of(utterances)}{options} selects no utterance", *absent]))
    for message in absent:
        log.warning("--where: %s", message)
    return chosen


def column_problem(utterances: Sequence[Utterance], column: str, option: str) -> str:
    """Why `option` cannot use this column, or "" if some utterance has it."""
    if any(utterance.value(column) is not None for utterance in utterances):
        return ""
    names = [name for name in FIELDS if any(getattr(u, name) is not None for u in utterances)]
    names += dict.fromkeys(name for utterance in utterances for name in utterance.columns)
    return (
        f"{_file_of(utterances)}no column '{column}' for {option}{suggestion(column, names)}; "
        f"the columns are {', '.join(names)}"
    )


def _parse_condition(condition: str) -> tuple[str, str, bool]:
    column, equals, values = composed(condition).partition("=")
    if not equals or not column.strip("! "):
        raise UsageError(f"--where {condition}: write COLUMN=VALUES or COLUMN!=VALUES, as in speaker=theo")
    return column.removesuffix("!").strip().lower(), values.strip(), not column.endswith("!")


def _file_of(utterances: Sequence[Utterance]) -> str:
    """The start of a message about a whole corpus."""
    origin = utterances[0].origin if utterances else ""
    return f"{origin.rpartition(':')[0] or origin}: " if origin else ""
