"""What every format's reader gives, and the limits that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmkit.data.channels import MAX_CHANNELS

MIN_RATE, MAX_RATE = 1_000, 768_000
TRUNCATED = "ends sooner than it should, so it may be truncated"
DAMAGED = "is corrupt in the middle; replace it or, if times do not matter, convert it to WAV"


class FormatError(Exception):
    """Why audio cannot be read. Whoever knows the file's name makes an AudioError of it."""


@dataclass(frozen=True)
class AudioInfo:
    """An audio file's form. `length` counts the samples of one channel that are really there."""

    rate: int
    channels: int
    length: int
    fixed_point: bool = False  # known to be, so that no sample can pass full scale
    fault: str = ""  # why some of the recording may be missing

    def __post_init__(self) -> None:
        check_form(self.rate, self.channels)

    @property
    def duration(self) -> float:
        return self.length / self.rate


class Source(NamedTuple):
    info: AudioInfo
    read: Callable[[int, int], np.ndarray]  # (first, count) to float32 [count, channels]


class AudioBlock(NamedTuple):
    """What a decoder gives at a time: float32 [samples, channels], and any fault that it has met."""

    samples: np.ndarray
    rate: int
    fault: str = ""


def check_form(rate: int, channels: int) -> None:
    if not (MIN_RATE <= rate <= MAX_RATE and 1 <= channels <= MAX_CHANNELS):
        raise FormatError(
            f"the header claims {channels} channels at {rate} Hz; "
            f"hmmkit reads 1 to {MAX_CHANNELS} channels at {MIN_RATE} to {MAX_RATE} Hz"
        )
