"""A Viterbi alignment that is kept, so that many passes of re-estimation need no search."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.frame_labels import FrameLabels
from hmmkit.data.scratch import read_rows
from hmmkit.data.speakers import by_speaker
from hmmkit.failures import Failure, messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.model.projection import Projection
from hmmkit.search.aligner import Aligner, Alignment, Batch, batched
from hmmkit.search.paths import Path
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.training.pass_log import PassLog
from hmmkit.training.pronunciations import choices_of
from hmmkit.training.runner import Part, Runner
from hmmkit.training.statistics import Statistics

INSIDE_PHONE, BEGINS_PHONE, BEGINS_WORD = range(3)


@dataclass(frozen=True, eq=False)
class FixedAlignment:
    """By utterance index, `senones` holds each frame's senone and `marks` says what begins at it."""

    runner: Runner
    senones: FrameLabels
    marks: FrameLabels
    speakers: Mapping[str, Projection] = field(default_factory=dict)

    @property
    def features(self) -> Features:
        return self.runner.features

    @property
    def log(self) -> PassLog:
        return self.runner.log

    def through(self, speakers: Mapping[str, Projection]) -> "FixedAlignment":
        """The same alignment, for frames that take these speakers' projections."""
        return replace(self, speakers=speakers)

    def statistics(self, count: Callable[..., Statistics], model: Model, **options: Any) -> Statistics:
        """As `Runner.statistics`, with a `FixedAligner`."""
        return self.runner.summed(
            _fixed_counts, model, count=count, options=options, senones=self.senones, speakers=self.speakers
        )


class FixedAligner(Aligner):
    """Stands for a part's `Aligner`, and gives every model the same `senones`, by index within the part."""

    def __init__(self, part: Part, senones: FrameLabels, speakers: Mapping[str, Projection]) -> None:
        self.features, self.jobs, self.skipped = part.features, part.jobs, {}
        self.speakers = _heard_in(part, speakers)
        self.senones = {at: own for at, i in enumerate(part.indices) if (own := senones.get(i)) is not None}
        wholes = {at: [Supervision(at, 0, len(own))] for at, own in self.senones.items()}
        self.batches = batched(wholes, part.features)

    def align(self, model: Model, batch: Batch, *, summing: bool, scale: float = 1.0) -> Alignment:
        """It counts no transitions, so an update leaves them as they are, and it has no scores."""
        senones = np.concatenate([self.senones[index] for index in batch.utterances])
        occupancy = Occupancy(np.arange(len(senones), dtype=np.int32), senones, np.ones(len(senones)))
        transitions, scores = np.zeros(len(model.transitions)), [0.0] * len(batch.utterances)
        return Alignment(model.outputs.observe(self.frames(model, batch)), occupancy, transitions, scores)


def fixed_alignment(
    runner: Runner, model: Model, speakers: Mapping[str, Projection] | None = None
) -> tuple[FixedAlignment, Statistics]:
    """Align the runner's speech with its transcripts, each speaker through their own projection.

    The statistics count the transitions, and tally the pronunciations and pauses. The runner must not keep
    speakers whole, since the labels are stored in the order of its parts.
    """
    statistics = runner.summed(_best_paths, model, speakers=speakers or {})
    runner.log.check(statistics)
    firsts = sorted({int(name.partition(".")[0]) for name in statistics.local})

    def blocks(name: str) -> Iterator[Array]:
        return (read_rows(own := statistics.local[f"{first}.{name}"], 0, len(own)) for first in firsts)

    indices = np.concatenate(list(blocks("indices")))
    lengths = runner.features.lengths[indices]
    senones, marks = (FrameLabels.of(indices, lengths, blocks(name)) for name in ("senones", "marks"))
    return FixedAlignment(runner, senones, marks, speakers or {}), replace(statistics, local={})


def _heard_in(part: Part, speakers: Mapping[str, Projection]) -> dict[str, Projection]:
    names = by_speaker(part.features.utterances) if speakers else ()
    return {name: own for name in names if (own := speakers.get(name))}


def _fixed_counts(
    part: Part,
    model: Model,
    *,
    count: Callable[..., Statistics],
    options: dict[str, Any],
    senones: FrameLabels,
    speakers: Mapping[str, Projection],
) -> Statistics:
    return count(FixedAligner(part, senones, speakers), model, **options)


def _best_paths(part: Part, model: Model, *, speakers: Mapping[str, Projection]) -> Statistics:
    """In `local`, the part's aligned utterances and their labels are named after the first of them."""
    speakers = _heard_in(part, speakers)
    aligner = Aligner(part.supervisions(model), beam=part.beam, jobs=part.jobs, speakers=speakers)
    size = len(model.transitions)
    transitions, log_likelihood, skipped = np.zeros(size), 0.0, messages(aligner.skipped)
    indices, senones, marks, choices = list[int](), list[Array](), list[Array](), Counter[str]()
    found = aligner.map_batches(lambda batch: aligner.paths(model, batch), "aligning")
    for batch, paths in zip(aligner.batches, found, strict=True):
        for supervision, path in zip(batch.supervisions, paths, strict=True):
            if isinstance(path, Failure):
                skipped[aligner.features.utterances[supervision.utterance].id] = path.message
                continue
            indices.append(part.indices[supervision.utterance])
            senones.append(path.senones.astype(np.int32))
            marks.append(_marks(path))
            choices.update(choices_of(path))
            transitions += np.bincount(path.transitions, minlength=size)[:size]
            log_likelihood += path.score
    columns = {"indices": [np.array(indices)], "senones": senones, "marks": marks} if indices else {}
    local = {f"{indices[0]}.{name}": np.concatenate(arrays) for name, arrays in columns.items()}
    frames = sum(map(len, senones))
    return Statistics({}, transitions, log_likelihood, frames, len(indices), skipped, choices, local)


def _marks(path: Path) -> Array:
    marks = np.full(len(path.senones), INSIDE_PHONE, np.int8)
    marks[[span.start for _, span in path.units()]] = BEGINS_PHONE
    marks[[span.start for span in path.words() if span.end > span.start]] = BEGINS_WORD
    return marks
