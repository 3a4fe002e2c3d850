"""Linear segmentation: each supervision's frames are divided evenly among its states."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.model.hmm_set import Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.supervision.own_language import with_own_language
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.training.init.flat import Structure, flat_model
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics, gather
from hmmkit.training.update import updated

log = logging.getLogger(__name__)

_QUIET = 0.25  # of the way from a supervision's background level to its loudest frame


class StateSegments(NamedTuple):
    """A batch's frames in K segments, one for each state of each supervision's HMMs. Some are empty.

    Supervision p has the segments `first[p]` to `first[p + 1]`.
    """

    first: Array  # [supervisions + 1]
    starts: Array  # [K]
    ends: Array  # [K]
    senones: Array  # [K]

    def stored(self, aligner: Aligner, batch: Batch) -> dict[str, Array]:
        """As a batch's entries in `Statistics.local`."""
        return dict(zip(_keys(aligner, batch), self, strict=True))

    @classmethod
    def recalled(cls, local: Mapping[str, Array], aligner: Aligner, batch: Batch) -> "StateSegments":
        return cls(*(local[key].copy() for key in _keys(aligner, batch)))

    def occupancy(self) -> Occupancy:
        lengths = self.ends - self.starts
        frames = np.repeat(self.starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        senones = np.repeat(self.senones, lengths)
        return Occupancy(frames.astype(np.int32), senones.astype(np.int32), np.ones(len(frames)))


def init_linear(
    features: Features,
    structure: Structure | None = None,
    *,
    labels: Labels | None = None,
    flat: bool = False,
    resources: Resources | None = None,
) -> Model:
    """A new model from the linear segmentation or, if `flat`, with all its outputs alike."""
    model = linear_model(features, structure or Structure(), labels, resources, flat=flat)
    return with_own_language(model, features, labels)


def linear_model(
    features: Features,
    structure: Structure,
    labels: Labels | None,
    resources: Resources | None,
    *,
    flat: bool = False,
) -> Model:
    """The same with no language, which a model that only aligns does not need."""
    model = flat_model(features, structure, labels, guess=not (resources and resources.strict))
    with Runner(features, labels, resources) as runner:
        runner.log.check(statistics := runner.statistics(linear_counts, model))
    log.info(statistics.usage)
    model = model if flat else updated(model, statistics)
    return model.after("init-linear", **structure.facts(), flat=flat or None, features=features.fingerprint)


def linear_counts(aligner: Aligner, model: Model, *, keep: bool = False) -> Statistics:
    """The statistics of the linear segmentation and, with `keep`, the segmentation itself."""
    local: dict[str, Array] = {}

    def align(batch: Batch) -> Alignment:
        segmentation = segment_linearly(aligner, model, batch)
        local.update(segmentation.stored(aligner, batch) if keep else {})
        transitions, scores = transition_counts(model, segmentation), [0.0] * len(batch.supervisions)
        return Alignment(aligner.observations(model, batch), segmentation.occupancy(), transitions, scores)

    return replace(gather(aligner, model, align), local=local)


def spoken_units(aligner: Aligner, supervision: Supervision) -> tuple[Unit, ...]:
    """A supervision's HMMs, with each word in its first pronunciation."""
    phones = (phone for word in supervision.words for phone in aligner.lexicon.entries[word][0].phones)
    return tuple(map(monophone, phones)) if supervision.unit is None else (supervision.unit,)


def _keys(aligner: Aligner, batch: Batch) -> list[str]:
    return [f"{aligner.features.fingerprint[:16]}.{batch.number}.{name}" for name in StateSegments._fields]


def segment_linearly(aligner: Aligner, model: Model, batch: Batch) -> StateSegments:
    """Silence, if the model has it, takes the quiet ends."""
    hmm_set = model.hmm_set
    loudness = model.front_end.loudness(aligner.features.stack(batch.utterances)) if hmm_set.silence else None
    silence = (monophone(hmm_set.silence),) if hmm_set.silence else ()
    senones_of: dict[tuple[Unit, ...], list[int]] = {}
    spoken: dict[object, tuple[Unit, ...]] = {}
    runs: list[tuple[int, int, int]] = []  # (start, end, segments)
    senones: list[int] = []
    first = [0]
    for supervision in batch.supervisions:
        if (key := supervision.unit or supervision.words) not in spoken:
            spoken[key] = spoken_units(aligner, supervision)
        units = spoken[key]
        for each in (units, silence):
            if each not in senones_of:
                senones_of[each] = [senone for unit in each for senone in hmm_set.hmms[unit].senones]
        parts = [(supervision.start, supervision.end, units)]
        if silence and supervision.unit is None:
            start, end = _speech(loudness, supervision, len(senones_of[units]))
            parts = [
                (supervision.start, start, silence),
                (start, end, units),
                (end, supervision.end, silence),
            ]
        for start, end, each in parts:
            runs.append((start, end, len(senones_of[each])))
            senones += senones_of[each]
        first.append(len(senones))
    counts = np.array([count for *_, count in runs])
    start, end, count = np.repeat(np.array(runs), counts, axis=0).T
    place = np.arange(len(senones)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts, ends = (start + ((end - start) * index + count // 2) // count for index in (place, place + 1))
    return StateSegments(np.array(first), starts, ends, np.array(senones))


def transition_counts(model: Model, segmentation: StateSegments) -> Array:
    """Counts that give each looping state its segments' mean duration, and keep its other odds."""
    hmm_set, lengths = model.hmm_set, segmentation.ends - segmentation.starts
    visits = np.bincount(segmentation.senones, lengths > 0, hmm_set.senones)
    repeats = np.bincount(segmentation.senones, lengths, hmm_set.senones) - visits
    counts = np.zeros(len(model.transitions))
    for hmm in hmm_set.hmms.values():
        arcs = list(
            enumerate(hmm_set.topologies[hmm.topology].transitions, hmm_set.first_transitions[hmm.topology])
        )
        loops = {
            arc.source: (index, hmm.senones[arc.output]) for index, arc in arcs if arc.source == arc.target
        }
        for index, arc in arcs:
            if arc.source in loops:
                loop, senone = loops[arc.source]
                # A tenth of a repeat for each visit keeps a loop open where every segment is one frame long.
                leaving = visits[senone] * model.transitions[index] / max(1e-9, 1 - model.transitions[loop])
                counts[index] = max(repeats[senone], 0.1 * visits[senone]) if index == loop else leaving
    return counts


def _speech(loudness: Array | None, supervision: Supervision, least: int) -> tuple[int, int]:
    """Where a supervision's speech seems to start and end, at least `least` frames apart."""
    length = supervision.end - supervision.start
    start, end = length // 10, length - length // 10
    if loudness is not None:
        levels = loudness[supervision.start : supervision.end]
        ranked = np.sort(levels)
        floor = ranked[length // 8]  # not the lowest, which may be a few frames of digital zeros
        loud = levels >= floor + _QUIET * (ranked[-1] - floor)
        # The run with the most loud frames, less a cost for quiet ones, leaves a far click out.
        # In a sentence the cost is low, since it may pause.
        running = np.cumsum(np.where(loud, 1.0, -0.5 if len(supervision.words) == 1 else -0.02))
        end = int((running - np.minimum(np.minimum.accumulate(running), 0)).argmax()) + 1
        lowest = int(running[:end].argmin())
        start = lowest + 1 if running[lowest] < 0 else 0
    return (
        (supervision.start + start, supervision.start + end)
        if end - start >= least
        else (supervision.start, supervision.end)
    )
