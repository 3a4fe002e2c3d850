"""Dividing a corpus into folds, for cross-validation."""

from dataclasses import replace

from hmmkit.data.corpus import column_problem
from hmmkit.data.features import Features
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed


def with_folds(features: Features, count: int = 5, *, by: str | None = None) -> Features:
    """The features with a `fold` column, from 1 to at most `count`. An utterance without frames gets none.

    The values of the column `by` go to the folds in turn, so each stays within one fold. Without it, the
    utterances of each text are.
    """
    utterances = list(features.utterances)
    usable = [each for each, length in zip(utterances, features.lengths, strict=True) if length]
    if by is None:
        groups = [[each] for each in sorted(usable, key=lambda each: each.words)]
    else:
        if problem := column_problem(utterances, by, "--by"):
            raise InputError(problem)
        if blank := [each.origin or each.id for each in usable if not each.value(by)]:
            raise InputError(f"{listed(blank, 5)}: the {by} cell is empty; fill it in")
        by_value: dict[str | None, list[Utterance]] = {}
        for each in usable:
            by_value.setdefault(each.value(by), []).append(each)
        groups = list(by_value.values())
    if len(groups) < 2:
        raise InputError(
            f"{features.name}: folds need at least two {f'values of {by}' if by else 'utterances'}"
        )
    folds = {each.id: str(place % count + 1) for place, group in enumerate(groups) for each in group}
    return features.with_utterances(
        replace(each, columns={**each.columns, "fold": folds.get(each.id, "")}) for each in utterances
    )
