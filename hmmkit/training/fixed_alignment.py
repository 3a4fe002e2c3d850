"""A Viterbi alignment that is kept, so that many passes of re-estimation need no search."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hmmkit.data.features import Features
from hmmkit.failures import Failure, messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.model.projection import Projection
from hmmkit.search.aligner import Aligner, Alignment, Batch, batched
from hmmkit.search.paths import Path
from hmmkit.search.supervision.supervision_set import Supervision
from hmmkit.training.pronunciations import choices_of
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import Statistics

INSIDE_PHONE, BEGINS_PHONE, BEGINS_WORD = range(3)


class FixedAligner(Aligner):
    """Stands for an `Aligner` in any pass, and gives every model the same alignment.

    By utterance index, `senones` holds each frame's senone and `marks` says what begins at it.
    """

    def __init__(
        self,
        features: Features,
        senones: Mapping[int, Array],
        marks: Mapping[int, Array],
        *,
        jobs: int | None = None,
        speakers: Mapping[str, Projection] | None = None,
    ) -> None:
        self.features, self.senones, self.marks = features, senones, marks
        self.jobs, self.speakers, self.skipped = jobs, speakers or {}, {}
        self.batches = batched({at: [Supervision(at, 0, len(own))] for at, own in senones.items()}, features)

    def through(self, speakers: Mapping[str, Projection]) -> "FixedAligner":
        """The same alignment, for frames that take these speakers' projections."""
        return FixedAligner(self.features, self.senones, self.marks, jobs=self.jobs, speakers=speakers)

    def align(self, model: Model, batch: Batch, *, summing: bool) -> Alignment:
        """It counts no transitions, so an update leaves them as they are, and it has no scores."""
        senones = np.concatenate([self.senones[index] for index in batch.utterances]).astype(np.int32)
        occupancy = Occupancy(np.arange(len(senones), dtype=np.int32), senones, np.ones(len(senones)))
        transitions, scores = np.zeros(len(model.transitions)), [0.0] * len(batch.utterances)
        return Alignment(model.outputs.observe(self.frames(model, batch)), occupancy, transitions, scores)


def fixed_alignment(
    runner: Runner,
    model: Model,
    features: Features,
    speakers: Mapping[str, Projection] | None = None,
    *,
    jobs: int | None = None,
) -> tuple[FixedAligner, Statistics]:
    """Align the runner's `features` with their transcripts, each speaker through their own projection.

    The statistics count the transitions, and tally the pronunciations and pauses.
    """
    statistics = runner.statistics(_best_paths, model, speakers=speakers or {})
    runner.log.check(statistics)
    found = {
        at: statistics.local[u.id] for at, u in enumerate(features.utterances) if u.id in statistics.local
    }
    senones, marks = ({index: both[row] for index, both in found.items()} for row in (0, 1))
    return FixedAligner(features, senones, marks, jobs=jobs, speakers=speakers), statistics


def _best_paths(aligner: Aligner, model: Model, *, speakers: Mapping[str, Projection]) -> Statistics:
    aligner.speakers, size = speakers, len(model.transitions)
    transitions, log_likelihood, skipped = np.zeros(size), 0.0, messages(aligner.skipped)
    local, choices = dict[str, Array](), Counter[str]()
    found = aligner.map_batches(lambda batch: aligner.paths(model, batch), "aligning")
    for batch, paths in zip(aligner.batches, found, strict=True):
        for supervision, path in zip(batch.supervisions, paths, strict=True):
            name = aligner.features.utterances[supervision.utterance].id
            if isinstance(path, Failure):
                skipped[name] = path.message
                continue
            local[name] = np.array([path.senones, _marks(path)], np.int32)
            choices.update(choices_of(path))
            transitions += np.bincount(path.transitions, minlength=size)[:size]
            log_likelihood += path.score
    frames = sum(each.shape[1] for each in local.values())
    return Statistics({}, transitions, log_likelihood, frames, len(local), skipped, choices, local)


def _marks(path: Path) -> Array:
    marks = np.full(len(path.senones), INSIDE_PHONE)
    marks[[span.start for _, span in path.units()]] = BEGINS_PHONE
    marks[[span.start for span in path.words() if span.end > span.start]] = BEGINS_WORD
    return marks
