"""One recording's samples to its feature vectors."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from hmmkit.errors import InputError, UsageError
from hmmkit.frontend import analysis
from hmmkit.frontend._analysis import Analyser, Assembler
from hmmkit.frontend.audio import resample
from hmmkit.frontend.psf import psf_statics
from hmmkit.frontend.settings import FrontEnd


def require_audio_front_end(front_end: FrontEnd) -> None:
    if front_end.kind == "external":
        raise InputError(
            f"the front end '{front_end.name}' stands for features made outside hmmkit, so it cannot read "
            "audio; give features made in the same way, or name the configuration that made them"
        )


def extract(samples: np.ndarray, rate: int, front_end: FrontEnd, *, warp: float = 1.0) -> np.ndarray:
    """Features, float32 [T, D], of mono float samples in [-1, 1]. T is 0 if they do not fill one window.

    The samples are resampled to the front end's rate. A `warp` above 1 raises the formants by that factor,
    as a shorter vocal tract would. A recording alone is normalised by itself, whatever `normalise_by` says.
    """
    return extract_with_energy(samples, rate, front_end, warp=warp)[0]


def extract_with_energy(
    samples: np.ndarray, rate: int, front_end: FrontEnd, *, warp: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The same features, and the log energy of each window."""
    require_audio_front_end(front_end)
    samples = np.asarray(samples)
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise UsageError("the samples must be one channel of floats between -1 and 1")
    if not 0.5 <= warp <= 2:
        raise UsageError(f"the warp must be from 0.5 to 2, not {warp}")
    target, analyse, assemble = _kernels(front_end, rate, warp)
    statics, log_energy = analyse(np.ascontiguousarray(resample(samples, rate, target)))
    return assemble(statics, log_energy), log_energy


@lru_cache(maxsize=64)
def _kernels(
    front_end: FrontEnd, rate: int, warp: float
) -> tuple[int, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], Assembler]:
    """The rate to analyse at and the two stages, kept because they cost more to set up than to run."""
    front_end = front_end.at_rate(rate)
    assert front_end.rate is not None
    assemble = Assembler(analysis.layout(front_end))
    if front_end.kind == "psf":
        return front_end.rate, partial(psf_statics, front_end=front_end, warp=warp), assemble
    return front_end.rate, Analyser(analysis.tables(front_end, warp)), assemble
