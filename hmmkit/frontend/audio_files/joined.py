"""Files that lie end to end, as `cat` leaves them. Decoders stop after the first, or stumble at the join."""

import re
from functools import lru_cache

from hmmkit.frontend.audio_files.chunks import DataChunk
from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.signatures import ID3, ID3V1_BYTES, XING, after_tags, format_of_bytes

_BEGINNINGS = {
    "flac": rb'fLaC[\0\x80]\0\0"',
    "ogg": rb"OggS\0\x02",
    "mp3": rb"%b|%b|TAG(?=.{%d}\xff[\xe2-\xfb])" % (ID3, XING, ID3V1_BYTES - 3),
}
_MOST_PADDING, _MOST_JUNK = 1 << 20, 1 << 12  # bytes: in all, and that are not zeros
_MULTIPLEXED = re.compile(rb"OggS.{,128}?OggS\0\x02", re.DOTALL)  # streams that play together, as in a video


def joined_files(data: FileBytes, form: str | None, chunk: DataChunk | None) -> list[range]:
    """The bytes of each file, if there are several. `chunk` is the first one's."""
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
