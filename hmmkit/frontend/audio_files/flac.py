"""Whether a FLAC file's header states the length at which its last frame ends."""

import re
from itertools import pairwise

from hmmkit.frontend.audio_files.file_bytes import FileBytes
from hmmkit.frontend.audio_files.source import TRUNCATED, Repair

_SYNC = re.compile(rb"\xff[\xf8\xf9]")
_BEGINNING = re.compile(rb'fLaC[\0\x80]\0\0"')
_LENGTH_BITS = 36
_TAIL = 1 << 16  # bytes that hold the last frame, if the header does not give the largest
_TAG_BYTES = 128  # of ID3v1, after it


def repair_flac(data: FileBytes, start: int) -> Repair | None:
    """The stream at `start` with its length marked as unknown, unless that is right; or several streams."""
    if joined := [at for at in data.find_all(_BEGINNING) if at > start]:
        spans = pairwise([start, *joined, data.size])
        return Repair([[range(*span)] for span in spans], exact=False)
    info = data.at(start + 8, 18)
    packed = int.from_bytes(info[10:])
    claimed, block = packed % (1 << _LENGTH_BITS), int.from_bytes(info[2:4])
    size = min(int.from_bytes(info[7:10]) or _TAIL, 1 << 20) + _TAG_BYTES
    tail = data.at(max(0, data.size - size), size)
    headers = (tail[sync.start() : sync.start() + 16] for sync in _SYNC.finditer(tail))
    ends = [end for header in headers if (end := _frame_end(header, block))]  # a few are so by chance
    if ends[-1:] == [claimed]:
        return None
    unknown = (packed - claimed).to_bytes(8)
    stream: list[bytes | range] = [range(start, start + 18), unknown, range(start + 26, data.size)]
    return Repair([stream], TRUNCATED if ends and max(ends) < claimed else "", exact=False)


def _frame_end(header: bytes, block: int) -> int | None:
    """The number of the sample after a frame's last, or None if these bytes are not a frame's header."""
    if len(header) < 6 or header[2] < 0x10 or header[2] & 15 == 15 or header[3] >= 0xB0 or header[3] & 1:
        return None
    ones = 8 - (header[4] ^ 0xFF).bit_length()  # the frame's number is coded as UTF-8 is
    number, at = header[4] & 0x7F >> ones, 4 + max(1, ones)
    for byte in header[5:at]:
        number = number << 6 | byte & 0x3F
    code = header[2] >> 4
    if code in (6, 7):
        samples = int.from_bytes(header[at : at + code - 5]) + 1
        at += code - 5
    else:
        samples = 192 if code == 1 else (144 if code < 6 else 1) << code
    at += {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)  # a rate that has no code
    if ones in (1, 8) or samples > block or at >= len(header) or _crc8(header[: at + 1]):
        return None
    return number * (1 if header[1] & 1 else block) + samples


def _crc8(raw: bytes) -> int:
    crc = 0
    for byte in raw:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x107 if crc & 0x80 else 0)
    return crc
