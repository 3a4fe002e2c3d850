"""A corpus's audio to features, in memory or as an archive."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hmmkit.data.archive import Item, write_features
from hmmkit.data.audio_paths import STANDARD_INPUT, relative_namer
from hmmkit.data.corpus import select
from hmmkit.data.features import Features, features_in_memory
from hmmkit.data.shards import Shard, in_batches, shard_indices, shard_of
from hmmkit.data.speakers import speaker_shard_indices
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError, refuse
from hmmkit.failures import AudioError, Failure, FailureKind
from hmmkit.frontend.audio import audio_rate, duration_or_zero, read_with_info, warn_of_fault
from hmmkit.frontend.audio_files.source import AudioInfo
from hmmkit.frontend.extractor import extract, extract_plain_wavs, require_audio_front_end
from hmmkit.frontend.settings import EncoderFrontEnd, FrontEnd
from hmmkit.frontend.speaker_normalisation import SpeakerCmvn, speaker_cmvns
from hmmkit.parallel import available_cpus, ordered_map

log = logging.getLogger(__name__)

_HEADERS = 128  # read to find a corpus's rate
_BATCH_BYTES, _BATCH_UTTERANCES = 1 << 21, 128  # of audio, handed to a thread at once
_THREADED_BYTES = 1 << 14  # on smaller files, threads lose more in passing the GIL than they gain
_LISTED = 20
_NARROWER = (
    "%s: audio at %d Hz holds nothing above %g Hz, but the front end listens up to %g Hz; "
    "it is resampled, but use features and a model made at its own rate (--set rate=%d)"
)

# The audio's facts come too, if there may be something to say of them.
_Extracted = tuple[np.ndarray | Failure, AudioInfo | None]


def _settled_rate(front_end: FrontEnd, utterances: Sequence[Utterance]) -> FrontEnd:
    """The front end with its rate settled: the commonest in a sample spread over the corpus."""
    if front_end.rate is not None:
        return front_end
    rates: Counter[int] = Counter()
    # Multiples of the golden ratio spread evenly, and fall in step with no pattern in the table.
    for index in np.argsort(np.arange(len(utterances)) * 0.6180339887498949 % 1).tolist():
        if (audio := utterances[index].audio) is not None:
            with suppress(InputError):
                rates[audio_rate(audio)] += 1
        if rates.total() == _HEADERS:
            break
    return front_end.at_rate(max(sorted(rates), key=rates.__getitem__, default=16000))


class Featurizer:
    """Makes the features of any part of a corpus. The rate, and CMVN by speaker, go by all of it."""

    def __init__(
        self,
        corpus: Sequence[Utterance],
        front_end: FrontEnd,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        strict: bool = False,
    ) -> None:
        """With `strict`, it is an error if any utterance has no usable audio."""
        require_audio_front_end(front_end)
        self.front_end = _settled_rate(front_end, corpus)
        self._corpus, self._jobs, self._scheduler, self._strict = corpus, jobs, scheduler, strict

    def features(self, utterances: Sequence[Utterance], *, require_any: bool = True) -> Features:
        """In memory. Those that fail are listed. It is an error if all do, and `require_any` is set."""
        items = _reported(self.stream(utterances), self._strict, require_any)
        return features_in_memory(utterances, (frames for _, frames in items), self.front_end.to_dict())

    def save(self, path: str | Path, where: Sequence[str] = (), shard: Shard | None = None) -> None:
        """Stream the features of the selected utterances, or of one shard of them, to an archive."""
        utterances, shard = selected(self._corpus, where, shard)
        # One shard may hold only bad audio while the whole is usable.
        require_any = shard is None or len(utterances) > _LISTED
        front_end, frames, relative = self.front_end, 0, relative_namer(path)

        def items() -> Iterator[Item]:
            nonlocal frames
            for utterance, found in _reported(self.stream(utterances), self._strict, require_any):
                if not isinstance(found, Failure):
                    frames += len(found)
                elif utterance.audio and utterance.audio.is_absolute():
                    found = _renamed(found, utterance.audio, relative(utterance.audio))
                yield utterance, found

        write_features(path, front_end.to_dict(), items(), shard)
        log.info(
            "%s: %d utterances, %d frames of %d values (%s at %d Hz)",
            *(path, len(utterances), frames, front_end.dimension, front_end.name, front_end.rate),
        )

    def stream(self, utterances: Sequence[Utterance], *, narrowband: bool = False) -> Iterator[Item]:
        """Each utterance in turn with its frames [T, D], or with the reason why it has none.

        With `narrowband`, audio that lacks the top of the front end's band is expected, and gets no warning.
        """
        band, own_rate = self.front_end.top_frequency, self.front_end.rate
        noticed, warned = False, narrowband
        for utterance, (frames, info) in zip(utterances, self._extracted(utterances), strict=True):
            if info:
                warn_of_fault(utterance.audio or "", info)
                if info.rate / 2 < 0.95 * band and not warned:
                    noticed = warned = True
                    log.warning(_NARROWER, utterance.audio, info.rate, info.rate / 2, band, info.rate)
                elif info.rate != own_rate and not noticed:
                    noticed = True
                    log.info(f"Resampling audio to {own_rate} Hz ({utterance.audio} is at {info.rate} Hz)")
            yield utterance, frames

    def _extracted(self, utterances: Sequence[Utterance]) -> Iterator[_Extracted]:
        if self._scheduler is not None and any(each.audio == STANDARD_INPUT for each in utterances):
            raise UsageError("workers cannot read standard input; give a file, or leave out --scheduler")
        front_end, cmvns = self.front_end, {}
        threads = 1 if _is_mostly_python(utterances, front_end) else self._jobs or available_cpus()
        if front_end.normalises_by_speaker:
            speakers = {utterance.speaker for utterance in utterances}
            theirs = [utterance for utterance in self._corpus if utterance.speaker in speakers]
            cmvns = speaker_cmvns(theirs, front_end, jobs=threads)
        work = partial(_extract_batch, front_end, cmvns)
        if self._scheduler is not None:
            from hmmkit.frontend.encoder.weights import local_folders

            weights = local_folders(front_end) if isinstance(front_end, EncoderFrontEnd) else []
            work = partial(_on_worker, front_end, cmvns, os.getcwd(), weights)
        for batch in ordered_map(work, _batches(utterances), threads, "features", self._scheduler):
            yield from batch


def featurize(
    utterances: Sequence[Utterance],
    front_end: FrontEnd,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    require_any: bool = True,
) -> Features:
    """The utterances' features, in memory. Those without usable audio are listed and kept in `failures`.

    It is an error if any fails and `strict` is set, or if all fail and `require_any` is.
    """
    featurizer = Featurizer(utterances, front_end, jobs=jobs, scheduler=scheduler, strict=strict)
    return featurizer.features(utterances, require_any=require_any)


def selected(
    corpus: Sequence[Utterance], where: Sequence[str], shard: Shard | None, whole_speakers: bool = False
) -> tuple[list[Utterance], Shard | None]:
    """The utterances to take, and the shard marked with the whole that it is cut from."""
    utterances = [corpus[index] for index in select(corpus, where)]
    if shard is None:
        return utterances, None
    durations = [duration_or_zero(utterance) for utterance in utterances]
    if whole_speakers:
        indices = speaker_shard_indices(utterances, durations, *shard)
    else:
        indices = shard_indices(durations, *shard)
    return [utterances[index] for index in indices], shard_of(shard, (each.id for each in utterances))


def _on_worker(
    front_end: FrontEnd,
    cmvns: Mapping[str, SpeakerCmvn],
    folder: str,
    weights: list[Path],
    batch: list[Utterance],
) -> list[_Extracted]:
    """`_extract_batch` for a caller who works in `folder`, and may have an encoder in one of `weights`."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: a worker cannot see it; work on a file system that all share")
    if isinstance(front_end, EncoderFrontEnd):
        from hmmkit.frontend.encoder.weights import encoder_of

        encoder_of(front_end, weights)
    placed = [replace(each, audio=Path(folder, each.audio)) if each.audio else each for each in batch]
    results = _extract_batch(front_end, cmvns, placed)
    return [
        (_renamed(found, here.audio, given.audio) if isinstance(found, Failure) else found, info)
        for (found, info), here, given in zip(results, placed, batch, strict=True)
    ]


