"""A pass as batch jobs: the statistics of one shard, and the sum of all of them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmkit.data.container import fingerprint
from hmmkit.data.features import Features, front_end_difference
from hmmkit.data.labels import Labels
from hmmkit.data.shards import MARK_LENGTH, check_shards, selection_of
from hmmkit.errors import InputError, Problems
from hmmkit.model.model import Model
from hmmkit.search.supervision.references import report_skipped
from hmmkit.training.runner import Count, Resources, passes_over
from hmmkit.training.statistics import expected_counts
from hmmkit.training.statistics_file import StoredStatistics, read_statistics

if TYPE_CHECKING:
    from hmmkit.training.discriminative.settings import Correction

log = logging.getLogger(__name__)


def accumulate(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    segmental: bool = False,
    beam: float | None = None,
    correction: "Correction | None" = None,
    facts: Mapping[str, Any] | None = None,
    resources: Resources | None = None,
) -> StoredStatistics:
    """One pass: forward-backward, Viterbi if `segmental`, or corrective as `correction` says.

    A shard may be empty. `facts` are further settings, on which all shards must agree.
    """
    resources = resources or Resources()
    count: Count = partial(expected_counts, segmental=segmental)
    method, settings = "ml", {"segmental": segmental, "beam": "inf" if beam == np.inf else beam}
    if correction is not None:
        from hmmkit.training.discriminative.corrective import corrective_counts

        correction.check(model)
        count, beam = partial(corrective_counts, settings=correction), None  # its beam is the recogniser's
        method, settings = correction.method, correction.facts()
        if labels is not None and correction.rivals == "words":  # timed phones would become the tokens
            labels = Labels(tuple(replace(t, segments=t.level("word")) for t in labels.best().values()))
    settings |= facts or {}
    with passes_over(features, count, labels=labels, beam=beam, resources=resources, facts=settings) as run:
        statistics = run(model)
    report_skipped(statistics.skipped, strict=resources.strict)
    if not statistics.utterances and features.shard is None:
        raise InputError(f"{features.name}: no utterance is left to train on")
    log.info(
        f"log likelihood {statistics.per_frame:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )
    return StoredStatistics(
        statistics, model.fingerprint, method, features.shard, features.fingerprint, settings
    )


def sum_statistics(paths: Sequence[str | Path], model: Model | None = None) -> StoredStatistics:
    """Add `.stats` files: every shard of one pass, or whole passes over different speech.

    They must come from one model, `model` if it is given. The order of the files changes no bit.
    """
    parts, problems = [], Problems()
    for path in paths:
        with problems:
            parts.append(read_statistics(path))
    problems.refuse()
    usual = _commonest([part for part in parts if model and part.model == model.fingerprint] or parts)
    problems.found += [problem for part in parts if (problem := _difference(part, usual, model))]
    with problems:
        check_shards([(part.name, part.shard) for part in parts])
    problems.found += _repeats([part for part in parts if part.shard is None])
    problems.refuse()
    parts.sort(key=lambda part: (part.shard or (), part.features))
    first = parts[0]
    speech = selection_of(first.shard) or fingerprint({"parts": [part.features for part in parts]}, {})
    return replace(
        first,
        statistics=reduce(add, (part.statistics for part in parts)),
        shard=None,
        features=speech if parts[1:] else first.features,
        name=first.name + (" and the rest" if parts[1:] else ""),
    )


def _commonest(parts: Sequence[StoredStatistics]) -> StoredStatistics:
    """A file of the kind that most are, so that a message blames the odd one out."""
    kinds: dict[str, list[StoredStatistics]] = {}
    for part in parts:
        kinds.setdefault(repr((part.model, part.method, part.settings)), []).append(part)
    return max(kinds.values(), key=len)[0]


def _difference(part: StoredStatistics, usual: StoredStatistics, model: Model | None) -> str:
    """Why `part` cannot be added to `usual` or used for `model`; "" if it can."""
    if model is not None and part.model != model.fingerprint:
        return (
            f"{part.name}: was accumulated with another model than {model.name}; "
            f"leave it out, or run: hmmkit accumulate {model.name} ..."
        )
    if part.model != usual.model:
        return f"{part.name}: was accumulated with another model than {usual.name}; give those of one pass"
    ours, theirs = ({"method": each.method, **each.settings} for each in (part, usual))
    if part.method != usual.method:
        ours, theirs = {"method": part.method}, {"method": usual.method}
    if difference := front_end_difference(ours, theirs):
        return f"{part.name}: has other settings than {usual.name} ({difference}); accumulate them alike"
    shapes = _shapes(part.statistics.sums, part.statistics.transitions)
    wanted = _shapes(usual.statistics.sums, usual.statistics.transitions)
    if model is not None:
        wanted = _shapes(model.outputs.zero_sums(), model.transitions)
    # An empty shard lacks the sums that corrective training adds to the outputs' own.
    fits = all(shapes.get(name, None if model else shape) == shape for name, shape in wanted.items())
    return "" if fits else f"{part.name}: is damaged (its sums have the wrong shape); make it again"


def _shapes(sums: Mapping[str, Any], transitions: Any) -> dict[str, tuple[int, ...]]:
    return {"": transitions.shape} | {name: value.shape for name, value in sums.items()}


def _repeats(wholes: Sequence[StoredStatistics]) -> list[str]:
    owners: dict[str, StoredStatistics] = {}
    return [
        f"{part.name}: is repeated: {owner.name} counts the same speech; give only one of them"
        for part in wholes
        if part.features and (owner := owners.setdefault(part.features[:MARK_LENGTH], part)) is not part
    ]
