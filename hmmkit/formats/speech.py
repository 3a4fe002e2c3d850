"""Opens whatever a command is given as its model, lexicon or features."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES
from hmmkit.data.container import container_kind
from hmmkit.data.corpus import read_corpus, select, utterances_of_audio
from hmmkit.data.corpus_suffixes import FEATURE_SUFFIXES
from hmmkit.data.features import Features, join_features, read_features
from hmmkit.data.shards import Shard, check_shards, marked
from hmmkit.data.speakers import speaker_shard_indices
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, UsageError, refuse
from hmmkit.frontend.settings import FrontEnd, load_front_end
from hmmkit.language.lexicon import Lexicon, read_lexicon
from hmmkit.model.model import Model, read_model

log = logging.getLogger(__name__)

_MMF_START = re.compile(rb'~o\s*[<:]|~[a-z]\s*"|~[a-z]\s+\S+\s*<|<BEGINHMM>', re.IGNORECASE)


def load_model(path: str | Path, *, encoding: str | None = None) -> Model:
    """The model in a `.hmm` file, or in HTK's MMF with the files that `convert` writes beside one."""
    return import_models([Path(path)], encoding=encoding) if is_mmf(Path(path)) else read_model(path)


def is_mmf(path: Path) -> bool:
    """Whether a file starts as HTK's definitions do, in any encoding."""
    if not path.is_file() or container_kind(path):
        return False
    with open(path, "rb") as file:
        start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").lstrip()
    return path.suffix.lower() == ".mmf" or _MMF_START.match(start) is not None


def import_models(
    paths: Sequence[Path],
    *,
    tied_list: Path | None = None,
    lexicon: str | Path | None = None,
    config: str | Path | None = None,
    overrides: Sequence[str] = (),
    frame_shift: float | None = None,
    across_words: bool = False,
    encoding: str | None = None,
) -> Model:
    """One model from MMFs. What is not given comes from any MMF.list, MMF.dict and MMF.hcopy.cfg."""
    from hmmkit.formats.htk.importing import import_model

    def beside(suffix: str) -> Path | None:
        return path if (path := Path(f"{paths[-1]}.{suffix}")).is_file() else None

    lexicon, config = lexicon or beside("dict"), config or beside("hcopy.cfg")
    return import_model(
        paths,
        tied_list=tied_list or beside("list"),
        lexicon=load_lexicon(lexicon, encoding=encoding) if lexicon else None,
        front_end=load_front_end(config, overrides=overrides, encoding=encoding) if config else None,
        frame_shift=frame_shift or 0.01,
        across_words=across_words,
        encoding=encoding,
    )


def load_lexicon(path: str | Path, *, encoding: str | None = None) -> Lexicon:
    """The lexicon in a file or a model. The name "letters" gives one that spells whatever words it meets."""
    if str(path) == "letters":
        return Lexicon({}, spelled=True)
    if container_kind(path) or is_mmf(Path(path)):
        return load_model(path, encoding=encoding).lexicon
    return read_lexicon(path, encoding)


def load_features(
    paths: str | Path | Sequence[str | Path],
    *,
    model: Model | None = None,
    where: Sequence[str] = (),
    shard: Shard | None = None,
    whole_speakers: bool = False,
    jobs: int | None = None,
    encoding: str | None = None,
) -> Features:
    """The selected utterances of feature archives, of HTK's and NumPy's files or of lists of those.

    Given a model, tables and audio files will do too: its front end analyses them. With `whole_speakers`,
    no speaker is divided between shards.
    """
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    name = str(files[0]) + (" and the rest" if files[1:] else "")
    archives = [path for path in files if is_archive(path)]
    if archives and len(archives) < len(files):
        raise UsageError("give either feature archives, or tables and audio files, but not both")
    if archives:
        features = _cut(_from_archives(archives, where), shard, whole_speakers)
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
        from hmmkit.frontend.extraction import featurize_selection

        features = featurize_selection(
            corpus, model.front_end, where=where, shard=shard, whole_speakers=whole_speakers, jobs=jobs
        )
        features = replace(features, name=name)
    return features if model is None else _checked(features, model)


def is_archive(path: Path) -> bool:
    return path.suffix == ".feats" or container_kind(path) is not None


def load_sources(paths: Sequence[Path], encoding: str | None = None) -> list[Utterance]:
    """The utterances of any mixture of tables, lists, folders, audio files and feature files."""
    from hmmkit.formats.feature_files import holds_features

    utterances: list[Utterance] = []
    problems = Problems()
    for path in paths:
        with problems:
            if path.is_dir():
                utterances += read_corpus(path, encoding)
            elif path.suffix.lower() == ".npz":
                from hmmkit.formats.arrays import npz_names

                utterances += [Utterance(name, path, origin=str(path)) for name in npz_names(path)]
            elif path.suffix.lower() in (*AUDIO_SUFFIXES, *FEATURE_SUFFIXES) or holds_features(path):
                utterances += utterances_of_audio([path])
            else:
                utterances += read_corpus(path, encoding)
    refuse(problems.found + duplicate_ids(utterances))
    if not utterances:
        raise InputError(f"{paths[0]}: holds no utterances")
    return utterances


def load_audio_or_features(
    paths: Sequence[Path], *, where: Sequence[str] = (), encoding: str | None = None
) -> Sequence[Utterance] | Features:
    """The selected utterances of tables and folders; or their features, if the files hold no audio."""
    if any(map(is_archive, paths)) or names_features(corpus := load_sources(paths, encoding)):
        return load_features(paths, where=where, encoding=encoding)
    return [corpus[index] for index in select(corpus, where)]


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
        log.warning(
            "%s has a frame each %g s, but times will count the %g s of %s; for an MMF, convert it with "
            "--frame-shift",
            *(features.name, theirs.frame_shift, ours.frame_shift, model.name),
        )
    return features


def _from_archives(paths: Sequence[Path], where: Sequence[str]) -> Features:
    parts, problems = [], Problems()
    for path in paths:
        with problems:
            parts.append(read_features(path))
    problems.refuse()
    if len(parts) > 1 and all(part.shard for part in parts):
        check_shards([(part.name, part.shard) for part in parts])
        parts.sort(key=lambda part: part.shard or ())  # a shell puts 10.feats before 2.feats
    features = join_features(parts)
    return features.take(select(features.utterances, where)) if where else features
