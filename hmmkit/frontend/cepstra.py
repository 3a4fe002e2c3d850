"""The cepstral extractor (MFCC, filter bank, LPC cepstra, PLP): the tables that its kernels run on.

Every kind takes one route: frames, power spectrum, a matrix (mel filters, or the cosines that give
autocorrelations), a non-linear step (logarithm, or the LPC recursions), and another matrix (DCT and lifter).
PLP has both of the first matrices: it takes the autocorrelations of its compressed mel bands.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hmmkit.data.scratch import row_blocks, scratch_array
from hmmkit.frontend._analysis import Analyser, Assembler, plain_wav_features
from hmmkit.frontend.psf import psf_statics
from hmmkit.frontend.settings import CepstralFrontEnd, Delta

_BLOCK_FRAMES = 8192  # of a long recording, analysed at a time
NEPERS_PER_DECIBEL = math.log(10) / 10  # of energy


@dataclass(frozen=True, kw_only=True)
class Tables:
    """How samples become statics. Amplitudes are in steps of 16-bit audio, and K is fft_size / 2 + 1."""

    shift: int
    fft_size: int
    remove_dc: bool
    preemphasis: float
    taper: np.ndarray  # [window]
    noise: np.ndarray  # [K], added to the power spectrum
    to_cepstrum: np.ndarray  # [Q, K] and
    to_spectrum: np.ndarray  # [K, Q] smooth the log spectrum, unless Q is 0
    magnitude: bool
    lpc: bool
    filters: np.ndarray  # [bands or lags, K]
    loudness: np.ndarray  # [bands], PLP's weights, and
    compression: float  # the power to which it then raises the bands
    band_lags: np.ndarray  # [lags, bands]; only PLP has rows
    spectral_floor: float  # the share of the utterance's peak that is added to each band, or to lag 0
    projection: np.ndarray  # [outputs, bands or LPC cepstra]; PLP's log gain follows its cepstra
    log_energy: bool  # whether it follows the outputs
    raw_energy: bool
    energy_noise: float


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How statics become feature vectors. A column of -1 is none."""

    width: int
    energy_column: int
    relative_energy: bool
    energy_range: float  # below the peak, in the column's own units
    energy_scale: float
    energy_peak: float
    delta_sources: list[int]  # block 0 is the statics
    delta_weights: list[list[float]]
    remove_mean: bool
    unit_variance: bool
    spared_column: int  # from normalisation
    loud_range: float  # in log energy
    mean_share: float
    dropped_column: int
    average: int


