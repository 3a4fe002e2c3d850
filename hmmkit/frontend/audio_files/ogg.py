"""The streams that follow one another in an Ogg file. libsndfile would stop after the first."""

import re
import struct
import zlib
from itertools import pairwise

from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.source import DAMAGED, NeedsFfmpeg, Repair

_PAGE = struct.Struct("<5sBqIIIB")  # magic, flags, granule position, serial, number, checksum, segments
_BEGINS = 2
_MAGIC = re.compile(b"OggS\0")
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_HOLE = "pages in its middle are damaged or missing"  # libsndfile would close the gap, and FFmpeg keeps it


def repair_ogg(data: FileBytes) -> Repair | None:
    """Each stream by itself; None for one stream of whole pages."""
    starts, offset, reached, expected, fault = [], 0, 0, 0, ""
    while len(page := data.at(offset, _PAGE.size + 255)) >= _PAGE.size and page.startswith(b"OggS\0"):
        _, flags, position, _, number, _, segments = _PAGE.unpack_from(page)
        if flags & _BEGINS:
            starts.append(offset)
            reached = 0
        elif position != -1 and position < reached:
            raise NeedsFfmpeg("its pages' times run backwards")
        elif number != expected and reached:  # a capture of a broadcast skips pages after the headers
            raise NeedsFfmpeg(_HOLE, DAMAGED)
        size = _PAGE.size + segments + sum(page[_PAGE.size : _PAGE.size + segments])
        if not _is_intact(data.at(offset, size)):
            break
        reached, expected, offset = max(reached, position), number + 1, offset + size
    if offset != data.size and not page.startswith((b"TAG", b"ID3")):
        if data.find_all(_MAGIC, offset + 1):
            raise NeedsFfmpeg(_HOLE, DAMAGED)
        fault = DAMAGED
    if len(starts) < 2 and not fault:
        return None
    spans = pairwise([0, *starts[1:], data.size])
    return Repair([[range(*span)] for span in spans], fault, exact=False)


def _is_intact(page: bytes) -> bool:
    """Ogg's CRC-32 is zlib's with the bits in the other order, and with no inversion before or after."""
    mirrored = (page[:22] + bytes(4) + page[26:]).translate(_MIRRORED)
    checksum = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4).translate(_MIRRORED) == page[22:26]
