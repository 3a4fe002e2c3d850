"""The true length of an MP3.

libsndfile takes it from the Xing tag in the first frame or, without one, guesses it from that frame's bit
rate, and stops there. So the frames are counted, and a file whose tag is missing or wrong gets a new one.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.mpeg_frames import Frame, find_frames, frame_of, id3_size
from hmmkit.frontend.audio_files.source import DAMAGED, TIMES_LOST, TRUNCATED, FormatError, Repair

_ENCODER_DELAY, _DECODER_DELAY = 576, 529  # samples; the first is LAME's, and so nearly every file's
_TAG_BYTES = 192
_SEARCH, _OVERLAP = 1 << 16, 1 << 13  # bytes searched for frames at a time, and the most in a run of them
_ID3V1_BYTES = 128
_SHORTEST_FRAME = 24  # bytes


class _Tag(NamedTuple):
    frames: int = 0
    size: int = 0
    delay: int = _ENCODER_DELAY
    padding: int = 0


@dataclass
class _Stream:
    """Frames that were encoded together. Files that were joined with `cat` hold several such."""

    header: bytes
    form: tuple[int, int, bool]
    tag: _Tag
    start: int
    frames: int = 0
    spans: list[range] = field(default_factory=list)

    def add(self, start: int, end: int) -> None:
        self.frames += 1
        if self.spans and self.spans[-1].stop == start:
            start = self.spans.pop().start
        self.spans.append(range(start, end))

    def repaired(self, lost: list[int]) -> list[bytes | range]:
        """Its spans, with silence for the frames `lost` after each.

        Before them is a frame with the true count, and LAME's fields for the samples to drop at each end.
        """
        header = bytes([0xFF, self.header[1] | 1, 0xE0 | self.header[2] & 0x0C, self.header[3]])
        frame, frames = frame_of(header), self.frames + sum(lost)
        assert frame is not None
        padding = max(self.tag.padding if frames == self.tag.frames else 0, _DECODER_DELAY)
        tag = struct.pack(">4sII21s", b"Xing", 1, frames, b"LAME3.100")
        tag += (self.tag.delay << 12 | padding).to_bytes(3)
        pieces: list[bytes | range] = [(header.ljust(frame.tag_offset, b"\0") + tag).ljust(frame.size, b"\0")]
        for span, count in zip(self.spans, [*lost, 0], strict=True):
            pieces += [span, header.ljust(frame.size, b"\0") * count]
        return pieces


def repair_mp3(data: FileBytes, span: range) -> Repair | None:
    """The Layer III frames in `span` under true tags; None if there are none, or the file's tag is right."""
    streams: list[_Stream] = []
    for offset, frame, start in _frames(data, span):
        tag = _tag(start, frame)
        if tag or not streams or frame.form != streams[-1].form:
            streams.append(_Stream(start[:4], frame.form, tag or _Tag(), offset))
        if not tag:
            streams[-1].add(offset, offset + frame.size)
    streams = [stream for stream in streams if stream.frames]
    if not streams or any(stream.form[0] != 3 for stream in streams):
        return None
    [first, *others] = streams
    whole = not others and len(first.spans) == 1 and first.frames == first.tag.frames
    if whole and first.tag.padding >= _DECODER_DELAY and len(span) - first.tag.size in (0, _ID3V1_BYTES):
        return None
    fault = TRUNCATED if any(stream.frames + 1 < stream.tag.frames for stream in streams) else ""
    if not all(_is_tag(data, each.stop) for stream in streams for each in stream.spans[:-1]):
        fault = DAMAGED
    return Repair([stream.repaired(_lost_frames(data, stream)) for stream in streams], fault)


def _lost_frames(data: FileBytes, stream: _Stream) -> list[int]:
    """The frames lost between each span and the next, by a constant bit rate or by the tag's count."""
    spans, tag = stream.spans, stream.tag
    holes = [0 if _is_tag(data, one.stop) else other.start - one.stop for one, other in pairwise(spans)]
    missing, size = tag.frames - stream.frames, sum(map(len, spans)) / stream.frames
    if not (any(holes) and missing):
        return [0] * len(holes)
    lost = [round(hole / size) for hole in holes]
    whole = all(abs(hole - count * size) < 2 + count / 20 for hole, count in zip(holes, lost, strict=True))
    if whole and (not tag.frames or sum(lost) == missing):
        return lost
    overwritten = tag.size == spans[-1].stop - stream.start  # and not cut anywhere
    if len(holes) == 1 and overwritten and 0 < missing <= holes[0] // _SHORTEST_FRAME:
        return [missing]
    raise FormatError(TIMES_LOST)


def _is_tag(data: FileBytes, offset: int) -> bool:
    return data.at(offset, 8).startswith((b"ID3", b"TAG", b"APETAGEX"))


def _frames(data: FileBytes, span: range) -> Iterator[tuple[int, Frame, bytes]]:
    """Each whole frame's offset, header and first bytes. Whatever lies between frames is passed over."""
    offset, form = span.start, None
    while offset < span.stop:
        start = data.at(offset, _TAG_BYTES)
        frame = frame_of(start[:4])
        if frame is None or frame.form != form:
            if size := id3_size(start):
                offset += size
                continue
            found = find_frames(data.at(offset, min(_SEARCH, span.stop - offset)))
            if found != 0 or frame is None:
                offset += found or _SEARCH - _OVERLAP
                continue
        if offset + frame.size <= span.stop:
            yield offset, frame, start
        offset, form = offset + frame.size, frame.form


def _tag(start: bytes, frame: Frame) -> _Tag | None:
    """What a frame says of the stream, if it is a Xing, Info or VBRI frame and holds no sound."""
    if start[36:40] == b"VBRI":
        return _Tag(int.from_bytes(start[50:54]))
    at = frame.tag_offset
    if start[at : at + 4] not in (b"Xing", b"Info"):
        return None
    flags, fields, at = int.from_bytes(start[at + 4 : at + 8]), [], at + 8
    for bit, size in enumerate((4, 4, 100, 4)):  # frames, bytes, a table for seeking, quality
        size *= flags >> bit & 1
        fields.append(int.from_bytes(start[at : at + size]))
        at += size
    if not start[at : at + 4].isalnum():  # the encoder's name
        return _Tag(*fields[:2])
    delay, padding = divmod(int.from_bytes(start[at + 21 : at + 24]), 1 << 12)
    return _Tag(fields[0], fields[1], delay, padding)
