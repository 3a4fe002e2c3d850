"""Chooses the reader for a file, by its content."""

import os
import re
import stat
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from typing import IO, Literal

from hmmkit.data.audio_paths import STANDARD_INPUT
from hmmkit.failures import AudioError, FailureKind
from hmmkit.frontend.audio_files.chunks import DataChunk, data_chunk, sphere_fault, with_true_size
from hmmkit.frontend.audio_files.decoded import RecentSources, decoded
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.signatures import (
    ID3,
    ID3V1_BYTES,
    XING,
    after_tags,
    format_of,
    format_of_bytes,
)
from hmmkit.frontend.audio_files.source import AudioBlock, FormatError, Source
from hmmkit.frontend.audio_files.wav import open_wav

AudioPath = str | os.PathLike[str]
Use = Literal["rate", "whole", "segment"]

RECORD_AGAIN = "record it again or remove it"
_FOR_LIBSNDFILE = (None, "wav", "flac", "ogg", "mp3", "nistsphere", "aiff", "au", "caf", "w64")
_UNSEEKABLE = ("GSM", "G72", "NMS", "DWVW", "VOX", "DPCM")  # how the names of such encodings begin
_BLOCK = 1 << 16
_BEGINNINGS = {  # of a file that follows another
    "flac": rb'fLaC[\0\x80]\0\0"',
    "ogg": rb"OggS\0\x02",
    "mp3": rb"%b|%b|TAG(?=.{%d}\xff[\xe2-\xfb])" % (ID3, XING, ID3V1_BYTES - 3),
}
_MOST_PADDING, _MOST_JUNK = 1 << 20, 1 << 12  # bytes: in all, and that are not zeros
_MULTIPLEXED = re.compile(rb"OggS.{,128}?OggS\0\x02", re.DOTALL)  # streams that play together, as in a video

_recent = RecentSources()
_standard_input_lock = threading.Lock()


@contextmanager
def open_audio(path: AudioPath, use: Use = "whole") -> Iterator[Source]:
    """A file, or standard input for "-". Every failure becomes an AudioError.

    For "rate", only the rate and channels are sure to be right. For "whole", read in order and to the end.
    """
    try:
        if os.fspath(path) == str(STANDARD_INPUT):
            yield _standard_input()
            return
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise FormatError("not a regular file, so it cannot be read as audio; for a pipe, give -")
        with open(path, "rb", buffering=0) as file, _open_file(file, str(path), use) as source:
            yield source
    except FormatError as error:
        raise AudioError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise AudioError(f"{path}: no such audio file; correct the path", FailureKind.MISSING_AUDIO) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise AudioError(f"{path}: cannot read the audio: {reason}; replace or remove it") from None


@contextmanager
def _open_file(file: IO[bytes], name: str, use: Use) -> Iterator[Source]:
    data = FileBytes(file)
    if not data.size:
        raise AudioError(f"{name}: the file is empty; {RECORD_AGAIN}", FailureKind.EMPTY_AUDIO)
    form, chunk = format_of(data), data_chunk(data)

    def kept(blocks: Iterable[AudioBlock]) -> Source:
        if use == "rate":
            return decoded(islice(blocks, 1))
        return _recent.get(data.identity, lambda: decoded(blocks))

    def by_ffmpeg(rate: int = 0) -> Source:
        from hmmkit.frontend.audio_files.ffmpeg import ffmpeg_blocks

        return kept(ffmpeg_blocks(data, form, name, rate))

    if parts := _joined_files(data, form, chunk):
        yield kept(block for part in parts for block in _blocks_of_copy(data.blocks(part), name))
    elif form == "wav" and (wav := open_wav(data, chunk)):
        yield wav
    elif chunk and chunk.claimed != chunk.true_size:
        repaired = _blocks_of_copy(with_true_size(data, chunk), name)
        yield kept(block._replace(fault=chunk.fault or block.fault) for block in repaired)
    else:
        from hmmkit.frontend.audio_files.sndfile import open_sound, source_of

        fault = sphere_fault(data) if form == "nistsphere" else ""
        # To libsndfile, damage in an MP3 shows only in its length, which a segment would not reach.
        suits = form in _FOR_LIBSNDFILE and (form, use) != ("mp3", "segment")
        if not suits or (sound := open_sound(data, form)) is None:
            yield by_ffmpeg()
            return
        with sound:
            source = source_of(sound, data, fault, by_ffmpeg)
            yield kept(_blocks(source)) if sound.subtype.startswith(_UNSEEKABLE) else source


def _joined_files(data: FileBytes, form: str | None, chunk: DataChunk | None) -> list[range]:
    """The bytes of each file, if `cat` joined several. Decoders stop after the first, or stumble there."""
    if chunk is not None and chunk.span.start + chunk.claimed != data.size:
        header = re.escape(data.head[:4]) + b".{4}" + re.escape(data.head[8:12])
        return _split(data, header, chunk.span.stop if chunk.span.stop < data.size else chunk.span.start)
    if form not in _BEGINNINGS or _MULTIPLEXED.match(data.head):
        return []
    return _split(data, _BEGINNINGS[form], 0)


@lru_cache(maxsize=16)
def _split(data: FileBytes, beginning: bytes, search_from: int) -> list[range]:
    parts, start = [], after_tags(data)
    for at in data.find_all(re.compile(beginning, re.DOTALL), search_from):
        if at > start:
            parts.append(range(start, at))
            start = after_tags(data, at + ID3V1_BYTES * (data.at(at, 3) == b"TAG"))
    if not parts:
        return []
    return [part for part in (*parts, range(start, data.size)) if not _is_padding(data, part)]


def _is_padding(data: FileBytes, part: range) -> bool:
    """Whether a part is only what editors leave between an MP3's tag and its frames."""
    head = data.at(part.start, min(len(part), _MOST_PADDING))
    return len(head) == len(part) and len(head.strip(b"\0")) < _MOST_JUNK and not format_of_bytes(head)


def _blocks(source: Source) -> Iterator[AudioBlock]:
    info = source.info
    for first in range(0, max(1, info.length), _BLOCK):
        yield AudioBlock(source.read(first, min(_BLOCK, info.length - first)), info.rate, info.fault)


def _blocks_of_copy(content: Iterable[bytes], name: str) -> Iterator[AudioBlock]:
    """The samples of the file that these bytes make."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(content)
        copy.flush()
        with open(copy.fileno(), "rb", 0, closefd=False) as file, _open_file(file, name, "whole") as source:
            yield from _blocks(source)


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
