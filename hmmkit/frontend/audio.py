"""The one audio reader.

WAV headers are parsed here, because recorders leave wrong lengths in them and because a corpus of tiny
files spends longer in libsndfile's open than in analysis. Other formats go to libsndfile.
"""

import io
import math
import os
import stat
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from hmmkit.data.channels import MAX_CHANNELS
from hmmkit.data.scratch import release, row_blocks, row_mean, scratch_array
from hmmkit.data.utterance import Utterance
from hmmkit.errors import UsageError
from hmmkit.failures import AudioError, FailureKind

MIN_RATE, MAX_RATE = 1_000, 768_000
MAX_SECONDS = 4 * 3600
MAX_SAMPLES = 700_000_000  # four hours at 48 kHz
END_TOLERANCE = 0.5  # seconds that a segment's end may lie past its recording's
_BLOCK = 1 << 20  # values decoded or resampled at a time
_MP3_LEAD = 1 << 15  # samples to decode and drop after a seek: MP3 frames borrow bits from earlier ones
_HEAD = 1 << 15  # bytes read at first, which for a word is the whole file
_MAX_CHUNKS = 1000
_WAV_ENCODINGS = {
    (1, 8): "PCM_U8",
    (1, 16): "PCM_16",
    (1, 24): "PCM_24",
    (1, 32): "PCM_32",
    (3, 32): "FLOAT",
    (3, 64): "DOUBLE",
    (6, 8): "ALAW",
    (7, 8): "ULAW",
}
_EXTENSIBLE = 0xFFFE
_RECORD_AGAIN = "record it again or remove it"

AudioPath = str | os.PathLike[str]
_Read = Callable[[int, int], np.ndarray]  # (first, count) to float32 [up to count, channels]


@dataclass(frozen=True)
class AudioInfo:
    """What an audio file's header says. `length` counts the samples of one channel."""

    rate: int
    channels: int
    length: int
    fixed_point: bool = False  # known to be, so that no sample can pass full scale

    @property
    def duration(self) -> float:
        return self.length / self.rate


def audio_info(path: AudioPath) -> AudioInfo:
    """The rate, channels and length of an audio file, without decoding it."""
    with _opened(path) as (info, _):
        return info


