"""What the columns of a corpus hold."""

from collections.abc import Sequence

from hmmkit.data.corpus import column_problem
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError


def distinct_values(utterances: Sequence[Utterance], column: str) -> list[str]:
    """A column's values in order, whole numbers by size. Empty cells are left out."""
    column = column.lower()
    if problem := column_problem(utterances, column, "--values"):
        raise InputError(problem)
    values = {value for utterance in utterances if (value := utterance.value(column))}
    return sorted(values, key=lambda value: (value.zfill(20) if value.isdecimal() else value, value))
