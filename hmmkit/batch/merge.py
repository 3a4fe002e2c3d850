"""Joins what batch jobs wrote: feature archives, labels or statistics."""

from collections.abc import Sequence
from pathlib import Path

from hmmkit.data.archive import write_features
from hmmkit.data.atomic import check_writable
from hmmkit.data.container import KINDS, container_kind
from hmmkit.data.features import join_features, read_features
from hmmkit.data.labels import join_labels
from hmmkit.data.shards import check_shards
from hmmkit.errors import InputError, Problems, refuse
from hmmkit.formats.load_labels import load_labels, save_labels

_SUFFIXES = {".feats": "features", ".stats": "statistics"}


def merge(paths: Sequence[str | Path], output: str | Path, *, encoding: str | None = None) -> None:
    """Join files of one kind: each shard of one run exactly once, in any order, or whole files."""
    check_writable(output)
    kind = _common_kind([Path(path) for path in paths])
    if _SUFFIXES.get(Path(output).suffix, kind) != kind:
        wanted = _SUFFIXES[Path(output).suffix]
        raise InputError(f"{paths[0]}: is not {KINDS[wanted]}, so it cannot be merged into {output}")
    if kind == "statistics":
        from hmmkit.batch.accumulate import sum_statistics

        sum_statistics(paths).save(output)
    elif kind == "features":
        _merge_features(paths, output)
    else:
        named, problems = [], Problems()
        for path in paths:
            with problems:
                named.append((str(path), load_labels(path, encoding)))
        problems.refuse()
        save_labels(output, join_labels(named))


def _common_kind(paths: Sequence[Path]) -> str:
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
    parts, problems = [], Problems()
    for path in paths:
        with problems:
            parts.append(read_features(path))
    problems.refuse()
    check_shards([(part.name, part.shard) for part in parts])
    features = join_features(sorted(parts, key=lambda part: part.shard or ()))
    features.verify()
    write_features(output, features.front_end, features.items())
