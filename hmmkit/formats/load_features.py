"""Opens features: archives, HTK's and NumPy's files, or audio through a model's front end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from hmmkit.data.container import container_kind
from hmmkit.data.corpus import select
from hmmkit.data.features import Features, features_in_memory, join_features, read_features
from hmmkit.data.shards import Shard, check_shards, marked
from hmmkit.data.speakers import speaker_shard_indices
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, read_all
from hmmkit.failures import Failure
from hmmkit.formats.htk.features import holds_features
from hmmkit.formats.load_corpus import load_sources
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.model import Model


def load_features(
    paths: str | Path | Sequence[str | Path],
    *,
    model: Model | None = None,
    where: Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    encoding: str | None = None,
) -> Features:
    """The selected utterances of feature archives, of HTK's and NumPy's files or of lists of those.

    Given a model, tables and audio files will do too: its front end analyses them. Utterances without usable
    audio are kept in `failures`.
    """
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    return SpeechFiles(files, where, encoding).features(model, jobs=jobs, scheduler=scheduler)


@dataclass(frozen=True)
class SpeechFiles:
    """Archives, tables, folders or recordings, and which of their utterances to take."""

    paths: Sequence[Path]
    where: Sequence[str] = ()
    encoding: str | None = None
    shard: Shard | None = None
    whole_speakers: bool = False  # whether no speaker is divided between shards

    def features(
        self, model: Model | None = None, *, jobs: int | None = None, scheduler: str | None = None
    ) -> Features:
        """As `load_features`."""
        if any(map(is_archive, self.paths)):
            if not all(map(is_archive, self.paths)):
                raise UsageError("give either feature archives, or tables and audio files, but not both")
            features = self._cut(open_archives(self.paths, self.where))
            features.verify()
        elif names_features(self._corpus):
            features = self._cut(self._external(model))
        elif model is None:
            path = self.paths[0]
            raise InputError(
                f"{path}: is not a feature archive; make one with: hmmkit featurize {path} -o FILE"
            )
        else:
            features = self._extracted(model, jobs, scheduler)
        return features if model is None else _checked(features, model)

    def audio_or_features(
        self, model: Model | None = None
    ) -> tuple[Sequence[Utterance] | Features, Shard | None]:
        """The same, and their shard; but audio is left unread, since it may be of any length."""
        if any(map(is_archive, self.paths)) or names_features(self._corpus):
            return (features := self.features(model)), features.shard
        from hmmkit.frontend.extraction import selected

        return selected(self._corpus, self.where, self.shard, self.whole_speakers)

    @cached_property
    def _corpus(self) -> list[Utterance]:
        return load_sources(self.paths, self.encoding)

    @property
    def _name(self) -> str:
        return f"{self.paths[0]} and the rest" if self.paths[2:] else " and ".join(map(str, self.paths))

    def _external(self, model: Model | None) -> Features:
        from hmmkit.formats.feature_files import stream_external

        chosen = [self._corpus[index] for index in select(self._corpus, self.where)]
        front_end, items = stream_external(chosen, self._name, like=model.front_end if model else None)
        return features_in_memory(chosen, (found for _, found in items), front_end.to_dict(), name=self._name)

    def _extracted(self, model: Model, jobs: int | None, scheduler: str | None) -> Features:
        from hmmkit.frontend.extraction import Featurizer, selected, with_origin

        if not model.front_end.reads_audio:
            raise InputError(
                f"{model.name}: does not say how its features were made, so it cannot take audio; give it "
                f"features or, for an MMF, a front end: hmmkit convert {model.name} -c hcopy.cfg -o MODEL.hmm"
            )
        chosen, shard = selected(self._corpus, self.where, self.shard, self.whole_speakers)
        featurizer = Featurizer(self._corpus, model.front_end, jobs=jobs, scheduler=scheduler)
        stream = featurizer.stream(chosen, narrowband=model.takes_narrowband)
        # As with an archive, the step that skips an utterance lists it.
        arrays = (with_origin(found, each) if isinstance(found, Failure) else found for each, found in stream)
        return features_in_memory(
            chosen, arrays, featurizer.front_end.to_dict(), name=self._name, shard=shard
        )

    def _cut(self, features: Features) -> Features:
        if (shard := self.shard) is None:
            return features
        if features.shard is not None:
            raise UsageError(f"{features.name} is a shard already: give all the shards, or leave out --shard")
        if not self.whole_speakers:
            return features.cut(shard)
        chosen = speaker_shard_indices(features.utterances, features.lengths.tolist(), *shard)
        return replace(features.take(chosen), shard=marked(shard, features.fingerprint))


def is_archive(path: Path) -> bool:
    return path.suffix == ".feats" or container_kind(path) is not None


def names_features(corpus: Sequence[Utterance]) -> bool:
    """Whether a corpus's files hold features, not audio."""
    return any(holds_features(utterance.audio) for utterance in corpus[:20] if utterance.audio)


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
