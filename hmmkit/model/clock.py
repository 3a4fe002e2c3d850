"""Between frame numbers and seconds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmkit.frontend.settings import FrontEnd


class Clock(NamedTuple):
    """Frame t begins at t `shift` + `offset`, but the first begins with its recording."""

    shift: float
    offset: float = 0.0

    @classmethod
    def centred(cls, front_end: FrontEnd) -> "Clock":
        """Each frame lies around the centre of its analysis window. An encoder's do so without an offset."""
        return cls(front_end.frame_shift, front_end.frame_offset)

    def seconds(self, frame: float) -> float:
        return round(float(frame) * self.shift + self.offset, 7) if frame else 0.0

    def times(self, frames: NDArray[np.integer]) -> NDArray[np.float64]:
        return frames * self.shift + self.offset * (frames > 0)

    def frame(self, seconds: float | None) -> int:
        """The frame that begins nearest to this time."""
        return max(0, round(((seconds or 0) - self.offset) / self.shift))
