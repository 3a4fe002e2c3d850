"""Viterbi alignments, in the forms that the estimation of transforms needs."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.search.pruning import failure
from hmmkit.training.statistics import Statistics

Shares = TypeVar("Shares")


def senone_weights(model: Model, silence_weight: float) -> Array:
    """What a frame of each senone counts for: 1, or `silence_weight` if it belongs to a pause."""
    inventory = model.inventory
    pauses = {inventory.silence, *inventory.context.breaks, *inventory.context.skipped}
    weights = np.ones(model.outputs.senones)
    for unit, hmm in inventory.hmms.items():
        if unit.phone in pauses:
            weights[list(hmm.senones)] = silence_weight
    return weights


def viterbi_pass(
    aligner: Aligner,
    model: Model,
    share: Callable[[Batch, Alignment], Shares],
    add: Callable[[Shares], None],
) -> Statistics:
    """Align each batch and `share` it, in threads, then `add` the results in the corpus's order.

    The statistics hold the transitions' counts and the amount of speech, but no sums.
    """

    def work(batch: Batch) -> tuple[Alignment, Shares]:
        alignment = aligner.align(model, batch, summing=False)
        return alignment, share(batch, alignment)

    total = Statistics({}, np.zeros(len(model.transitions)), skipped=aligner.skipped)
    for batch, (alignment, shares) in zip(aligner.batches, aligner.sweep(work, "aligning"), strict=True):
        add(shares)
        scored = list(zip(batch.passages, alignment.scores, strict=True))
        found = [(passage, score) for passage, score in scored if math.isfinite(score)]
        names = aligner.features.utterances
        total += Statistics(
            {},
            alignment.transitions,
            log_likelihood=sum(score for _, score in found),
            frames=sum(passage.end - passage.start for passage, _ in found),
            utterances=len({passage.utterance for passage, _ in found}),
            skipped={
                names[p.utterance].id: failure(score) for p, score in scored if not math.isfinite(score)
            },
        )
    return total


def aligned_senones(aligner: Aligner, model: Model) -> tuple[dict[int, Array], Statistics]:
    """The senone of each frame, or -1 where none is aligned, by utterance; and the pass's totals."""
    lengths, found = aligner.features.lengths, dict[int, Array]()

    def share(batch: Batch, alignment: Alignment) -> dict[int, Array]:
        senones = np.full(lengths[batch.utterances].sum(), -1, np.int32)
        senones[alignment.occupancy.frames] = alignment.occupancy.senones
        return {index: senones[start : start + lengths[index]] for index, start in batch.offsets.items()}

    return found, viterbi_pass(aligner, model, share, found.update)
