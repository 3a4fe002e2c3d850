"""The streams that follow one another in an Ogg file. libsndfile would stop after the first."""

import struct
from itertools import pairwise

from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.source import DAMAGED, NeedsFfmpeg, Repair

_PAGE = struct.Struct("<5sBqIIIB")  # magic, flags, granule position, serial, number, checksum, segments
_BEGINS = 2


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
            fault = DAMAGED
        reached, expected = max(reached, position), number + 1
        offset += _PAGE.size + segments + sum(page[_PAGE.size : _PAGE.size + segments])
    if offset != data.size and not page.startswith((b"TAG", b"ID3")):
        fault = DAMAGED
    if len(starts) < 2 and not fault:
        return None
    spans = pairwise([0, *starts[1:], data.size])
    return Repair([[range(*span)] for span in spans], fault, exact=False)
