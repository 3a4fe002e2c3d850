"""What each stretch of a corpus is known to say, from its transcripts or from labels with times."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import split_words
from hmmkit.errors import InputError, listed
from hmmkit.model.hmm_set import Unit

log = logging.getLogger(__name__)

BATCH_FRAMES = 8192  # enough to hide Python's overhead, and few enough to stay in the cache


class Supervision(NamedTuple):
    """Frames `start` to `end` of an utterance. They say `words`, or else they are one `unit`."""

    utterance: int
    start: int
    end: int
    words: tuple[str, ...] = ()
    unit: Unit | None = None


class Reference(NamedTuple):
    """An utterance's words and, if labels give them, its words or phones with times."""

    words: tuple[str, ...]
    timed: tuple[Segment, ...] = ()
    timed_words: tuple[Segment, ...] = ()  # beside timed phones, they show where a word's context ends


def references_of(features: Features, labels: Labels | None) -> list[Reference | None]:
    """For each utterance, from `labels` or else from its text; None where they give nothing."""
    if labels is None:
        said = [Reference(utterance.words) if utterance.words else None for utterance in features.utterances]
        if not any(said) and features.shard is None:
            raise InputError(
                f"{features.name}: has no transcripts; add a text column, or give labels with -l"
            )
        return said
    transcripts = labels_for(labels, [utterance.id for utterance in features.utterances]).best()
    said = [_reference(transcripts.get(utterance.id)) for utterance in features.utterances]
    if not any(said) and features.shard is None:
        ids = listed((utterance.id for utterance in features.utterances), 3)
        raise InputError(
            f"{features.name}: the labels of -l name none of its utterances ({ids})"
            f" but {listed(labels.best(), 3) or 'nothing'}; make the ids agree"
        )
    return said


def _reference(transcript: Transcript | None) -> Reference | None:
    if transcript is None:
        return None
    for level in ("phone", "word"):
        segments = transcript.level(level)
        if segments and all(s.start is not None and s.end is not None for s in segments):
            spoken = tuple(s for s in segments if split_words(s.label))
            return Reference(transcript.words, spoken, transcript.level("word")) if spoken else None
    return Reference(transcript.words) if transcript.words else None


def frame_span(segment: Segment, shift: float, length: int) -> tuple[int, int]:
    """A timed segment's first frame and the frame after its last, within an utterance of `length` frames."""
    start, end = (min(length, round((seconds or 0) / shift)) for seconds in (segment.start, segment.end))
    return start, end


def in_batches(
    indices: Sequence[int], lengths: Sequence[int], frames: int = BATCH_FRAMES
) -> Iterator[list[int]]:
    """Runs of these utterances with about so many frames. They do not depend on the number of threads."""
    batch: list[int] = []
    total = 0
    for index in indices:
        batch.append(index)
        total += lengths[index]
        if total >= frames:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def report_skipped(skipped: Mapping[str, str], *, strict: bool = False) -> None:
    """Count and list utterances by the reason that each id maps to. If `strict`, any is an error."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        by_reason.setdefault(reason, []).append(name)
    lines = [f"skipped {len(names)} ({listed(names, 50)}): {reason}" for reason, names in by_reason.items()]
    if lines and strict:
        raise InputError(*lines)
    for line in lines:
        log.warning(line)
