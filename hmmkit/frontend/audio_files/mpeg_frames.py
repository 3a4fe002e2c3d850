"""The frame headers of MPEG audio (MP3 and its older layers), and the ID3 tags that come before them."""

import re
from functools import lru_cache
from typing import NamedTuple

_RATES = (44100, 48000, 32000)
_MPEG2_KBITS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KBITS = {  # by whether it is MPEG-1, and layer
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): _MPEG2_KBITS,
    (False, 3): _MPEG2_KBITS,
}
_ID3 = re.compile(rb"ID3[\2-\4]\0.[\0-\x7f]{4}", re.DOTALL)
_SYNC = re.compile(rb"\xff(?=[\xe2-\xff][\x10-\xeb])")
_RUN = 4  # frames in a row that chance does not give


class Frame(NamedTuple):
    form: tuple[int, int, bool]  # layer, rate and whether it is mono, which a stream keeps throughout
    size: int
    tag_offset: int  # where a Xing tag would begin


@lru_cache(maxsize=1024)
def frame_of(header: bytes) -> Frame | None:
    """The frame that these four bytes begin, if any."""
    bits = int.from_bytes(header)
    version, layer, speed, rate = bits >> 19 & 3, 4 - (bits >> 17 & 3), bits >> 12 & 15, bits >> 10 & 3
    if bits >> 21 != 0x7FF or version == 1 or layer == 4 or speed in (0, 15) or rate == 3:
        return None
    first, single, padding = version == 3, bits >> 6 & 3 == 3, bits >> 9 & 1
    rate = _RATES[rate] >> (2, 0, 1, 0)[version]
    samples, slot = (384, 4) if layer == 1 else (1152 if first or layer == 2 else 576, 1)
    size = (125 * samples * _KBITS[first, layer][speed - 1] // (rate * slot) + padding) * slot
    side_information = ((17, 9), (32, 17))[first][single]
    return Frame((layer, rate, single), size, 4 + side_information)


def begins_frames(raw: bytes, at: int = 0) -> bool:
    """Whether a run of like frames starts here, or at least two that end with `raw`."""
    forms = set()
    for count in range(_RUN):
        if (frame := frame_of(raw[at : at + 4])) is None:
            return count > 1 and at == len(raw)
        forms.add(frame.form)
        at += frame.size
    return len(forms) == 1


def find_frames(raw: bytes) -> int | None:
    """The offset of the first run of frames."""
    return next((sync.start() for sync in _SYNC.finditer(raw) if begins_frames(raw, sync.start())), None)


def id3_size(raw: bytes) -> int:
    """The size of the ID3v2 tag that these bytes begin, or 0."""
    if not _ID3.match(raw):
        return 0
    return (20 if raw[5] & 0x10 else 10) + sum(byte << 7 * at for at, byte in enumerate(raw[9:5:-1]))
