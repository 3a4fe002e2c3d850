"""Opens features: archives, HTK's and NumPy's files, or audio through a model's front end."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.container import container_kind
from hmmkit.data.corpus import select
from hmmkit.data.features import Features, features_in_memory, join_features, read_features
from hmmkit.data.shards import Shard, check_shards, marked
from hmmkit.data.speakers import speaker_shard_indices
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, read_all
from hmmkit.failures import Failure
from hmmkit.formats.load_corpus import load_sources
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.model import Model


def load_features(
    paths: str | Path | Sequence[str | Path],
    *,
    model: Model | None = None,
    where: Sequence[str] = (),
    shard: Shard | None = None,
    whole_speakers: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    encoding: str | None = None,
) -> Features:
    """The selected utterances of feature archives, of HTK's and NumPy's files or of lists of those.

    Given a model, tables and audio files will do too: its front end analyses them. With `whole_speakers`,
    no speaker is divided between shards. Utterances without usable audio are kept in `failures`.
    """
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    name = f"{files[0]} and the rest" if files[2:] else " and ".join(map(str, files))
    archives = [path for path in files if is_archive(path)]
    if archives and len(archives) < len(files):
        raise UsageError("give either feature archives, or tables and audio files, but not both")
    if archives:
        features = _cut(open_archives(archives, where), shard, whole_speakers)
        features.verify()
    elif names_features(corpus := load_sources(files, encoding)):
        from hmmkit.formats.feature_files import read_external

        chosen = [corpus[index] for index in select(corpus, where)]
        features = read_external(chosen, name, like=model.front_end if model else None)
        features = _cut(features, shard, whole_speakers)
    elif model is None:
        raise InputError(
            f"{files[0]}: is not a feature archive; make one with: hmmkit featurize {files[0]} -o FILE"
        )
    elif model.front_end.kind == "external":
        raise InputError(
            f"{model.name}: does not say how its features were made, so it cannot take audio; give it "
            f"features or, for an MMF, a front end: hmmkit convert {model.name} -c hcopy.cfg -o MODEL.hmm"
        )
    else:
        from hmmkit.frontend.extraction import resolve_rate, selected, stream_features, with_origin

        chosen, shard = selected(corpus, where, shard, whole_speakers)
        front_end = resolve_rate(model.front_end, corpus)
        stream = stream_features(
            chosen,
            front_end,
            jobs=jobs,
            scheduler=scheduler,
            corpus=corpus,
            narrowband=model.takes_narrowband,
        )
        # As with an archive, the step that skips an utterance lists it.
        arrays = (with_origin(found, each) if isinstance(found, Failure) else found for each, found in stream)
        features = features_in_memory(chosen, arrays, front_end.to_dict(), name=name, shard=shard)
    return features if model is None else _checked(features, model)


def is_archive(path: Path) -> bool:
    return path.suffix == ".feats" or container_kind(path) is not None


def load_audio_or_features(
    paths: Sequence[Path], *, where: Sequence[str] = (), encoding: str | None = None
) -> Sequence[Utterance] | Features:
    """The selected utterances of tables and folders; or their features, if the files hold no audio."""
    if any(map(is_archive, paths)) or names_features(corpus := load_sources(paths, encoding)):
        return load_features(paths, where=where, encoding=encoding)
    return [corpus[index] for index in select(corpus, where)]


def load_for_spotting(
    paths: Sequence[Path], model: Model, *, where: Sequence[str], shard: Shard | None, encoding: str | None
) -> tuple[Sequence[Utterance] | Features, Shard | None]:
    """As `load_features`, with the shard; but audio is left unread, since it may be of any length."""
    if any(map(is_archive, paths)) or names_features(corpus := load_sources(paths, encoding)):
        features = load_features(paths, model=model, where=where, shard=shard, encoding=encoding)
        return features, features.shard
    from hmmkit.frontend.extraction import selected

    return selected(corpus, where, shard)


def names_features(corpus: Sequence[Utterance]) -> bool:
    """Whether a corpus's files hold features, not audio."""
    from hmmkit.formats.feature_files import holds_features

    return any(holds_features(utterance.audio) for utterance in corpus[:20] if utterance.audio)


def _cut(features: Features, shard: Shard | None, whole_speakers: bool) -> Features:
    if shard is None:
        return features
    if features.shard is not None:
        raise UsageError(f"{features.name} is a shard already: give all the shards, or leave out --shard")
    if not whole_speakers:
        return features.cut(shard)
    chosen = speaker_shard_indices(features.utterances, features.lengths.tolist(), *shard)
    return replace(features.take(chosen), shard=marked(shard, features.fingerprint))


def _checked(features: Features, model: Model) -> Features:
    """The features, if they suit the model. One from HTK may not know its frame shift."""
    ours, theirs = model.front_end, FrontEnd.from_dict(features.front_end, origin=features.name)
    model.check_features(features)
    if not math.isclose(ours.frame_shift, theirs.frame_shift, rel_tol=0.01):
        raise InputError(
            f"{features.name}: has a frame each {theirs.frame_shift:g} s, but {model.name} counts "
            f"{ours.frame_shift:g} s, so times would be wrong; for an MMF, run: "
            f"hmmkit convert {model.name} --frame-shift {theirs.frame_shift:g} -o MODEL.hmm"
        )
    return features


def open_archives(paths: Sequence[Path], where: Sequence[str]) -> Features:
    """Their selected utterances. No frame is read, so the caller must `verify` those that it uses."""
    parts = read_all(read_features, paths)
    if len(parts) > 1 and all(part.shard for part in parts):
        check_shards([(part.name, part.shard) for part in parts])
        parts.sort(key=lambda part: part.shard or ())  # a shell puts 10.feats before 2.feats
    features = join_features(parts)
    return features.take(select(features.utterances, where)) if where else features