def _renamed(failure: Failure, audio: Path | None, name: Path | str | None) -> Failure:
    """The failure with another name for its recording."""
    return replace(failure, message=failure.message.replace(str(audio), str(name)))


def _extract_batch(
    front_end: FrontEnd, cmvns: Mapping[str, SpeakerCmvn], batch: list[Utterance]
) -> list[_Extracted]:
    """Each utterance's frames or its failure. The caller warns of faults, as this may be a worker."""
    results: list[_Extracted] = []
    paths = [_whole_file(each) if each.speaker not in cmvns else b"" for each in batch]
    for utterance, ready in zip(batch, extract_plain_wavs(paths, front_end), strict=True):
        if ready is not None:
            results.append((ready, None))
            continue
        try:
            samples, info = read_with_info(utterance)
        except AudioError as error:
            results.append((error.failure, None))
            continue
        cmvn = cmvns.get(utterance.speaker or "")
        frames = (extract if cmvn is None else cmvn.extract)(samples, info.rate, front_end)
        if len(frames):
            results.append((frames, info))
        else:
            seconds = len(samples) / info.rate
            message = f"{utterance.audio}: {seconds:.3f} s of audio is too short for one frame"
            results.append((Failure(FailureKind.TOO_SHORT, message), None))
    return results


def _is_mostly_python(utterances: Sequence[Utterance], front_end: FrontEnd) -> bool:
    """Whether the files are tiny, and not of the kind that the kernels read by themselves."""
    sizes = [_file_size(utterance) for utterance in utterances[:: len(utterances) // _HEADERS + 1]]
    if sum(sizes) >= _THREADED_BYTES * len(sizes):
        return False
    return extract_plain_wavs([_whole_file(utterances[0])], front_end)[0] is None


def _whole_file(utterance: Utterance) -> bytes:
    """The path of its audio if it is all of that, or else nothing."""
    if utterance.audio is None or (utterance.start, utterance.end, utterance.channel) != (None, None, None):
        return b""
    try:
        return os.fsencode(utterance.audio)
    except UnicodeError:
        return b""


def with_origin(failure: Failure, utterance: Utterance) -> Failure:
    """Its message starts with the line that lists the utterance, if there is one."""
    place = utterance.origin or utterance.id
    return failure if place == str(utterance.audio) else replace(failure, message=f"{place}: {failure}")


def _reported(items: Iterable[Item], strict: bool, require_any: bool) -> Iterator[Item]:
    """Pass the items on, then list those that failed."""
    failures, count = [], 0
    for count, (utterance, frames) in enumerate(items, 1):  # noqa: B007
        if isinstance(frames, Failure):
            failures.append(with_origin(frames, utterance).message)
        yield utterance, frames
    if strict:
        refuse(failures)
    listed = failures[:_LISTED]
    if len(failures) > _LISTED:
        listed.append(f"and {len(failures) - _LISTED} more, which --strict lists")
    if require_any and len(failures) == count:
        raise InputError("\n  ".join(["no utterance has audio that can be used", *listed]))
    if failures:
        log.warning("%s", "\n  ".join([f"skipped {len(failures)} of {count} utterances:", *listed]))


def _batches(utterances: Sequence[Utterance]) -> list[list[Utterance]]:
    """Runs of short recordings, so that threads spend their time on audio, but long ones alone."""
    sizes = [max(_file_size(utterance), _BATCH_BYTES // _BATCH_UTTERANCES) for utterance in utterances]
    return [[utterances[at] for at in batch] for batch in in_batches(range(len(sizes)), sizes, _BATCH_BYTES)]


def _file_size(utterance: Utterance) -> int:
    try:
        return os.path.getsize(utterance.audio or "")
    except (OSError, ValueError):
        return 0
