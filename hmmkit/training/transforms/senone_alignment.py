"""Viterbi alignments, in the forms that the estimation of transforms needs."""

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.training.runner import Part, Resources, Runner
from hmmkit.training.statistics import Statistics, aligned_pass


def senone_weights(model: Model, silence_weight: float) -> Array:
    """What a frame of each senone counts for: 1, or `silence_weight` if it belongs to a pause."""
    weights = np.ones(model.outputs.senones)
    weights[model.hmm_set.senones_of(model.hmm_set.pauses)] = silence_weight
    return weights


def aligned_senones(aligner: Aligner, model: Model) -> tuple[dict[int, Array], Statistics]:
    """The senone of each frame, or -1 where none is aligned, by utterance; and the pass's totals."""
    lengths, found = aligner.features.lengths, dict[int, Array]()

    def share(batch: Batch, alignment: Alignment) -> dict[int, Array]:
        senones = np.full(lengths[batch.utterances].sum(), -1, np.int32)
        senones[alignment.occupancy.frames] = alignment.occupancy.senones
        return {index: senones[start : start + lengths[index]] for index, start in batch.offsets.items()}

    return found, aligned_pass(aligner, model, share, found.update)


def word_senones(
    model: Model, features: Features, labels: Labels | None, jobs: int | None
) -> dict[int, Array]:
    """The same for a whole corpus, with -1 for pauses too, less the utterances that cannot be aligned."""
    with Runner(features, labels, Resources(jobs=jobs)) as runner:
        return dict(runner.total(_aligned, model))


def _aligned(part: Part, model: Model) -> list[tuple[int, Array]]:
    senones, _ = aligned_senones(part.aligner(model), model)
    in_words = np.append(senone_weights(model, silence_weight=0) > 0, False)
    return [
        (part.indices[at], np.where(in_words[own], own, -1))
        for at, own in senones.items()
        if (own >= 0).any()
    ]