def read_audio(
    path: AudioPath, *, start: float | None = None, end: float | None = None, channel: int | None = None
) -> tuple[np.ndarray, int]:
    """Mono float32 samples in [-1, 1] and their rate, from `start` to `end` seconds.

    Channels are averaged, unless `channel` picks one, from 1. Floating-point audio that exceeds full scale is
    scaled down, not clipped.
    """
    with _opened(path) as (info, read):
        _check_channel(path, info, channel)
        first, last = _span(path, info, start, end)
        if last - first > min(MAX_SAMPLES, MAX_SECONDS * info.rate):
            raise AudioError(
                f"{path}: the header claims {(last - first) / info.rate / 3600:.3g} hours, which is too long "
                "for one utterance; split it, or give start and end columns"
            )
        step = _BLOCK // info.channels
        if last - first <= step:
            samples = _mono(read(first, last - first), channel)
        else:
            samples, filled = scratch_array(last - first), 0
            while filled < len(samples):
                block = _mono(read(first + filled, min(step, len(samples) - filled)), channel)
                if not len(block):
                    break
                samples[filled : filled + len(block)] = block
                filled += len(block)
                release(samples)
            samples = samples[:filled]
    if not len(samples):
        raise AudioError(f"{path}: the audio is empty; {_RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
    peak = 1 if info.fixed_point else np.max([np.abs(samples[part]).max() for part in row_blocks(samples)])
    if not peak <= 1:
        if not np.isfinite(peak):
            raise AudioError(f"{path}: the audio holds samples that are NaN or infinite; export it again")
        for part in row_blocks(samples):
            samples[part] /= peak
    return samples, info.rate


def read_utterance(utterance: Utterance) -> tuple[np.ndarray, int]:
    """The samples and rate of an utterance's part of its recording."""
    return read_audio(
        _audio_of(utterance), start=utterance.start, end=utterance.end, channel=utterance.channel
    )


def utterance_span(utterance: Utterance) -> tuple[range, int]:
    """Which samples of its recording an utterance is, however many, and their rate."""
    info = audio_info(path := _audio_of(utterance))
    _check_channel(path, info, utterance.channel)
    return range(*_span(path, info, utterance.start, utterance.end)), info.rate


def utterance_duration(utterance: Utterance) -> float | None:
    """Its seconds, by its end or else its audio's header; None if it has neither."""
    end = utterance.end
    if end is None and utterance.audio is not None:
        end = audio_info(utterance.audio).duration
    return None if end is None else max(end - (utterance.start or 0), 0.0)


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


def _check_channel(path: AudioPath, info: AudioInfo, channel: int | None) -> None:
    if channel is not None and not 1 <= channel <= info.channels:
        raise AudioError(
            f"{path}: has no channel {channel}, only {info.channels}; correct the channel column, which "
            "counts from 1, or rename it if it means something else",
            FailureKind.BAD_SEGMENT,
        )


def _mono(block: np.ndarray, channel: int | None) -> np.ndarray:
    if channel is not None:
        return np.ascontiguousarray(block[:, channel - 1])
    if block.shape[1] == 1:
        return block[:, 0]
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(block.T[1:], block.T[0]) / np.float32(block.shape[1])


def _span(path: AudioPath, info: AudioInfo, start: float | None, end: float | None) -> tuple[int, int]:
    """The first sample to read and the one after the last."""
    if info.length == 0:
        raise AudioError(f"{path}: the audio is empty; {_RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
    first, last = 0, info.length
    if start is not None or end is not None:
        start, end = start or 0.0, info.duration if end is None else end
        if not (0 <= start < min(end, info.duration) and end <= info.duration + END_TOLERANCE):
            raise AudioError(
                f"{path}: the segment from {start:g} to {end:g} s is not within its {info.duration:g} s; "
                "correct start and end, which are in seconds",
                FailureKind.BAD_SEGMENT,
            )
        first, last = round(start * info.rate), min(round(end * info.rate), last)
    return first, last


@contextmanager
def _opened(path: AudioPath) -> Iterator[tuple[AudioInfo, _Read]]:
    """An open file's header and a function that decodes it. Every failure becomes an AudioError."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise AudioError(
                f"{path}: not a regular file, so it cannot be read as audio; replace or remove it"
            )
        if status.st_size == 0:
            raise AudioError(f"{path}: the file is empty; {_RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
        with open(path, "rb", buffering=0) as file:
            if wav := _open_wav(path, file, status.st_size):
                yield wav
            else:
                with _open_other(path, file) as other:
                    yield other
    except FileNotFoundError:
        raise AudioError(
            f"{path}: no such audio file; correct the path or remove the row", FailureKind.MISSING_AUDIO
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise AudioError(f"{path}: cannot read the audio: {reason}; replace or remove it") from None


def _checked_info(
    path: AudioPath, rate: int, channels: int, length: int, fixed_point: bool = False
) -> AudioInfo:
    if not (MIN_RATE <= rate <= MAX_RATE and 1 <= channels <= MAX_CHANNELS):
        raise AudioError(
            f"{path}: the header claims {channels} channels at {rate} Hz; "
            f"hmmkit reads 1 to {MAX_CHANNELS} channels at {MIN_RATE} to {MAX_RATE} Hz"
        )
    return AudioInfo(rate, channels, length, fixed_point)


@contextmanager
def _open_other(path: AudioPath, file: BinaryIO) -> Iterator[tuple[AudioInfo, _Read]]:
    import soundfile

    def read(first: int, count: int) -> np.ndarray:
        lead = min(first, _MP3_LEAD) if sound.format == "MP3" else 0
        if first - lead != sound.tell():
            sound.seek(first - lead)
        return sound.read(lead + count, dtype="float32", always_2d=True)[lead:]

    file.seek(0)
    try:
        # libsndfile closes the descriptor when it fails, whatever it is told, so it gets its own.
        with soundfile.SoundFile(os.dup(file.fileno())) as sound:
            yield _checked_info(path, sound.samplerate, sound.channels, sound.frames), read
    except soundfile.LibsndfileError as error:
        raise AudioError(
            f"{path}: corrupt, or not a known audio format ({error.error_string.rstrip('. ')}); "
            "save it as WAV, FLAC, Ogg, MP3, AIFF or uncompressed SPHERE"
        ) from None


def _open_wav(path: AudioPath, file: BinaryIO, size: int) -> tuple[AudioInfo, _Read] | None:
    """None unless the file is a WAV of fixed-width samples."""
    head = file.read(min(size, _HEAD))

    def bytes_at(offset: int, count: int) -> bytes:
        if offset + count <= len(head):
            return head[offset : offset + count]
        file.seek(offset)
        return file.read(count)

    if head[:4] != b"RIFF" or head[8:12] != b"WAVE":
        return None
    offset, form = 12, b""
    for _ in range(_MAX_CHUNKS):
        if offset + 8 > size:
            return None
        name, claimed = struct.unpack("<4sI", bytes_at(offset, 8))
        offset += 8
        if name == b"data":
            break
        if name == b"fmt ":
            form = bytes_at(offset, min(claimed, 26))
        offset += claimed + claimed % 2
    if name != b"data" or len(form) < 16:
        return None
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(form[24:26], "little")
    encoding = _WAV_ENCODINGS.get((tag, bits))
    if encoding is None:
        return None
    width, present = max(1, channels * bits // 8), size - offset
    # The claimed length stands only if what follows it is not simply more samples.
    if claimed < present and _ends_samples(bytes_at(offset + claimed, 9), present - claimed):
        present = claimed

    def read(first: int, count: int) -> np.ndarray:
        raw = bytes_at(offset + first * width, count * width)
        if encoding == "PCM_16":
            samples = np.frombuffer(raw, "<i2").astype(np.float32)
            samples *= 1 / 32768
            return samples.reshape(-1, channels)
        import soundfile

        layout = {"format": "RAW", "subtype": encoding, "endian": "LITTLE", "channels": channels}
        return soundfile.read(io.BytesIO(raw), dtype="float32", always_2d=True, samplerate=rate, **layout)[0]

    return _checked_info(path, rate, channels, present // width, encoding.startswith("PCM")), read


def _ends_samples(after: bytes, remaining: int) -> bool:
    """Whether the bytes after a data chunk are its padding, another chunk or an ID3 tag."""
    if remaining < 8 or after.startswith((b"ID3", b"TAG")):
        return True
    return any(
        after[pad : pad + 4].replace(b"_", b"").rstrip().isalnum()
        and int.from_bytes(after[pad + 4 : pad + 8], "little") <= remaining
        for pad in (0, 1)
    )
