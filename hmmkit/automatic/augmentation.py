"""Data augmentation: copies of recordings as other speakers, microphones and rooms might give them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hmmkit.data.features import Features, features_in_memory
from hmmkit.data.shards import in_batches
from hmmkit.data.utterance import Utterance
from hmmkit.frontend import perturbation
from hmmkit.frontend.audio import read_utterance, resample
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map

_SPEEDS = np.linspace(0.9, 1.1, 11)
_WARPS = np.linspace(0.94, 1.06, 7)
_CHANNEL_DB = 5.0
_SNR_DB = (10, 35)
_NOISY, _PADDED, _ECHOING, _CROPPED = 0.6, 0.5, 0.4, 0.4  # the share of copies that are so
_CROP_DB = (8, 25)  # below the peak: where a careless cut may fall


def augmented(
    features: Features, front_ends: Sequence[FrontEnd], count: int, *, seed: int, jobs: int | None
) -> list[list[Features]]:
    """For each front end, first that of `features`: the utterances, then `count` copies in the same order."""
    utterances, rate = features.utterances, front_ends[0].rate or 0

    def work(indices: Sequence[int]) -> list[list[list[Array]]]:
        found = []
        for index in indices:
            original, *copies = _recordings(
                utterances[index], rate, count, np.random.default_rng([seed, index])
            )
            own = [features.frames(index), *(extract(original[0], rate, each) for each in front_ends[1:])]
            others = ([extract(copy, rate, each, warp=warp) for each in front_ends] for copy, warp in copies)
            found.append([own, *others])
        return found

    batches = list(in_batches(range(len(features)), features.lengths.tolist(), 1024))
    arrays = [versions for batch in ordered_map(work, batches, jobs, "augmenting") for versions in batch]
    named = [
        utterances,
        *([replace(u, id=f"{u.id} (copy {n + 1})") for u in utterances] for n in range(count)),
    ]
    return [
        [
            features_in_memory(named[copy], (a[copy][at] for a in arrays), each.to_dict(), name=features.name)
            for copy in range(1 + count)
        ]
        for at, each in enumerate(front_ends)
    ]


def _recordings(
    utterance: Utterance, rate: int, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, float]]:
    """The samples as they are and then changed, each with the warp of its vocal tract."""
    samples = resample(*read_utterance(utterance), rate)
    yield samples, 1.0
    one_word = len(utterance.words) == 1
    if one_word:
        samples = _cut(samples, rate, below_db=25, margin=0.25)
    for _ in range(count):
        copy = samples
        if one_word and rng.random() < _CROPPED:
            copy = _cut(copy, rate, below_db=rng.uniform(*_CROP_DB), margin=0)
        copy = perturbation.change_speed(copy, rate, rng.choice(_SPEEDS))
        if rng.random() < _PADDED:
            copy = perturbation.pad(copy, rate, *rng.uniform(0, 0.2, 2))
        if rng.random() < _ECHOING:
            copy = perturbation.reverberate(copy, rate, rng, rng.uniform(0.1, 0.5), rng.uniform(0, 15))
        copy = perturbation.random_channel(copy, rate, rng, _CHANNEL_DB)
        if rng.random() < _NOISY:
            copy = perturbation.add_noise(copy, rate, rng, rng.uniform(*_SNR_DB))
        yield copy, float(rng.choice(_WARPS))


def _cut(samples: Array, rate: int, *, below_db: float, margin: float) -> Array:
    """From the first 20 ms within `below_db` of the peak to the last, with `margin` seconds each side."""
    step = rate // 50
    if len(samples) < step:
        return samples
    powers = samples[: len(samples) // step * step].reshape(-1, step).var(axis=1)
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-below_db / 10))
    spare = round(margin * rate)
    return samples[max(0, loud[0] * step - spare) : (loud[-1] + 1) * step + spare]
