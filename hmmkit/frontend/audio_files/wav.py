"""WAV files of fixed-width samples.

They are read here because a corpus of tiny files spends longer in libsndfile's open than in analysis, and
because a live stream has the same header.
"""

import io
import re
import struct
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.frontend.audio_files.chunks import DataChunk, data_chunk
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.source import AudioInfo, Source, check_form

_ENCODINGS = {  # by format tag and bytes in a sample
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_EXTENSIBLE = 0xFFFE
LOW_24 = "PCM_24_LOW"  # ALSA's S24_LE: the low three bytes of four, where WAV's rule is the high three
# The bits and bytes of a sample that arecord states for it. From version 1.2.15 it swaps the two sizes.
_LOW_24_HEADERS = ((24, 4), (32, 3))


class SampleFormat(NamedTuple):
    """Interleaved little-endian samples. `width` is the bytes of one sample of every channel."""

    rate: int
    channels: int = 1
    encoding: str = "PCM_16"
    width: int = 2

    def decode(self, raw: bytes) -> np.ndarray:
        """Float32 [samples, channels]."""
        if self.encoding == "PCM_16":
            samples = np.frombuffer(raw, "<i2").astype(np.float32)
            samples *= 1 / 32768
            return samples.reshape(-1, self.channels)
        if self.encoding == LOW_24:
            return (np.frombuffer(raw, "<i4") << 8).astype(np.float32).reshape(-1, self.channels) / 2**31
        import soundfile

        layout = {"format": "RAW", "subtype": self.encoding, "endian": "LITTLE", "channels": self.channels}
        file = io.BytesIO(raw)
        return soundfile.read(file, dtype="float32", always_2d=True, samplerate=self.rate, **layout)[0]

    def corrected_by(self, raw: bytes) -> "SampleFormat":
        """The format in view of some samples: they may fill the high bytes under a header like arecord's."""
        if self.encoding != LOW_24:
            return self
        words = np.frombuffer(raw, "<i4", len(raw) // 4)
        padded = ((words >= -(1 << 23)) & (words < 1 << 24)).all()  # with the sign, or with zeros
        high_16 = words.any() and not (words & 0xFFFF).any()
        return self if padded and not high_16 else self._replace(encoding="PCM_32")


def sample_format(form: bytes) -> SampleFormat | None:
    """What a fmt chunk says, or None if the samples are compressed."""
    if len(form) < 16:
        return None
    tag, channels, rate, _, alignment, bits = struct.unpack_from("<HHIIHH", form)
    check_form(rate, channels)
    if tag == 1 and (bits, alignment / channels) in _LOW_24_HEADERS:
        return SampleFormat(rate, channels, LOW_24, 4 * channels)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(form[24:26], "little")
    size = 4 if bits == 24 and alignment == 4 * channels else -(-bits // 8)
    encoding = _ENCODINGS.get((tag, size))
    return SampleFormat(rate, channels, encoding, channels * size) if encoding else None


def open_wav(data: FileBytes, chunk: DataChunk | None) -> Source | None:
    """None unless the samples are little-endian and of fixed width."""
    if chunk is None or data.head.startswith(b"RIFX") or (form := sample_format(chunk.form)) is None:
        return None
    if form.encoding == LOW_24:
        form = _corrected_by_file(form, data, chunk.span)
    length, fixed_point = len(chunk.span) // form.width, form.encoding.startswith("PCM")
    return Source(
        AudioInfo(form.rate, form.channels, length, fixed_point, chunk.fault),
        lambda first, count: form.decode(data.at(chunk.span.start + first * form.width, count * form.width)),
    )


@lru_cache(maxsize=16)
def _corrected_by_file(form: SampleFormat, data: FileBytes, span: range) -> SampleFormat:
    corrected = (form.corrected_by(raw) for raw in data.blocks(span))
    return next((each for each in corrected if each != form), form)


def is_plain_wav(path: Path) -> bool:
    """Whether a file is the WAV that every speech toolkit reads: one channel of 16 bits, with a true size."""
    with open(path, "rb", buffering=0) as file:
        data = FileBytes(file)
        chunk = data_chunk(data) if data.head.startswith(b"RIFF") else None
        if chunk is None or len(chunk.span) != chunk.claimed or len(chunk.form) < 16:
            return False
        tag, channels, rate, byte_rate, alignment, bits = struct.unpack_from("<HHIIHH", chunk.form)
        plain = (tag, channels, byte_rate, alignment, bits) == (1, 1, 2 * rate, 2, 16)
        return plain and not data.find_all(re.compile(b"RIFF....WAVE", re.DOTALL), chunk.span.stop)
