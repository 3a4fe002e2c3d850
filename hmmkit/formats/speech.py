"""Opens whatever a command is given as its model, lexicon or features."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.container import container_kind
from hmmkit.data.corpus import select
from hmmkit.data.features import Features, join_features, read_features
from hmmkit.data.shards import Shard, check_shards, shard_indices
from hmmkit.errors import InputError, Problems, UsageError
from hmmkit.language.lexicon import Lexicon, read_lexicon
from hmmkit.model.model import Model, read_model


def load_model(path: str | Path, *, encoding: str | None = None) -> Model:
    """The model in a file."""
    return read_model(path)


def load_lexicon(path: str | Path, *, encoding: str | None = None) -> Lexicon:
    """The lexicon in a file. The name "letters" gives one that spells whatever words it meets."""
    return Lexicon({}, spelled=True) if str(path) == "letters" else read_lexicon(path, encoding)


def load_features(
    paths: str | Path | Sequence[str | Path],
    *,
    model: Model | None = None,
    where: Sequence[str] = (),
    shard: Shard | None = None,
    jobs: int | None = None,
    encoding: str | None = None,
) -> Features:
    """The selected utterances of feature archives or, with a model's front end, of tables and audio files."""
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    archives = [path for path in files if path.suffix == ".feats" or container_kind(path)]
    if archives and len(archives) < len(files):
        raise UsageError("give either feature archives, or tables and audio files, but not both")
    if archives:
        features = _from_archives(archives, where, shard)
    elif model is not None:
        from hmmkit.frontend.extraction import featurize_selection, read_sources

        corpus = read_sources(files, encoding)
        features = featurize_selection(corpus, model.front_end, where=where, shard=shard, jobs=jobs)
        features = replace(features, name=str(files[0]) + (" and the rest" if files[1:] else ""))
    elif not files[0].exists():
        raise InputError(f"{files[0]}: no such file")
    else:
        raise InputError(
            f"{files[0]}: is not a feature archive; make one with: hmmkit featurize {files[0]} -o FILE"
        )
    if model is not None:
        model.check_features(features)
    return features


def _from_archives(paths: Sequence[Path], where: Sequence[str], shard: Shard | None) -> Features:
    parts, problems = [], Problems()
    for path in paths:
        with problems:
            parts.append(read_features(path))
    problems.refuse()
    if len(parts) > 1 and all(part.shard for part in parts):
        check_shards([(part.name, part.shard) for part in parts])
        parts.sort(key=lambda part: part.shard or ())  # a shell puts 10.feats before 2.feats
    features = join_features(parts)
    if where:
        features = features.take(select(features.utterances, where))
    if shard is not None:
        if features.shard is not None:
            raise UsageError(f"{features.name} is a shard already: give all the shards, or leave out --shard")
        features = replace(features.take(shard_indices(features.lengths, *shard)), shard=shard)
    features.verify()
    return features