class CepstralExtractor:
    """An `Extractor` of two kernels: samples to statics, and statics to feature vectors."""

    def __init__(self, front_end: CepstralFrontEnd, warp: float) -> None:
        self._front_end, self._assemble = front_end, Assembler(layout(front_end))
        self._analyse: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
        if front_end.kind == "psf":
            self._analyse = partial(psf_statics, front_end=front_end, warp=warp)
        else:
            self._analyse = Analyser(tables(front_end, warp))

    def __call__(
        self, samples: np.ndarray, ends: tuple[bool, bool] = (True, True)
    ) -> tuple[np.ndarray, np.ndarray]:
        front_end = self._front_end
        is_long = len(samples) > 4 * _BLOCK_FRAMES * front_end.samples_in(front_end.shift)
        if is_long and front_end.kind != "psf":
            statics, log_energy = self._analysed_in_blocks(samples)
            return _assembled_by_column(layout(front_end), statics, log_energy), log_energy
        statics, log_energy = self._analyse(samples)
        return self._assemble(statics, log_energy), log_energy

    def of_plain_wavs(self, paths: Sequence[bytes]) -> list[np.ndarray | None]:
        """The features of each file that is a short, plain WAV at the front end's rate, or else None."""
        if not isinstance(self._analyse, Analyser) or self._front_end.rate is None:
            return [None] * len(paths)
        return plain_wav_features(paths, self._front_end.rate, self._analyse, self._assemble)

    def _analysed_in_blocks(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a long recording, whose arrays are in temporary files."""
        front_end = self._front_end
        window, shift = front_end.samples_in(front_end.window), front_end.samples_in(front_end.shift)
        count = (len(samples) - window) // shift + 1
        statics, log_energy = scratch_array(count, front_end.block_width), np.empty(count, np.float32)
        for block in row_blocks(statics, samples, rows=_BLOCK_FRAMES):
            statics[block], log_energy[block] = self._analyse(
                samples[block.start * shift : (block.stop - 1) * shift + window]
            )
        return statics, log_energy


def _assembled_by_column(whole: Layout, statics: np.ndarray, log_energy: np.ndarray) -> np.ndarray:
    """No column bears on another, so a long recording needs memory for only one."""
    dropped = whole.dropped_column
    places = np.arange(whole.width * (1 + len(whole.delta_sources)))
    places = np.delete(places, dropped) if dropped >= 0 else places
    features = scratch_array(math.ceil(len(statics) / whole.average), len(places))
    for column in range(whole.width):
        special: dict[str, Any] = {
            name: 0 if getattr(whole, name) == column else -1
            for name in ("energy_column", "spared_column", "dropped_column")
        }
        own = np.concatenate([statics[block, column : column + 1].copy() for block in row_blocks(statics)])
        assembled = Assembler(replace(whole, width=1, **special))(own, log_energy)
        for block in row_blocks(features):
            features[block, places % whole.width == column] = assembled[block]
    return features


def mel(frequency: np.ndarray | float) -> np.ndarray:
    return 1127 * np.log1p(np.asarray(frequency) / 700)


def warped(frequencies: np.ndarray, low: float, high: float, warp: float) -> np.ndarray:
    """Piecewise-linear vocal tract warping: a slope of `warp` from `low`, then a line back to `high`."""
    knee = 0.85 * (high - low) / max(warp, 1)
    return np.interp(frequencies, [low, low + knee, high], [low, low + warp * knee, high])


def band_centres(front_end: CepstralFrontEnd, low: float, high: float) -> np.ndarray:
    """In Hz, between `low` and `high` and with them: equally spaced in mels, then moved by `band_warp`."""
    centres = 700 * np.expm1(np.linspace(mel(low), mel(high), front_end.bands + 2) / 1127)
    if front_end.band_warp == 1:
        return centres
    # Each cut-off lies midway between a knee and the frequency that the knee moves to.
    slope = 1 / front_end.band_warp
    knees = np.array([front_end.band_warp_low, front_end.band_warp_high]) * 2 / (1 + slope)
    return np.interp(centres, [low, *knees, high], [low, *(slope * knees), high])


def mel_filters(
    centres: np.ndarray, size: int, rate: float, low: float, high: float, warp: float
) -> np.ndarray:
    """Triangles on the mel scale, [bands, K]. As in HTK, the bins nearest the limits are left out."""
    bins, numbers = np.arange(size // 2 + 1), np.arange(len(centres))
    places = np.interp(mel(warped(bins * rate / size, low, high, warp)), mel(centres), numbers)
    distance = np.abs(places - numbers[1:-1, None])
    inside = (bins >= int(low * size / rate + 1.5)) & (bins <= int(high * size / rate - 0.5))
    return np.maximum(1 - distance, 0) * inside


def lag_cosines(order: int, size: int, rate: float, low: float, high: float, warp: float) -> np.ndarray:
    """The matrix [order + 1, K] from a power spectrum to its autocorrelation.

    The band is stretched over 0 to π (Makhoul's selective linear prediction).
    """

    def angle(bins: np.ndarray) -> np.ndarray:
        return np.pi * (warped(bins * rate / size, low, high, warp) - low) / (high - low)

    bins = np.arange(size // 2 + 1)
    widths = (angle(bins + 0.5) - angle(bins - 0.5)) / np.pi
    return np.cos(np.arange(order + 1)[:, None] * angle(bins)) * widths


def equal_loudness(frequencies: np.ndarray) -> np.ndarray:
    """Hermansky's approximation to the ear's sensitivity at 40 dB."""
    squares = frequencies**2
    return (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)


def band_cosines(lags: int, count: int) -> np.ndarray:
    """The matrix [lags, count] from bands to their autocorrelation. The end bands stand for 0 and π too."""
    cosines = np.cos(np.outer(np.arange(lags), np.linspace(0, np.pi, count + 2))) / (count + 1)
    cosines[:, [1, -2]] += cosines[:, [0, -1]] / 2
    return cosines[:, 1:-1]


def dct(orders: np.ndarray, count: int) -> np.ndarray:
    """c_i = sqrt(2 / N) Σ_j m_j cos(π i (j − ½) / N), as a matrix [orders, N]."""
    return math.sqrt(2 / count) * np.cos(np.pi * orders[:, None] * (np.arange(count) + 0.5) / count)


def lifter(orders: np.ndarray, length: int) -> np.ndarray:
    """The raised sine 1 + (L / 2) sin(π n / L)."""
    return 1 + length / 2 * np.sin(np.pi * orders / max(length, 1))


def delta_weights(delta: Delta) -> list[float]:
    """The weight of x[t + k] − x[t − k] for k from 1 to the span."""
    if delta.method == "difference":
        return [0.0] * (delta.span - 1) + [1 / (2 * delta.span)]
    steps = range(1, delta.span + 1)
    return [k / (2 * sum(step**2 for step in steps)) for k in steps]


def tables(front_end: CepstralFrontEnd, warp: float) -> Tables:
    """The tables of a front end whose rate is settled."""
    assert front_end.rate is not None
    rate, lpc = float(front_end.rate), front_end.kind == "lpcc"
    window = front_end.taper_of(front_end.samples_in(front_end.window))
    # Autocorrelations need room for their lags, or they would wrap round.
    size = 1 << (len(window) + lpc * front_end.lpc_order - 1).bit_length() + front_end.double_fft
    if front_end.htk_period:  # HTK lays out its filters for a sample period cut to a whole 100 ns
        rate = 1e7 / (10**7 // front_end.rate)
    band = (size, rate, front_end.low_frequency, min(front_end.high_frequency or rate, rate / 2), warp)
    centres = band_centres(front_end, *band[2:4])
    angles = np.linspace(0, np.pi, size // 2 + 1)
    emphasis = np.abs(1 - front_end.preemphasis * np.exp(1j * angles)) ** 2
    noise = front_end.noise_floor**2 * (window @ window) * emphasis
    quefrencies = np.arange(min(front_end.samples_in(front_end.smoothing) + 1, size // 2))
    cosines = np.cos(np.outer(quefrencies if front_end.kind == "smoothed" else [], angles))
    magnitude = front_end.spectrum == "magnitude" and not lpc
    floor = math.inf if front_end.spectral_floor is None else front_end.spectral_floor
    return Tables(
        shift=front_end.samples_in(front_end.shift),
        fft_size=size,
        remove_dc=front_end.remove_dc,
        preemphasis=front_end.preemphasis,
        taper=window,
        noise=noise,
        to_cepstrum=cosines * np.r_[1, np.full(size // 2 - 1, 2), 1] / size,
        to_spectrum=np.vstack([cosines[:1], 2 * cosines[1:]]).T,
        magnitude=magnitude,
        lpc=lpc,
        filters=lag_cosines(front_end.lpc_order, *band) if lpc else mel_filters(centres, *band),
        loudness=equal_loudness(centres[1:-1]),
        compression=front_end.compression,
        band_lags=band_cosines(front_end.lpc_order + 1 if front_end.kind == "plp" else 0, front_end.bands),
        spectral_floor=10 ** (-floor / (20 if magnitude else 10)),
        projection=_projection(front_end),
        log_energy=front_end.energy in ("log", "both"),
        raw_energy=front_end.raw_energy,
        energy_noise=front_end.noise_floor**2 * len(window) if front_end.raw_energy else noise.mean(),
    )


def _projection(front_end: CepstralFrontEnd) -> np.ndarray:
    orders = np.arange(1, front_end.cepstra + 1)
    if front_end.kind == "lpcc":
        return np.diag(lifter(orders, front_end.lifter))
    c0 = dct(np.zeros(1), front_end.bands)
    if front_end.kind == "plp":
        rows, c0 = np.vsplit(np.diag([*lifter(orders, front_end.lifter), 1]), [-1])
    elif front_end.kind == "mfcc":
        rows = dct(orders, front_end.bands) * lifter(orders, front_end.lifter)[:, None]
    else:
        rows = np.eye(front_end.bands)
    return front_end.cepstral_scale * (np.vstack([rows, c0]) if front_end.energy in ("c0", "both") else rows)


def layout(front_end: CepstralFrontEnd) -> Layout:
    energy = -1 if front_end.energy_column is None else front_end.energy_column
    relative = front_end.energy_floor is not None
    blocks = ["static", *(delta.name for delta in front_end.deltas)]
    loud_range = math.inf if front_end.loud_range is None else front_end.loud_range
    return Layout(
        width=front_end.block_width,
        energy_column=energy,
        relative_energy=relative,
        energy_range=(front_end.energy_floor or 0) * _energy_per_decibel(front_end),
        energy_scale=front_end.energy_scale,
        energy_peak=front_end.energy_peak,
        delta_sources=[blocks.index(delta.of) for delta in front_end.deltas],
        delta_weights=[delta_weights(delta) for delta in front_end.deltas],
        remove_mean=front_end.normalise != "none",
        unit_variance=front_end.normalise == "mean-variance",
        spared_column=energy if relative or not front_end.normalise_energy else -1,
        loud_range=loud_range * NEPERS_PER_DECIBEL,
        mean_share=front_end.mean_share if front_end.normalise == "mean" else 1.0,
        dropped_column=-1 if front_end.static_energy else energy,
        average=front_end.average,
    )


def _energy_per_decibel(front_end: CepstralFrontEnd) -> float:
    """How far a gain of 1 dB moves the energy column."""
    if front_end.energy != "c0":
        return NEPERS_PER_DECIBEL
    if front_end.kind == "psf":  # an orthonormal DCT of log powers
        return NEPERS_PER_DECIBEL * math.sqrt(front_end.bands)
    slope = front_end.compression if front_end.kind == "plp" else math.sqrt(2 * front_end.bands)
    exponent = 0.5 if front_end.spectrum == "magnitude" else 1
    return NEPERS_PER_DECIBEL * slope * front_end.cepstral_scale * exponent
