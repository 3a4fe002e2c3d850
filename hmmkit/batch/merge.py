"""Joins what batch jobs wrote: feature archives, labels or statistics."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path

from hmmkit.data.archive import write_features
from hmmkit.data.container import KINDS, container_kind, fingerprint
from hmmkit.data.features import front_end_difference, join_features, read_features
from hmmkit.data.labels import Labels, Transcript, join_labels
from hmmkit.data.shards import MARK_LENGTH, check_shards, selection_of
from hmmkit.data.transcript_file import TranscriptFile
from hmmkit.errors import Problems, read_all, refuse
from hmmkit.formats.load_labels import load_labels, save_labels
from hmmkit.model.model import Model
from hmmkit.progress import tracked
from hmmkit.training.statistics_file import StoredStatistics, read_statistics

_SUFFIXES = {".feats": "features", ".stats": "statistics"}


def merge(paths: Sequence[Path], output: Path, *, encoding: str | None = None) -> None:
    """Join files of one kind: each shard of one run exactly once, in any order, or whole files."""
    if (kind := common_kind(paths)) == "statistics":
        sum_statistics(paths).save(output)
    elif kind == "features":
        _merge_features(paths, output)
    else:
        save_labels(output, _merged_labels(paths, encoding))


def _merged_labels(paths: Sequence[str | Path], encoding: str | None) -> Labels:
    """Only one file's segments are in memory at a time.

    A bare transcript stands for each in the checks, with its place in the temporary file as its rank.
    """
    file = TranscriptFile()

    def outline(path: str | Path) -> tuple[str, Labels]:
        labels = load_labels(path, encoding)
        bare = tuple(Transcript(t.utterance, rank=file.append(t)) for t in labels.transcripts)
        return str(path), replace(labels, transcripts=bare)

    joined = join_labels(read_all(outline, paths))
    return replace(joined, transcripts=file.in_order([each.rank for each in joined.transcripts]))


def common_kind(paths: Sequence[Path]) -> str:
    refuse(f"{path}: no such file" for path in paths if not path.exists())
    kinds = [container_kind(path) or _SUFFIXES.get(path.suffix, "labels") for path in paths]
    usual = max(kinds, key=kinds.count)
    refuse(
        f"{path}: is {KINDS.get(kind, 'text')}; give only features, only labels or only statistics"
        for path, kind in zip(paths, kinds, strict=True)
        if kind != usual or kind not in ("features", "statistics", "labels")
    )
    return usual


def _merge_features(paths: Sequence[str | Path], output: str | Path) -> None:
    parts = read_all(read_features, paths)
    check_shards([(part.name, part.shard) for part in parts])
    features = join_features(sorted(parts, key=lambda part: part.shard or ()))
    features.verify()
    write_features(output, features.front_end, tracked(features.items(), "merging", total=len(features)))


def sum_statistics(paths: Sequence[str | Path], model: Model | None = None) -> StoredStatistics:
    """Add `.stats` files: every shard of one pass, or whole passes over different speech.

    They must come from one model, `model` if it is given. The order of the files changes no bit.
    """
    parts, problems = read_all(read_statistics, paths), Problems()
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
    # An empty shard lacks the sums that corrective training adds to the outputs' own.
    shapes = part.statistics.shapes
    alike = all(shapes.get(name, shape) == shape for name, shape in usual.statistics.shapes.items())
    fits = part.fits(model) if model else alike
    return "" if fits else f"{part.name}: is damaged (its sums have the wrong shape); make it again"


def _repeats(wholes: Sequence[StoredStatistics]) -> list[str]:
    owners: dict[str, StoredStatistics] = {}
    return [
        f"{part.name}: is repeated: {owner.name} counts the same speech; give only one of them"
        for part in wholes
        if part.features and (owner := owners.setdefault(part.features[:MARK_LENGTH], part)) is not part
    ]
