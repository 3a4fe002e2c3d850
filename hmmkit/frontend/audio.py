"""The one audio reader. The formats themselves are in `audio_files`."""

import logging
import math
from functools import lru_cache

import numpy as np

from hmmkit.data.scratch import row_blocks, row_mean, scratch_array
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, UsageError
from hmmkit.failures import AudioError, FailureKind
from hmmkit.frontend.audio_files.opening import RECORD_AGAIN, AudioPath, open_audio
from hmmkit.frontend.audio_files.source import AudioInfo
from hmmkit.frontend.downmix import Downmix

log = logging.getLogger(__name__)

MAX_SECONDS = 4 * 3600
MAX_SAMPLES = 700_000_000  # four hours at 48 kHz
END_TOLERANCE = 0.5  # seconds that a segment's end may lie past its recording's
_BLOCK = 1 << 20  # values decoded or resampled at a time


def audio_info(path: AudioPath) -> AudioInfo:
    """The rate, channels and length of an audio file. Some formats must be decoded to find the length."""
    with open_audio(path) as (info, _):
        return info


def audio_rate(path: AudioPath) -> int:
    """Only its rate, which may be much quicker to find."""
    with open_audio(path, "rate") as (info, _):
        return info.rate


def read_audio(
    path: AudioPath, *, start: float | None = None, end: float | None = None, channel: int | None = None
) -> tuple[np.ndarray, int]:
    """Mono float32 samples in [-1, 1] and their rate, from `start` to `end` seconds.

    Channels are averaged, with any inverted one put right, unless `channel` picks one, from 1. Floating-point
    audio that exceeds full scale is scaled down, not clipped. A truncated file gives what it holds, and a
    warning. "-" is standard input.
    """
    samples, info = _read(path, start, end, channel)
    warn_of_fault(path, info)
    return samples, info.rate


def warn_of_fault(path: AudioPath, info: AudioInfo) -> None:
    """Say, once for each recording, why some of it may be missing."""
    if info.fault:
        _warn_once(f"{path}: {info.fault}; using the {info.duration:.2f} s that can be read")


@lru_cache(maxsize=1024)
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _read(
    path: AudioPath, start: float | None, end: float | None, channel: int | None
) -> tuple[np.ndarray, AudioInfo]:
    with open_audio(path, "whole" if start is end is None else "segment") as (info, read):
        first, last = _span(path, info, start, end, channel)
        if last - first > min(MAX_SAMPLES, MAX_SECONDS * info.rate):
            raise AudioError(
                f"{path}: {(last - first) / info.rate / 3600:.3g} hours are too long for one utterance; "
                "split it, or give start and end columns"
            )
        step, mono = _BLOCK // info.channels, Downmix(info.rate, channel)
        if last - first <= step:
            samples = mono(read(first, last - first))
        else:
            samples = scratch_array(last - first)
            for part in row_blocks(samples, rows=step):
                samples[part] = mono(read(first + part.start, part.stop - part.start))
    peak = 1 if info.fixed_point else np.max([np.abs(samples[part]).max() for part in row_blocks(samples)])
    if not math.isfinite(peak):
        raise AudioError(f"{path}: the audio holds samples that are NaN or infinite; export it again")
    if peak > 1:
        for part in row_blocks(samples):
            samples[part] /= peak
    return samples, info


def read_utterance(utterance: Utterance) -> tuple[np.ndarray, int]:
    """The samples and rate of an utterance's part of its recording."""
    return read_audio(
        _audio_of(utterance), start=utterance.start, end=utterance.end, channel=utterance.channel
    )


def read_with_info(utterance: Utterance) -> tuple[np.ndarray, AudioInfo]:
    """As `read_utterance`, for a caller that reports the recording's fault itself."""
    return _read(_audio_of(utterance), utterance.start, utterance.end, utterance.channel)


def utterance_span(utterance: Utterance) -> tuple[range, int]:
    """Which samples of its recording an utterance is, however many, and their rate."""
    info = audio_info(path := _audio_of(utterance))
    return range(*_span(path, info, utterance.start, utterance.end, utterance.channel)), info.rate


def utterance_duration(utterance: Utterance) -> float | None:
    """Its seconds, by its end or else its audio's length; None if it has neither."""
    end = utterance.end
    if end is None and utterance.audio is not None:
        end = audio_info(utterance.audio).duration
    return None if end is None else max(end - (utterance.start or 0), 0.0)


def duration_or_zero(utterance: Utterance) -> float:
    """The same for planning work. Audio that cannot be read counts as 0, and is reported when it is used."""
    try:
        return utterance_duration(utterance) or 0.0
    except InputError:
        return 0.0


def checked_samples(samples: np.ndarray) -> np.ndarray:
    """A caller's samples as an array, which must be mono floats."""
    samples = np.asarray(samples)
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise UsageError("the samples must be one channel of floats between -1 and 1")
    return samples


def _audio_of(utterance: Utterance) -> AudioPath:
    if utterance.audio is None:
        raise AudioError(f"'{utterance.id}' has no audio; give its path", FailureKind.MISSING_AUDIO)
    return utterance.audio


def resample(samples: np.ndarray, rate: float, to: float) -> np.ndarray:
    """Float32 `samples` at another rate. A constant offset passes without ringing at the ends."""
    samples = np.asarray(samples, np.float32)
    if rate == to or not len(samples):
        return samples
    import soxr

    offset = np.float32(row_mean(samples))
    # 16-bit quality: the next grade spends a millisecond on its filter, longer than a word takes.
    stream = soxr.ResampleStream(rate, to, 1, dtype="float32", quality="MQ")
    resampled, filled = scratch_array(math.ceil(len(samples) * to / rate) + 1), 0
    for part in row_blocks(samples, resampled, rows=_BLOCK):
        block = stream.resample_chunk(samples[part] - offset, last=part.stop == len(samples))
        resampled[filled : filled + len(block)] = block + offset
        filled += len(block)
    return resampled[:filled]


def _span(
    path: AudioPath, info: AudioInfo, start: float | None, end: float | None, channel: int | None
) -> tuple[int, int]:
    """The first sample to read and the one after the last, if the recording has them and the channel."""
    if channel is not None and not 1 <= channel <= info.channels:
        raise AudioError(
            f"{path}: has no channel {channel}, only {info.channels}; correct the channel column, which "
            "counts from 1, or rename it if it means something else",
            FailureKind.BAD_SEGMENT,
        )
    first, last = 0, info.length
    if last and (start is not None or end is not None):
        start, end = start or 0.0, info.duration if end is None else end
        if not (0 <= start < min(end, info.duration) and end <= info.duration + END_TOLERANCE):
            raise AudioError(
                f"{path}: the segment from {start:g} to {end:g} s is not within its {info.duration:g} s; "
                "correct start and end, which are in seconds",
                FailureKind.BAD_SEGMENT,
            )
        first, last = round(start * info.rate), min(round(end * info.rate), last)
    if first == last:
        raise AudioError(f"{path}: the audio is empty; {RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
    return first, last
