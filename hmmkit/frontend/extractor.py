"""One recording's samples to its feature vectors."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.audio import checked_samples, resample
from hmmkit.frontend.cepstra import CepstralExtractor
from hmmkit.frontend.settings import CepstralFrontEnd, EncoderFrontEnd, FrontEnd


class Extractor(Protocol):
    """What every kind of front end provides. It is made once, and then called from any thread."""

    def __call__(self, samples: np.ndarray, ends: tuple[bool, bool] = ...) -> tuple[np.ndarray, np.ndarray]:
        """Float32 samples at the front end's rate to features [T, D], and the log energy of each window.

        `ends` says whether the recording starts where the samples do, and whether it stops where they do.
        """


def require_audio_front_end(front_end: FrontEnd) -> None:
    if not front_end.reads_audio:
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


def extract_plain_wavs(paths: Sequence[bytes], front_end: FrontEnd) -> list[np.ndarray | None]:
    """The same for whole files, in one call to the kernels. None is for a file that needs `extract`."""
    if not isinstance(front_end, CepstralFrontEnd) or front_end.rate is None:
        return [None] * len(paths)
    extractor = _extractor(front_end, front_end.rate, 1.0)[1]
    assert isinstance(extractor, CepstralExtractor)
    return extractor.of_plain_wavs(paths)


def extract_with_energy(
    samples: np.ndarray,
    rate: int,
    front_end: FrontEnd,
    *,
    warp: float = 1.0,
    ends: tuple[bool, bool] = (True, True),
) -> tuple[np.ndarray, np.ndarray]:
    """The same features, and the log energy of each window. `ends` is as in `Extractor`."""
    require_audio_front_end(front_end)
    samples = checked_samples(samples)
    if not 0.5 <= warp <= 2:
        raise UsageError(f"the warp must be from 0.5 to 2, not {warp}")
    target, extractor = _extractor(front_end, rate, warp)
    return extractor(np.ascontiguousarray(resample(samples, rate, target)), ends)


@lru_cache(maxsize=64)
def _extractor(front_end: FrontEnd, rate: int, warp: float) -> tuple[int, Extractor]:
    """The rate to analyse at and the extractor, kept because it costs more to set up than to run."""
    front_end = front_end.at_rate(rate)
    assert front_end.rate is not None
    if isinstance(front_end, EncoderFrontEnd):
        from hmmkit.frontend.encoder.extractor import EncoderExtractor

        return front_end.rate, EncoderExtractor(front_end, warp)
    assert isinstance(front_end, CepstralFrontEnd)
    return front_end.rate, CepstralExtractor(front_end, warp)
