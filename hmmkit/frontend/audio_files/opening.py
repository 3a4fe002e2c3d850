"""Chooses the reader for a file, by its content."""

import os
import stat
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import IO

from hmmkit.data.audio_paths import STANDARD_INPUT
from hmmkit.failures import AudioError, FailureKind
from hmmkit.frontend.audio_files.chunks import data_chunk, joined_files
from hmmkit.frontend.audio_files.decoded import RecentSources, decoded
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.signatures import format_of
from hmmkit.frontend.audio_files.source import Block, FormatError, NeedsFfmpeg, Source
from hmmkit.frontend.audio_files.wav import open_wav

AudioPath = str | os.PathLike[str]

RECORD_AGAIN = "record it again or remove it"
_FOR_LIBSNDFILE = (None, "wav", "flac", "ogg", "mp3", "nistsphere", "aiff", "au", "caf", "w64")
_BLOCK = 1 << 16

_recent = RecentSources()
_standard_input_lock = threading.Lock()


@contextmanager
def open_audio(path: AudioPath, *, whole: bool = True) -> Iterator[Source]:
    """A file, or standard input for "-". Every failure becomes an AudioError.

    Unless `whole`, only the rate and channels are sure to be right.
    """
    try:
        if os.fspath(path) == str(STANDARD_INPUT):
            yield _standard_input()
            return
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise FormatError("not a regular file, so it cannot be read as audio; for a pipe, give -")
        with open(path, "rb", buffering=0) as file, _open_file(file, str(path), whole) as source:
            yield source
    except FormatError as error:
        raise AudioError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise AudioError(f"{path}: no such audio file; correct the path", FailureKind.MISSING_AUDIO) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise AudioError(f"{path}: cannot read the audio: {reason}; replace or remove it") from None


@contextmanager
def _open_file(file: IO[bytes], name: str, whole: bool = True) -> Iterator[Source]:
    data = FileBytes(file)
    if not data.size:
        raise AudioError(f"{name}: the file is empty; {RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
    form, chunk = format_of(data), data_chunk(data)
    parts = joined_files(data, chunk)
    if parts and (joined := _recent.get(data.identity, lambda: _joined(data, parts, name))):
        yield joined
        return
    if form == "wav" and (wav := open_wav(data, chunk)):
        yield wav
        return
    if not whole and form not in _FOR_LIBSNDFILE:
        from hmmkit.frontend.audio_files.ffmpeg import ffmpeg_blocks

        yield decoded(islice(ffmpeg_blocks(file, form, name), 1))
        return
    if source := _recent.get(data.identity, lambda: _prepared(data, form, name)):
        yield source
        return
    from hmmkit.frontend.audio_files.sndfile import open_directly

    with open_directly(data) as source:
        yield source


def _prepared(data: FileBytes, form: str | None, name: str) -> Source | None:
    """The file repaired or decoded, or None if libsndfile reads it as it is."""
    reason = fault = ""
    if form in _FOR_LIBSNDFILE:
        from hmmkit.frontend.audio_files.sndfile import prepared

        try:
            return prepared(data, form)
        except NeedsFfmpeg as error:
            reason, fault = str(error), error.fault
    if form is None:
        raise FormatError(
            f"corrupt, or not a known audio format ({reason}); playlists and samples without a header are "
            "not read; save it as WAV or FLAC"
        )
    from hmmkit.frontend.audio_files import ffmpeg

    if reason and not ffmpeg.is_installed():
        raise FormatError(f"corrupt, or in an encoding that needs FFmpeg ({reason}); {ffmpeg.INSTALL}")
    blocks = ffmpeg.ffmpeg_blocks(data.file, form, name)
    return decoded(block._replace(fault=block.fault or fault) for block in blocks)


def _joined(data: FileBytes, parts: list[range], name: str) -> Source:
    try:
        return decoded(block for part in parts for block in _blocks_of_copy(data.blocks(part), name))
    except NeedsFfmpeg as error:  # which would read only the first
        raise FormatError(f"is {len(parts)} files end to end, and {error}; give them one by one") from None


def _blocks_of_copy(content: Iterable[bytes], name: str) -> Iterator[Block]:
    """The samples of the file that these bytes make."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(content)
        copy.flush()
        with open(copy.fileno(), "rb", 0, closefd=False) as file, _open_file(file, name) as (info, read):
            for first in range(0, max(1, info.length), _BLOCK):
                yield Block(read(first, min(_BLOCK, info.length - first)), info.rate, info.fault)


def _standard_input() -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise FormatError("stands for standard input; pipe a recording into the command")
    with _standard_input_lock:
        found = _read_to_the_end(sys.stdin.buffer)
    if isinstance(found, Exception):
        raise found
    return found


@lru_cache(maxsize=1)
def _read_to_the_end(stream: IO[bytes]) -> Source | Exception:
    """A pipe can be read only once, so its failure is kept as its samples would be."""
    try:
        return decoded(_blocks_of_copy(iter(lambda: stream.read(_BLOCK), b""), "-"))
    except (AudioError, FormatError, OSError) as error:
        return error
