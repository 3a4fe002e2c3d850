"""Statics by python_speech_features, for results that compare with work that used it."""

import math

import numpy as np

from hmmkit.frontend.audio import resample
from hmmkit.frontend.settings import CepstralFrontEnd

_BLOCK = 2000  # frames a call: the library holds several float64 copies of every window


def psf_statics(
    samples: np.ndarray, *, front_end: CepstralFrontEnd, warp: float
) -> tuple[np.ndarray, np.ndarray]:
    """Statics [T, width] with the energy first, and log energies [T], of samples at the front end's rate."""
    from python_speech_features import mfcc

    assert front_end.rate is not None
    rate = front_end.rate
    samples = resample(samples, rate * warp, rate)  # the library cannot warp its filters
    window = math.floor(front_end.window * rate + 0.5)
    shift = max(1, math.floor(front_end.shift * rate / warp + 0.5))
    if len(samples) < window:
        return np.empty((0, front_end.block_width), np.float32), np.empty(0, np.float32)
    offset = samples.mean(dtype=np.float64) if front_end.remove_dc else 0.0
    frames = 1 + math.ceil((len(samples) - window) / shift)
    rng = np.random.default_rng(0)
    blocks = []
    for first in range(0, frames, _BLOCK):
        count, start = min(_BLOCK, frames - first), first * shift
        length = (count - 1) * shift + window
        signal = (samples[max(start - 1, 0) : start + length].astype(np.float64) - offset) * 32768
        signal += front_end.noise_floor * rng.standard_normal(len(signal))
        signal = np.r_[signal[: start == 0], signal[1:] - front_end.preemphasis * signal[:-1]]
        blocks.append(
            mfcc(
                np.pad(signal, (0, length - len(signal))),
                rate,
                winlen=window / rate,
                winstep=shift / rate,
                numcep=front_end.cepstra + 1,
                nfilt=front_end.bands,
                nfft=max(512, 1 << (window - 1).bit_length()),
                lowfreq=front_end.low_frequency,
                highfreq=front_end.top_frequency,
                preemph=0,
                ceplifter=front_end.lifter,
                appendEnergy=front_end.energy != "c0",
                winfunc=front_end.taper_of,
            )
        )
    statics = np.concatenate(blocks, dtype=np.float32)
    log_energy = statics[:, 0] / np.float32(math.sqrt(front_end.bands) if front_end.energy == "c0" else 1)
    return np.ascontiguousarray(statics[:, int(front_end.energy == "none") :]), log_energy
