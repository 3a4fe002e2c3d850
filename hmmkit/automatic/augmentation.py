"""Data augmentation: copies of recordings as other speakers, microphones and rooms might give them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hmmkit.automatic.presets import Preset
from hmmkit.automatic.summary import seconds_of
from hmmkit.data.features import Features, features_in_memory
from hmmkit.data.shards import in_batches
from hmmkit.data.speakers import by_speaker
from hmmkit.frontend import perturbation
from hmmkit.frontend.audio import read_utterance, resample
from hmmkit.frontend.background import add_background
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.speaker_normalisation import SpeakerCmvn, frame_moments
from hmmkit.frontend.word_span import WordSpan
from hmmkit.model.outputs import Array
from hmmkit.parallel import ordered_map

_SPEEDS = np.linspace(0.9, 1.1, 11)
_WARPS = 7  # values; each needs its own filter bank
_CHANNEL_DB = 5.0
_PADDED, _REVERBERANT, _CROPPED = 0.5, 0.4, 0.4  # the share of copies that are so
_CROP_DB = (8, 25)  # below the peak: where a careless cut may fall
_ENCODER_PADDING = 0.7  # seconds that the encoder adds to each recording


class Version(NamedTuple):
    samples: Array
    warp: float  # of the vocal tract, applied by the front end
    span: WordSpan | None  # where its word is


def copy_count(features: Features, preset: Preset) -> int:
    """How many copies of each recording to make."""
    seconds = seconds_of(features)
    cost = seconds + preset.encoder * _ENCODER_PADDING * len(features)
    least = preset.encoder and seconds < 1800  # one copy already teaches LDA what noise does
    return min(preset.max_copies, max(int(least), round(preset.target_seconds / cost) - 1))


def augmented(
    features: Features,
    front_ends: Sequence[FrontEnd],
    spans: Mapping[str, WordSpan],
    preset: Preset,
    *,
    seed: int,
    jobs: int | None,
) -> tuple[list[list[Features]], dict[str, WordSpan]]:
    """For each front end, first that of `features`: the utterances, then each set of copies in that order.

    With them come the `spans` of the words by id, in the originals and in the copies.
    """
    utterances, rate, count = features.utterances, front_ends[0].rate or 0, copy_count(features, preset)

    def versions(index: int) -> list[tuple[list[Array], WordSpan | None]]:
        utterance, rng = utterances[index], np.random.default_rng([seed, index])
        original = Version(resample(*read_utterance(utterance), rate), 1.0, spans.get(utterance.id))
        own = [features.frames(index), *(extract(original.samples, rate, each) for each in front_ends[1:])]
        found = [(own, original.span)]
        copies = _copies(original, rate, bool(original.span) or len(utterance.words) == 1, preset, rng)
        for samples, warp, span in islice(copies, count):
            found.append(([extract(samples, rate, each, warp=warp) for each in front_ends], span))
        return found

    batches = list(
        in_batches(range(len(features)), features.lengths.tolist(), 64 if preset.encoder else 1024)
    )
    done = ordered_map(lambda batch: list(map(versions, batch)), batches, jobs, "augmenting")
    results: list[list[Features]] = [[] for _ in front_ends]
    all_spans: dict[str, WordSpan] = {}
    for number, made in enumerate(zip(*(each for batch in done for each in batch), strict=True)):
        named = [replace(u, id=f"{u.id} (copy {number})") if number else u for u in utterances]
        all_spans |= {u.id: span for u, (_, span) in zip(named, made, strict=True) if span}
        for at, front_end in enumerate(front_ends):
            arrays = (frames[at] for frames, _ in made)
            results[at].append(features_in_memory(named, arrays, front_end.to_dict(), name=features.name))
    return results, all_spans


def speed_copies(features: Features, jobs: int | None) -> list[Features]:
    """The speech 10% slower and 10% faster, each as by other speakers."""
    front_end = FrontEnd.from_dict(features.front_end)
    utterances, rate = features.utterances, front_end.rate or 0
    groups = list(by_speaker(utterances).values())

    def copy(speed: float) -> Features:
        def samples(index: int) -> Array:
            return perturbation.change_speed(resample(*read_utterance(utterances[index]), rate), rate, speed)

        def spoken(indices: list[int]) -> dict[int, Array]:
            if not front_end.normalises_by_speaker:
                return {index: extract(samples(index), rate, front_end) for index in indices}
            moments = np.sum([frame_moments(samples(index), rate, front_end) for index in indices], axis=0)
            normaliser = SpeakerCmvn.from_moments(moments, front_end)
            return {index: normaliser.extract(samples(index), rate, front_end) for index in indices}

        found = {
            i: own for each in ordered_map(spoken, groups, jobs, "augmenting") for i, own in each.items()
        }
        mark = f" (speed {speed})"
        named = [
            replace(u, id=u.id + mark, columns={"speaker": u.speaker + mark} if u.speaker else {})
            for u in utterances
        ]
        arrays = (found.pop(index) for index in range(len(named)))
        return features_in_memory(named, arrays, features.front_end, name=features.name)

    return [copy(0.9), copy(1.1)]


def _copies(
    original: Version, rate: int, one_word: bool, preset: Preset, rng: np.random.Generator
) -> Iterator[Version]:
    samples, ends = original.samples, np.array(original.span or (0.0, 0.0))
    if one_word:
        samples, ends = _trimmed(samples, ends, rate, below_db=25, margin=0.25)
    warps = np.linspace(1 - preset.max_warp, 1 + preset.max_warp, _WARPS)
    add_noise = add_background if preset.encoder else perturbation.add_noise
    while True:
        copy, times = samples, ends
        if one_word and rng.random() < _CROPPED:
            copy, times = _trimmed(copy, times, rate, below_db=rng.uniform(*_CROP_DB), margin=0)
        speed = rng.choice(_SPEEDS)
        copy, times = perturbation.change_speed(copy, rate, speed), times / speed
        if rng.random() < _PADDED:
            before, after = rng.uniform(0, 0.2, 2)
            copy, times = perturbation.pad(copy, rate, before, after), times + before
        if rng.random() < _REVERBERANT:
            copy = perturbation.reverberate(copy, rate, rng, rng.uniform(0.1, 0.5), rng.uniform(0, 15))
        copy = perturbation.random_channel(copy, rate, rng, _CHANNEL_DB)
        if rng.random() < preset.noisy_share:
            copy = add_noise(copy, rate, rng, rng.uniform(*preset.snr_db))
        yield Version(copy, float(rng.choice(warps)), original.span and (float(times[0]), float(times[1])))


def _trimmed(
    samples: Array, times: Array, rate: int, *, below_db: float, margin: float
) -> tuple[Array, Array]:
    """From the first 20 ms within `below_db` of the peak to the last, with `margin` seconds each side.

    With it come the `times` as they fall in what is left.
    """
    step = rate // 50
    if len(samples) < step:
        return samples, times
    powers = samples[: len(samples) // step * step].reshape(-1, step).var(axis=1)
    loud = np.flatnonzero(powers >= powers.max() * 10 ** (-below_db / 10))
    spare = round(margin * rate)
    start = max(0, loud[0] * step - spare)
    kept = samples[start : (loud[-1] + 1) * step + spare]
    return kept, np.clip(times - start / rate, 0, len(kept) / rate)
