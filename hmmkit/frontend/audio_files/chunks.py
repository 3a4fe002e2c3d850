"""Where the samples lie in formats that state their size: WAV, AIFF, CAF, Wave64, AU and SPHERE.

A program that writes to a pipe, or that crashes, leaves a wrong size there.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.source import TRUNCATED, FormatError

MAX_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"(?:\w+|\(c\)) *")
_UNKNOWN_SIZE = 0x7F000000  # the least of the sizes that writers put for one that they do not know yet


class _Layout(NamedTuple):
    first: int  # the offset of the first chunk
    size: str  # the struct format of a chunk's size
    samples: bytes = b"data"
    alignment: int = 2
    name_bytes: int = 4
    counted: int = 0  # bytes of a chunk's header that its size includes


_LAYOUTS = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), _Layout(12, "<I")),
    b"RIFX": _Layout(12, ">I"),
    b"FORM": _Layout(12, ">I", b"SSND"),
    b"caff": _Layout(8, ">Q", alignment=1),
    b"riff": _Layout(40, "<Q", alignment=8, name_bytes=16, counted=24),
}


class DataChunk(NamedTuple):
    span: range  # the bytes that are there
    claimed: int
    size_offset: int
    size_format: str
    counted: int = 0
    form: bytes = b""  # WAV's fmt chunk

    @property
    def fault(self) -> str:
        return TRUNCATED if len(self.span) + 1 < self.claimed < _UNKNOWN_SIZE else ""

    @property
    def true_size(self) -> int:
        """What `claimed` should be, as far as its field can hold it."""
        return min(len(self.span), 256 ** struct.calcsize(self.size_format) - 1 - self.counted)


def data_chunk(data: FileBytes) -> DataChunk | None:
    """The chunk of samples, or None if the file has none."""
    magic = data.head[:4]
    if magic in (b".snd", b"dns.") and data.size >= 24:
        order = ">" if magic == b".snd" else "<"
        start, claimed = struct.unpack_from(order + "II", data.head, 4)
        return DataChunk(range(start, data.size), claimed, 8, order + "I")
    if (layout := _LAYOUTS.get(magic)) is None:
        return None
    offset, form, width = layout.first, b"", layout.name_bytes + struct.calcsize(layout.size)
    for _ in range(MAX_CHUNKS):
        if len(header := data.at(offset, width)) < width:
            break
        field = offset + layout.name_bytes, layout.size
        claimed = max(0, struct.unpack_from(layout.size, header, layout.name_bytes)[0] - layout.counted)
        offset += width
        if header.startswith(layout.samples):
            if data.head[12:16] == b"ds64" and offset > 36:
                field, claimed = (28, "<Q"), int.from_bytes(data.head[28:36], "little")
            span, after = range(offset, data.size), data.at(offset + claimed, 16)
            # The claimed size stands only if what follows it is not simply more samples.
            if claimed < len(span) and ends_samples(after, len(span) - claimed, layout):
                span = span[:claimed]
            return DataChunk(span, claimed, *field, layout.counted, form)
        if header.startswith(b"fmt "):
            form = data.at(offset, min(claimed, 26))
        offset += claimed + -claimed % layout.alignment
    return None


def ends_samples(after: bytes, remaining: int, layout: _Layout = _LAYOUTS[b"RIFF"]) -> bool:
    """Whether the bytes after a data chunk are its padding, another chunk or an ID3 tag."""
    if remaining < 8 or after.startswith((b"ID3", b"TAG")):
        return True
    for pad in range(layout.alignment):
        name, size = after[pad : pad + 4], after[pad + 4 : pad + 4 + struct.calcsize(layout.size)]
        fits = (
            layout.name_bytes > 4
            or int.from_bytes(size, "big" if ">" in layout.size else "little") <= remaining
        )
        if _CHUNK_NAME.fullmatch(name) and fits:
            return True
    return False


def with_true_size(data: FileBytes, chunk: DataChunk) -> Iterator[bytes]:
    """The file's bytes, with the size of its samples put right."""
    size = struct.pack(chunk.size_format, chunk.true_size + chunk.counted)
    yield from data.blocks(range(chunk.size_offset))
    yield size
    yield from data.blocks(range(chunk.size_offset + len(size), data.size))


def sphere_fault(data: FileBytes) -> str:
    """libsndfile reads all that follows a SPHERE header, so only a shortfall needs to be noted."""
    header = data.head.partition(b"end_head")[0]
    fields = dict(re.findall(rb"^(\w+) -\w+ (\S+)", header, re.MULTILINE))
    names = (b"sample_count", b"channel_count", b"sample_n_bytes")
    count, channels, width = (int(n) if (n := fields.get(name, b"")[:18]).isdigit() else 1 for name in names)
    if channels > 1 and fields.get(b"channels_interleaved") == b"FALSE":
        raise FormatError("its channels are not interleaved; save it as WAV")
    start = int(header[8:16]) if header[8:16].strip().isdigit() else 1024
    return TRUNCATED if data.size < start + count * channels * width and count < _UNKNOWN_SIZE else ""
