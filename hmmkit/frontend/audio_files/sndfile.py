"""Reading through libsndfile. It trusts the length in a header, so it gets only files where that is right."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from soundfile import LibsndfileError, SoundFile

from hmmkit.frontend.audio_files.file_bytes import FileBytes, Reader
from hmmkit.frontend.audio_files.signatures import ID3V1_BYTES, XING, after_tags
from hmmkit.frontend.audio_files.source import DAMAGED, TRUNCATED, AudioInfo, FormatError, Source

_LAME_TAG = re.compile(XING + rb"\0\0\0\x0f(?P<frames>.{4})(?P<bytes>.{4}).{104}(?:LAME|Lav)", re.DOTALL)
_FRAME_BYTES = 24, 1441  # the least and the most in an MP3
_LONGEST_REST = 2 * _FRAME_BYTES[1] + ID3V1_BYTES  # after an MP3's last sample: its padding, and a tag
_LONGEST_LOG = 1024  # characters; libsndfile's log of a file ends at twice that
_UNKNOWN_LENGTH = (1 << 63) - 1


class _Forwards(SoundFile):
    """soundfile seeks after every read, which is slow, and fails where a stream ends early."""

    def seekable(self) -> bool:
        return False


def open_sound(data: FileBytes, form: str | None) -> SoundFile | None:
    """None if libsndfile cannot read the file, or might not read all of it."""
    if (form == "mp3" and not _mp3_states_its_size(data)) or (form == "flac" and not _flac_is_whole(data)):
        return None
    data.file.seek(0)
    try:  # libsndfile closes the descriptor when it fails, whatever it is told, so it gets its own
        sound = _Forwards(os.dup(data.file.fileno()))
    except LibsndfileError:
        return None
    guessed = sound.frames == _UNKNOWN_LENGTH or (form != "mp3" and sound.subtype.startswith("MPEG"))
    if guessed or (form == "ogg" and len(sound.extra_info) > _LONGEST_LOG):
        sound.close()
        return None
    return sound


def source_of(sound: SoundFile, data: FileBytes, fault: str, by_ffmpeg: Callable[[int], Source]) -> Source:
    """`by_ffmpeg` is for an Opus file whose timestamps waver, which libsndfile gives up on part way."""
    form, log, position = sound.format, sound.extra_info, 0

    def read(first: int, count: int) -> np.ndarray:
        nonlocal position
        try:
            if first != position:
                sound.seek(first)
            samples = sound.read(count, dtype="float32", always_2d=True)
        except LibsndfileError:
            if sound.subtype != "OPUS" or (source := by_ffmpeg(sound.samplerate)).info.fault:
                raise FormatError(DAMAGED) from None
            position, samples = -1, source.read(first, count)
            return np.pad(samples, ((0, count - len(samples)), (0, 0)))
        position = first + count
        # libsndfile closes up a hole in an Ogg or an MP3, and raises no error.
        if len(samples) < count or (form == "OGG" and "hole" in sound.extra_info[len(log) :]):
            raise FormatError(DAMAGED)
        if form == "MP3" and position == sound.frames and data.size - data.file.tell() > _LONGEST_REST:
            raise FormatError("corrupt: it goes on past the length in its tag; convert it to WAV")
        return samples

    if "Junk after the last page" in log and data.at(max(0, data.size - ID3V1_BYTES), 3) != b"TAG":
        fault = TRUNCATED
    return Source(AudioInfo(sound.samplerate, sound.channels, sound.frames, fault=fault), read)


def _mp3_states_its_size(data: FileBytes) -> bool:
    """Without LAME's tag, libsndfile guesses the length from the first frame's bit rate, and stops there."""
    start = after_tags(data)
    if not (tag := _LAME_TAG.match(data.at(start, 256))):
        return False
    frames, size = 1 + int.from_bytes(tag["frames"]), int.from_bytes(tag["bytes"])
    least, most = (frames * each for each in _FRAME_BYTES)
    return data.size - start - size in (0, ID3V1_BYTES) and least <= size <= most


@lru_cache(maxsize=16)
def _flac_is_whole(data: FileBytes) -> bool:
    """Whether the samples end where the header says. libsndfile is told of one more, and must not find it."""
    start = data.at(0, after_tags(data) + 26)  # its last 36 bits count the samples
    longer = (int.from_bytes(start) + 1).to_bytes(len(start))
    with suppress(LibsndfileError), _Forwards(Reader(data, longer)) as sound:
        return sound.frames > 1 and sound.seek(sound.frames - 2) >= 0 and len(sound.read(2)) == 1
    return False
