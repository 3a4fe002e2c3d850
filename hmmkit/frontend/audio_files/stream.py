"""Samples as they arrive through a pipe: a WAV stream, or else raw 16-bit mono."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from hmmkit.frontend.audio_files.chunks import MAX_CHUNKS, ends_samples
from hmmkit.frontend.audio_files.signatures import format_of_bytes
from hmmkit.frontend.audio_files.source import FormatError
from hmmkit.frontend.audio_files.wav import LOW_24, SampleFormat, sample_format

_READ_BYTES = 1 << 16
_MAX_CHUNK_BYTES = 1 << 24  # of a chunk that is not samples
_PROBE_BYTES = 16
_OTHER_FORMAT = (
    "a live stream must be uncompressed WAV or raw 16-bit samples; give - in place of --stream, "
    "or convert it on the way, as in: ffmpeg -i FILE -f wav - | hmmkit"
)


class _Pipe:
    """Waits for no more bytes than are asked for."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._read, self._held = getattr(stream, "read1", stream.read), b""

    def peek(self, count: int) -> bytes:
        """All that has arrived, which is at least `count` bytes unless the stream has ended."""
        while len(self._held) < count and (more := self._read(_READ_BYTES)):
            self._held += more
        return self._held

    def take(self, count: int) -> bytes:
        held = self.peek(count)
        self._held = held[count:]
        return held[:count]


def read_stream(stream: IO[bytes]) -> tuple[int | None, Iterator[np.ndarray]]:
    """The header's rate, or None if there is no header, and float32 blocks [samples, channels]."""
    pipe = _Pipe(stream)
    if format_of_bytes(pipe.peek(_PROBE_BYTES)) is None:
        return None, _samples(pipe, SampleFormat(0))
    form, claimed = _header(pipe)
    return form.rate, _wav_samples(pipe, form, claimed)


def _header(pipe: _Pipe) -> tuple[SampleFormat, int]:
    """Read up to the samples. Gives their format, and the bytes of them that the header claims."""
    start, form = pipe.take(12), b""
    if format_of_bytes(start) != "wav" or start.startswith(b"RIFX"):
        raise FormatError(_OTHER_FORMAT)
    long_size = None
    for _ in range(MAX_CHUNKS):
        header = pipe.take(8)
        name, size = header[:4], int.from_bytes(header[4:], "little")
        if name == b"data" and form:
            if (found := sample_format(form)) is None:
                raise FormatError(_OTHER_FORMAT)
            return found, size if long_size is None else long_size
        if len(header) < 8 or size > _MAX_CHUNK_BYTES:
            break
        body = pipe.take(size + size % 2)
        if name == b"fmt ":
            form = body
        elif name == b"ds64":
            long_size = int.from_bytes(body[8:16], "little")
    raise FormatError("its WAV header is truncated or corrupt")


def _wav_samples(pipe: _Pipe, form: SampleFormat, claimed: int) -> Iterator[np.ndarray]:
    """Samples go on past the claimed size, unless other chunks or another WAV follow there."""
    rate = form.rate
    while True:
        if form.encoding == LOW_24:  # the first second tells whether it is so, better than a block of silence
            form = form.corrected_by(pipe.peek(min(claimed, rate * form.width))[:claimed])
        yield from _samples(pipe, form, claimed // form.width)
        rest = claimed % form.width
        after = pipe.peek(rest + _PROBE_BYTES)[rest:]
        if b"WAVE" not in after[8:13] and not ends_samples(after, _MAX_CHUNK_BYTES if after[7:] else 0):
            yield from _samples(pipe, form)
            return
        if not _skip_to_next_wav(pipe):
            return
        form, claimed = _header(pipe)
        if form.rate != rate:
            raise FormatError(f"a WAV at {form.rate} Hz follows one at {rate} Hz; give them all one rate")


def _skip_to_next_wav(pipe: _Pipe) -> bool:
    """Pass over the chunks and tags after the samples. False if the stream ends with them."""
    skipped = 0
    while len(held := pipe.peek(12)) >= 12:
        if format_of_bytes(held[:12]) == "wav":
            return True
        if skipped > _MAX_CHUNK_BYTES:
            raise FormatError("it goes on after the end of its WAV, with no new header")
        found = held.find(b"RIFF", 1)
        skipped += len(pipe.take(found if found > 0 else len(held) - 3))
    return False


def _samples(pipe: _Pipe, form: SampleFormat, most: int = 1 << 62) -> Iterator[np.ndarray]:
    while most and (count := min(most, len(pipe.peek(form.width)) // form.width)):
        most -= count
        form = form.corrected_by(raw := pipe.take(count * form.width))
        yield form.decode(raw)
