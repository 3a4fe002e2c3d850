"""Forced alignment's first pass, which gives each speaker an fMLLR transform."""

import math
from collections.abc import Callable

import numpy as np

from hmmkit.adaptation.fmllr import FmllrEstimator
from hmmkit.data.features import Features
from hmmkit.data.speakers import by_speaker
from hmmkit.failures import Failure
from hmmkit.language.normalisation import Token
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection
from hmmkit.parallel import ordered_map
from hmmkit.search.alignment.transcripts import TranscriptAligner

_FRAMES = 12_000  # about so many of a speaker's frames are used, spread over all that they say


def speaker_projections(
    estimator: FmllrEstimator,
    aligner: TranscriptAligner,
    features: Features,
    tokens_of: Callable[[int], list[Token] | Failure],
    jobs: int | None,
) -> dict[str, Projection]:
    """That of each speaker who says enough. An utterance that names none is a speaker of its own."""
    chosen: list[int] = []
    for own in by_speaker(features.utterances).values():
        if (frames := int(features.lengths[own].sum())) >= estimator.settings.diagonal_frames:
            chosen += own[:: max(1, frames // _FRAMES)]

    def senones(at: int) -> Array:
        found = np.full(features.lengths[at], -1, np.int32)
        if not isinstance(tokens := tokens_of(at), Failure):
            words = aligner.trusted_words(features.frames(at), tokens)
            for word in words[:: math.ceil(len(found) / _FRAMES)]:
                found[word.span.start : word.span.end] = word.senones
        return np.where(found < estimator.model.outputs.senones, found, -1)  # the filler has no Gaussians

    aligned = dict(zip(chosen, ordered_map(senones, chosen, jobs, "first pass"), strict=True))
    return estimator.projections(estimator.transforms(features, aligned, jobs=jobs))
