"""Faults of recordings: unreadable, damaged, silent, clipped, duplicated, or at an odd rate."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hmmkit.data.utterance import Utterance
from hmmkit.errors import counted, listed
from hmmkit.evaluation.validation.findings import Finding, about, place_of
from hmmkit.failures import AudioError, Failure
from hmmkit.frontend.audio import read_with_info
from hmmkit.parallel import ordered_map

SILENT_LEVEL = -70.0  # dB of full scale, for the loudest 20 ms
NOISE_LEVEL, NOISE_RISE = -40.0, 4.0  # dB; a quiet recording that never rises further above its background
CLIPPED_SHARE, CLIPPED_SAMPLES = 0.001, 10  # fewer samples than either do no harm
_FRAME = 0.02
_LEVELS = 12  # in the top 6 dB; with fewer, as in quiet 8-bit audio, every peak is flat


@dataclass(frozen=True)
class Measurements:
    """What one pass over an utterance's samples tells."""

    rate: int
    seconds: float
    level: float  # of the loudest frame, in dB of full scale
    rise: float  # of that frame above the background, in dB
    clipped: float  # the share of samples
    digest: bytes
    fault: str = ""  # why some of its file may be missing

    @property
    def silent(self) -> bool:
        steady = self.level < NOISE_LEVEL and self.rise < NOISE_RISE and self.seconds >= 10 * _FRAME
        return self.level < SILENT_LEVEL or steady


def measure_recordings(
    utterances: Sequence[Utterance], *, jobs: int | None = None
) -> list[Measurements | Failure]:
    """Each utterance's measurements, or why its audio cannot be read."""

    def measured(utterance: Utterance) -> Measurements | Failure:
        try:
            samples, info = read_with_info(utterance)
        except AudioError as error:
            return error.failure
        fault = info.fault and f"{info.fault}; {info.duration:.2f} s can be read"
        return replace(measure(samples, info.rate), fault=fault)

    runs = [utterances[first : first + 32] for first in range(0, len(utterances), 32)]
    done = ordered_map(lambda run: [measured(utterance) for utterance in run], runs, jobs, "reading audio")
    return [recording for run in done for recording in run]


def measure(samples: np.ndarray, rate: int) -> Measurements:
    """Measure mono samples in [-1, 1]. The digest is of 16-bit values, so lossless copies share it."""
    size = min(len(samples), round(_FRAME * rate))
    powers = samples[: len(samples) // size * size].reshape(-1, size).var(axis=1)
    background, loudest = (10 * math.log10(p + 1e-20) for p in np.sort(powers)[[len(powers) // 10, -1]])
    digest = hashlib.sha256(np.rint(samples * 32767.4).astype(np.int16).data).digest()
    return Measurements(
        rate, len(samples) / rate, loudest, loudest - background, clipped_share(samples), digest
    )


def clipped_share(samples: np.ndarray) -> float:
    """The share of samples that lie on a rail, whether or not the recording was turned down afterwards.

    Speech grows rarer towards its peak. A rail is a peak that holds more samples than the tenth of the range
    below it, or any peak at full scale.
    """
    clipped = 0
    for side in (samples, -samples):
        peak = side.max()
        top = side[side > 0.9 * peak]
        railed = int(np.count_nonzero(top >= 0.999 * peak))
        piled = railed > len(top) - railed and len(np.unique(side[side > peak / 2])) >= _LEVELS
        if piled or peak > 0.98:
            clipped += railed
    return clipped / len(samples) if clipped >= CLIPPED_SAMPLES else 0.0


def check_audio(
    utterances: Sequence[Utterance], recordings: Sequence[Measurements | Failure]
) -> Iterator[Finding]:
    """The faults of each recording, and those among them."""
    first_with: dict[bytes, Utterance] = {}
    damaged = set()
    for utterance, recording in zip(utterances, recordings, strict=True):
        if isinstance(recording, Failure):
            yield about(utterance, "error", recording.kind.value, recording.message)
            continue
        if recording.fault and utterance.audio not in damaged:
            damaged.add(utterance.audio)
            yield about(utterance, "warning", "damaged-audio", f"{utterance.audio} {recording.fault}")
        if recording.silent:
            level = (
                "only zeros" if recording.level < -150 else f"at most {recording.level:.0f} dB of full scale"
            )
            message = f"{utterance.audio} is silent ({level}); record it again or remove it"
            if utterance.text != "":
                yield about(utterance, "warning", "silent", message)
            continue
        if recording.clipped >= CLIPPED_SHARE:
            share = f"{100 * recording.clipped:.1f}% of its samples"
            message = f"{utterance.audio} is clipped ({share}); record it again with less gain"
            yield about(utterance, "warning", "clipped", message)
        if (first := first_with.setdefault(recording.digest, utterance)) is not utterance:
            yield _duplicate(utterance, first)
    yield from _mixed_rates(utterances, recordings)


def _duplicate(utterance: Utterance, first: Utterance) -> Finding:
    same = f"{utterance.audio} is a duplicate of {first.audio} ({place_of(first)})"
    ours, theirs = (" ".join(each.words) for each in (utterance, first))
    if ours and theirs and ours.casefold() != theirs.casefold():
        message = f"{same}, yet says '{ours}' where that says '{theirs}'; keep the one that is right"
        return about(utterance, "error", "duplicate-audio", message)
    message = f"{same}; remove one, above all if one is for training and the other for testing"
    return about(utterance, "warning", "duplicate-audio", message)


def _mixed_rates(
    utterances: Sequence[Utterance], recordings: Sequence[Measurements | Failure]
) -> Iterator[Finding]:
    rates = [recording.rate if isinstance(recording, Measurements) else 0 for recording in recordings]
    counts = Counter(filter(None, rates)).most_common()
    for rate, count in counts[1:]:
        odd = [utterance for utterance, own in zip(utterances, rates, strict=True) if own == rate]
        yield about(
            odd[0],
            "warning",
            "mixed-rates",
            f"the sample rate is {rate} Hz in {counted(count, 'recording')} "
            f"({listed((str(utterance.audio) for utterance in odd), 3)}) but {counts[0][0]} Hz in "
            f"{counts[0][1]}; they will be resampled, but for one band in all, featurize with "
            f"--set rate={min(min(counts)[0], 16000)}",
        )
