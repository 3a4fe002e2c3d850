"""Tied triphones straight from a fixed alignment, with no search through untied ones."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from hmmkit.data.frame_labels import FrameLabels
from hmmkit.data.shards import in_batches
from hmmkit.model.hmm_set import EDGE, Context, Unit, across_boundary, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.training.fixed_alignment import BEGINS_WORD, FixedAlignment
from hmmkit.training.runner import staged
from hmmkit.training.statistics import expected_counts
from hmmkit.training.tying.clustering import Clustering, tie
from hmmkit.training.tying.expansion import untied

_BLOCK_FRAMES = 1 << 19


def tied_triphones(
    model: Model, alignment: FixedAlignment, context: Context, settings: Clustering
) -> tuple[Model, FixedAlignment]:
    """New trees with one Gaussian a senone, and `model`'s alignment in their senones.

    Each of the model's senones must belong to one state of one phone, and `context` must cross words.
    """
    tied = staged(alignment.runner.resources, _tied, model, alignment, context, settings)
    return tied, _Units(model, alignment, context).realigned(tied)


def _tied(model: Model, alignment: FixedAlignment, context: Context, settings: Clustering) -> Model:
    units = _Units(model, alignment, context)
    counts = {unit: count for unit, count in units.counts().items() if not unit.is_monophone}
    plain = {unit: hmm for unit, hmm in model.hmm_set.hmms.items() if unit.is_monophone}
    hmms = plain | {unit: plain[monophone(unit.phone)] for unit in counts}
    apart = untied(replace(model, outputs=model.outputs.unmixed()), hmms, counts, context)
    sums = units.realigned(apart).statistics(expected_counts, apart).sums
    return tie(apart, sums, settings, jobs=alignment.runner.resources.jobs)


class _Units:
    """The phones of an alignment in their contexts.

    A token's code has three digits: its left neighbour, its phone and its right neighbour. The digit of a
    neighbour in another word is that of its phone plus the number of names.
    """

    def __init__(self, model: Model, alignment: FixedAlignment, context: Context) -> None:
        hmm_set, size = model.hmm_set, model.outputs.senones
        self._alignment, self._context = alignment, context
        self._names = [EDGE, *sorted(hmm_set.phones)]
        self._digits = (2 * len(self._names),) * 3
        numbers = {phone: number for number, phone in enumerate(self._names)}
        self._seen = np.array([numbers[context.seen_as(phone)] for phone in self._names])
        self._skipped = np.array([phone in context.skipped for phone in self._names])
        self._phones, self._states = np.zeros((2, size), int)  # of each senone
        for phone, senones in {(unit.phone, hmm.senones) for unit, hmm in hmm_set.hmms.items()}:
            self._phones[list(senones)], self._states[list(senones)] = numbers[phone], range(len(senones))
        self._unit = cache(self._decoded)

    def counts(self) -> Mapping[Unit, int]:
        """The tokens of each unit, in order of appearance."""
        counts = Counter[Unit]()
        for _, _, codes in self._blocks():
            for code, count in Counter(codes.tolist()).items():
                counts[self._unit(code)] += count
        return counts

    def realigned(self, target: Model) -> FixedAlignment:
        """The alignment in the senones of a model that has all the units."""
        old, width = self._alignment.senones, self._states.max() + 1

        def blocks() -> Iterator[Array]:
            for senones, marks, codes in self._blocks():
                distinct, tokens = np.unique(codes, return_inverse=True)
                rows = (target.hmm_set.hmms[self._unit(code)].senones for code in distinct.tolist())
                table = np.array([row + (0,) * (width - len(row)) for row in rows], np.int32)
                yield table[tokens[np.cumsum(marks > 0) - 1], self._states[senones]]

        return replace(self._alignment, senones=FrameLabels.of(old.indices, np.diff(old.offsets), blocks()))

    def _blocks(self) -> Iterator[tuple[Array, Array, Array]]:
        """For one run of utterances after another: their senones, their marks, and each token's code."""
        aligned, lengths = self._alignment, self._alignment.runner.features.lengths
        for batch in in_batches(list(aligned.senones), lengths.tolist(), _BLOCK_FRAMES):
            senones, marks = (
                np.concatenate([own[i] for i in batch]) for own in (aligned.senones, aligned.marks)
            )
            starts = np.flatnonzero(marks)
            utterances = np.searchsorted(np.cumsum(lengths[batch]), starts, side="right")
            yield senones, marks, self._codes(self._phones[senones[starts]], marks[starts], utterances)

    def _codes(self, phones: Array, marks: Array, utterances: Array) -> Array:
        left, right = np.zeros((2, len(phones)), int)
        heard = np.flatnonzero(~self._skipped[phones])
        joined = utterances[heard[:-1]] == utterances[heard[1:]]
        before, after = heard[:-1][joined], heard[1:][joined]
        left[after], right[before] = self._seen[phones[before]], self._seen[phones[after]]
        if self._context.word_position:
            across = len(self._names) * (marks == BEGINS_WORD)
            left += across
            right[:-1] += across[1:]
        return np.ravel_multi_index((left, phones, right), self._digits)

    def _decoded(self, code: int) -> Unit:
        base, size = self._digits[0], len(self._names)
        left, phone, right = (
            self._names[digit] if digit < size else across_boundary(self._names[digit - size])
            for digit in (code // base**2, code // base % base, code % base)
        )
        return self._context.unit(left, phone, right)
