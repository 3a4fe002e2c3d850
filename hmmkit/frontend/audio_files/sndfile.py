"""Reading through libsndfile, with the repairs that make it find a file's true length."""

import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
import soundfile

from hmmkit.frontend.audio_files.chunks import data_chunk, repair_chunks, repair_sphere
from hmmkit.frontend.audio_files.decoded import decoded
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.flac import repair_flac
from hmmkit.frontend.audio_files.mp3 import repair_mp3
from hmmkit.frontend.audio_files.ogg import repair_ogg
from hmmkit.frontend.audio_files.signatures import after_tags
from hmmkit.frontend.audio_files.source import (
    DAMAGED,
    AudioInfo,
    Block,
    FormatError,
    NeedsFfmpeg,
    Repair,
    Source,
)

_MP3_LEAD = 1 << 15  # samples to decode and drop after a seek: MP3 frames borrow bits from earlier ones
_MP3_IN_WAV = b"\x55\0"
_BLOCK = 1 << 12  # samples decoded at a time when the length is unknown


class _Forwards(soundfile.SoundFile):
    """soundfile seeks after every read, which fails at the end of a stream of unknown length."""

    def seekable(self) -> bool:
        return False


@contextmanager
def open_directly(data: FileBytes) -> Iterator[Source]:
    """A file for which `prepared` gave None."""
    with _opened(data.file) as sound:
        yield _source(sound)


def prepared(data: FileBytes, form: str | None) -> Source | None:
    """A source that outlives `data`, or None if the file needs no repair and allows seeking."""
    try:
        repair = _repair(data, form)
        if repair is None:
            with _opened(data.file) as sound:
                if _reaches_its_end(sound):
                    return None
            repair = Repair([[range(data.size)]], exact=False)
        if repair.exact and len(repair.streams) == 1:
            sound = _copy(data, repair.streams[0])
            if sound.seekable():
                return _source(sound, repair.fault)
            sound.close()
        return decoded(_blocks(data, repair))
    except soundfile.LibsndfileError as error:
        raise NeedsFfmpeg(_reason(error)) from None


def _repair(data: FileBytes, form: str | None) -> Repair | None:
    if form in ("mp3", None):  # a capture of a broadcast begins in the middle of a frame
        return repair_mp3(data, range(after_tags(data), data.size))
    if form == "wav" and (chunk := data_chunk(data)) and chunk.form.startswith(_MP3_IN_WAV):
        return repair_mp3(data, chunk.span)
    if form == "flac":
        return repair_flac(data, after_tags(data))
    return {"ogg": repair_ogg, "nistsphere": repair_sphere}.get(form, repair_chunks)(data)


def _reaches_its_end(sound: soundfile.SoundFile) -> bool:
    """Whether a seek finds the last sample that the header promises."""
    if not sound.seekable():
        return False
    if sound.subtype in ("MPEG_LAYER_I", "MPEG_LAYER_II"):  # whose length is a guess
        from hmmkit.frontend.audio_files import ffmpeg

        if ffmpeg.is_installed():
            raise NeedsFfmpeg("its length is not stated")
        return False
    if sound.format not in ("FLAC", "OGG"):
        return True
    try:
        return sound.seek(sound.frames - 1) == sound.frames - 1 and len(sound.read(1)) == 1
    except soundfile.LibsndfileError:
        return False


def _source(sound: soundfile.SoundFile, fault: str = "") -> Source:
    lock = threading.Lock()

    def read(first: int, count: int) -> np.ndarray:
        lead = min(first, _MP3_LEAD) if sound.format == "MP3" else 0
        try:
            with lock:
                if first - lead != sound.tell():
                    sound.seek(first - lead)
                return sound.read(lead + count, dtype="float32", always_2d=True)[lead:]
        except soundfile.LibsndfileError as error:
            raise FormatError(f"corrupt ({_reason(error)}); replace or remove it") from None

    return Source(AudioInfo(sound.samplerate, sound.channels, sound.frames, fault=fault), read)


def _blocks(data: FileBytes, repair: Repair) -> Iterator[Block]:
    """All that can be decoded of each stream."""
    for stream in repair.streams:
        with _copy(data, stream, _Forwards) as sound:
            block = Block(np.empty((0, sound.channels), np.float32), sound.samplerate, repair.fault)
            yield block
            while True:
                samples = np.full((_BLOCK, sound.channels), np.nan, np.float32)
                try:
                    samples = sound.read(out=samples)
                except soundfile.LibsndfileError:  # which does not say how far it got
                    yield Block(samples[~np.isnan(samples[:, 0])], block.rate, DAMAGED)
                    break
                if not len(samples):
                    break
                yield block._replace(samples=samples)


def _copy(
    data: FileBytes, stream: Sequence[bytes | range], kind: type[soundfile.SoundFile] = soundfile.SoundFile
) -> soundfile.SoundFile:
    with tempfile.TemporaryFile() as file:
        for piece in stream:
            file.writelines([piece] if isinstance(piece, bytes) else data.blocks(piece))
        file.flush()
        return _opened(file, kind)


def _opened(file: IO[bytes], kind: type[soundfile.SoundFile] = soundfile.SoundFile) -> soundfile.SoundFile:
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    # libsndfile closes the descriptor when it fails, whatever it is told, so it gets its own.
    return kind(os.dup(file.fileno()))


def _reason(error: soundfile.LibsndfileError) -> str:
    return error.error_string.rstrip(". ")
