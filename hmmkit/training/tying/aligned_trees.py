"""Tied triphones straight from a fixed alignment, with no search through untied ones."""

from dataclasses import replace

import numpy as np

from hmmkit.model.hmm_set import Context, Unit, across_boundary, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.training.fixed_alignment import BEGINS_WORD, FixedAligner
from hmmkit.training.statistics import expected_counts
from hmmkit.training.tying.clustering import Clustering, tie
from hmmkit.training.tying.expansion import untied


def tied_triphones(
    model: Model, aligner: FixedAligner, context: Context, settings: Clustering
) -> tuple[Model, FixedAligner]:
    """New trees with one Gaussian a senone, and `model`'s alignment in their senones.

    Each of the model's senones must belong to one state of one phone, and `context` must cross words.
    """
    phones, states = _phones_and_states(model)
    senones, marks = (np.concatenate(list(each.values())) for each in (aligner.senones, aligner.marks))
    ends = np.cumsum([len(each) for each in aligner.senones.values()])
    starts = np.flatnonzero(marks)
    said = _in_context(
        phones[senones[starts]].tolist(), marks[starts], np.searchsorted(starts, ends), context
    )
    numbers = {unit: number for number, unit in enumerate(dict.fromkeys(said))}
    tokens = np.array([numbers[unit] for unit in said])
    unit_of_frame = tokens[np.cumsum(marks > 0) - 1]

    def realigned(target: Model) -> FixedAligner:
        table = np.zeros((len(numbers), states.max() + 1), np.int32)
        for unit, number in numbers.items():
            own = target.hmm_set.hmms[unit].senones
            table[number, : len(own)] = own
        parts = np.split(table[unit_of_frame, states[senones]], ends[:-1])
        by_index = dict(zip(aligner.senones, parts, strict=True))
        return FixedAligner(
            aligner.features, by_index, aligner.marks, jobs=aligner.jobs, speakers=aligner.speakers
        )

    counts = {
        unit: n
        for unit, n in zip(numbers, np.bincount(tokens).tolist(), strict=True)
        if not unit.is_monophone
    }
    plain = {unit: hmm for unit, hmm in model.hmm_set.hmms.items() if unit.is_monophone}
    hmms = plain | {unit: plain[monophone(unit.phone)] for unit in counts}
    apart = untied(replace(model, outputs=model.outputs.unmixed()), hmms, counts, context)
    tied = tie(apart, expected_counts(realigned(apart), apart).sums, settings, jobs=aligner.jobs)
    return tied, realigned(tied)


def _phones_and_states(model: Model) -> tuple[Array, Array]:
    """The phone of each senone, and which of that phone's outputs it is."""
    hmm_set, size = model.hmm_set, model.outputs.senones
    phones, states = np.empty(size, object), np.zeros(size, int)
    for phone, senones in {(unit.phone, hmm.senones) for unit, hmm in hmm_set.hmms.items()}:
        for state, senone in enumerate(senones):
            phones[senone], states[senone] = phone, state
    return phones, states


def _in_context(phones: list[str], marks: Array, ends: Array, context: Context) -> list[Unit]:
    """The unit of each phone, in utterances that stop before the phones `ends`."""
    units = [unit for a, b in zip([0, *ends[:-1]], ends, strict=True) for unit in context.units(phones[a:b])]
    for at in np.flatnonzero(marks == BEGINS_WORD).tolist() if context.word_position else ():
        if left := units[at].left:
            units[at] = units[at]._replace(left=across_boundary(left))
        if right := units[at - 1].right:
            units[at - 1] = units[at - 1]._replace(right=across_boundary(right))
    return units
