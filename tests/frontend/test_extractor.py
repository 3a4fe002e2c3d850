import tracemalloc

import numpy as np
import pytest
import python_speech_features as psf
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from hmmkit.data.config import shipped_configs
from hmmkit.errors import InputError
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.settings import FrontEnd

OWN = sorted(set(shipped_configs()) - {"psf-mfcc"})


def vowel(rate, seconds=0.5, formants=(600, 1400)):
    """Noise through resonances, swelling and fading."""
    sound = np.random.default_rng(0).standard_normal(round(rate * seconds))
    for formant in formants:
        sound = lfilter([1], [1, -1.9 * np.cos(2 * np.pi * formant / rate), 0.95**2], sound)
    sound *= np.hanning(len(sound)) ** 2 + 0.01
    return (0.4 * sound / np.abs(sound).max()).astype(np.float32)


def plain_statics(samples, f):
    """The textbook's steps in float64: statics [T, width] and log energies [T]."""
    length, shift = int(f.window * f.rate + 1e-6), int(f.shift * f.rate + 1e-6)
    frames = 32768 * np.lib.stride_tricks.sliding_window_view(samples.astype(float), length)[::shift]
    frames = frames - frames.mean(axis=1, keepdims=True)
    energy = np.log((frames**2).sum(axis=1))
    frames = (frames - f.preemphasis * np.c_[frames[:, 0], frames[:, :-1]]) * np.hamming(length)
    n = np.arange(1, f.cepstra + 1)
    lifter = 1 + f.lifter / 2 * np.sin(np.pi * n / f.lifter)
    floor_db = np.inf if f.spectral_floor is None else f.spectral_floor
    if f.kind == "lpcc":
        lags = np.array([np.correlate(x, x, "full")[length - 1 :][: f.lpc_order + 1] for x in frames])
        lags[:, 0] += lags[:, 0].max() * 10 ** (-floor_db / 10)
        inverses = [np.r_[1, -solve_toeplitz(r[:-1], r[1:])] for r in lags]
        statics, c0 = np.fft.irfft(-2 * np.log(np.abs(np.fft.rfft(inverses, 8192))))[:, n] * lifter, None
    else:
        size = 2 ** int(np.ceil(np.log2(length)))
        power = np.abs(np.fft.rfft(frames, size)) ** 2
        if f.kind == "smoothed":
            kept = np.minimum(np.arange(size), size - np.arange(size)) <= round(f.smoothing * f.rate)
            power = np.exp(np.fft.rfft(np.fft.irfft(np.log(power)) * kept).real)
        high, hertz = f.high_frequency or f.rate / 2, np.fft.rfftfreq(size, 1 / f.rate)
        corners = np.linspace(psf.hz2mel(f.low_frequency), psf.hz2mel(high), f.bands + 2)
        filters = np.array(
            [np.interp(psf.hz2mel(hertz), corners[b : b + 3], [0, 1, 0]) for b in range(f.bands)]
        )
        filters *= (hertz > f.low_frequency + hertz[1] / 2) & (hertz <= high - hertz[1] / 2)
        exponent = 1 if f.spectrum == "power" else 0.5
        bands = power**exponent @ filters.T
        statics = np.log(np.maximum(bands + bands.max() * 10 ** (-floor_db * exponent / 10), 1))
        c0 = statics.sum(axis=1) * np.sqrt(2 / f.bands)
        if f.kind == "mfcc":
            cosines = np.cos(np.pi * np.outer(np.arange(f.bands) + 0.5, n) / f.bands)
            statics = statics @ cosines * np.sqrt(2 / f.bands) * lifter
    energies = {"none": [], "log": [energy], "c0": [c0], "both": [c0, energy]}[f.energy]
    return np.column_stack([statics, *energies]), energy


def plain_features(samples, f):
    statics, energy = plain_statics(samples, f)
    if f.energy_floor is not None:
        # A decibel adds so much to log energy; c0 sums the bands' log magnitudes.
        decibel = np.log(10) / 10 * (np.sqrt(2 * f.bands) / 2 if f.energy == "c0" else 1)
        relative = statics[:, -1] - statics[:, -1].max()
        statics[:, -1] = f.energy_scale * np.maximum(relative, -f.energy_floor * decibel)
    blocks = {"static": statics}
    for delta in f.deltas:
        padded = np.pad(blocks[delta.of], ((delta.span, delta.span), (0, 0)), "edge")
        difference = (padded[2 * delta.span :] - padded[: -2 * delta.span]) / (2 * delta.span)
        blocks[delta.name] = (
            psf.delta(blocks[delta.of], delta.span) if delta.method == "regression" else difference
        )
    features, width = np.hstack(list(blocks.values())), statics.shape[1]
    loud = features[energy >= energy.max() - (f.loud_range or np.inf) / 10 * np.log(10)]
    count = {"none": 0, "mean": width, "mean-variance": features.shape[1]}[f.normalise]
    for column in set(range(count)) - {width - 1 if f.energy_floor is not None else None}:
        features[:, column] -= (f.mean_share if f.normalise == "mean" else 1) * loud[:, column].mean()
        features[:, column] /= loud[:, column].std() if f.normalise == "mean-variance" else 1
    if not f.static_energy:
        features = np.delete(features, width - 1, axis=1)
    return np.array([features[t : t + f.average].mean(axis=0) for t in range(0, len(features), f.average)])


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        *[(name, []) for name in OWN if name != "map38"],
        ("map38", ["low_frequency=0", "high_frequency=none"]),
        ("mfcc", ["rate=44100"]),  # a window of more than 1024 samples
        ("mfcc", ["rate=8000", "window=0.001", "bands=2", "cepstra=1"]),
        ("mfcc", ["energy=c0", "energy_floor=none", "normalise=mean-variance", "loud_range=20"]),
        ("mfcc", ["spectral_floor=30", "spectrum=power", "low_frequency=300", "high_frequency=3400"]),
        ("fbank", ["spectral_floor=30", "loud_range=10", "average=3", 'deltas=[{name="d", span=60}]']),
        ("lpcc", ["spectral_floor=30", "window=0.032"]),
    ],
)
def test_the_kernel_equals_plain_numpy(name, overrides):
    front_end = load_front_end(name, overrides=["noise_floor=0", *overrides]).at_rate(16000)
    samples = vowel(front_end.rate)
    found, expected = extract(samples, front_end.rate, front_end), plain_features(samples, front_end)
    assert found.dtype == np.float32
    assert found.shape == expected.shape == (len(found), front_end.dimension)
    assert (np.abs(found - expected) <= 2e-3 * np.ptp(expected, axis=0)).all()


def test_psf_is_the_librarys_own_even_in_blocks():
    samples = vowel(8000, 20.5)
    statics = psf.mfcc(32768 * samples.astype(float), 8000)
    found = extract(samples, 8000, load_front_end("psf-mfcc"))
    np.testing.assert_allclose(found[:, :13], statics, atol=1e-4)
    np.testing.assert_allclose(found[:, 13:26], psf.delta(statics, 2), atol=1e-4)


@pytest.mark.parametrize("name", OWN)
def test_an_offset_changes_nothing(name):
    front_end, samples = load_front_end(name), vowel(16000)
    np.testing.assert_allclose(
        extract(samples + 0.2, 16000, front_end), extract(samples, 16000, front_end), atol=0.02
    )


@pytest.mark.parametrize("name", OWN)
def test_digital_zeros_look_like_the_faintest_noise(name):
    front_end = load_front_end(name, overrides=["normalise=none"]).at_rate(16000)
    padded = np.pad(vowel(front_end.rate), front_end.rate)
    noisy = padded + np.random.default_rng(1).normal(0, 0.3 / 32768, len(padded))
    zeros, faint = (extract(samples, front_end.rate, front_end)[:40] for samples in (padded, noisy))
    slack = np.where(np.arange(zeros.shape[1]) == 12, 2.5, 1)  # 3 dB of c0
    slack = {"sentences": slack, "alignment": 2 * slack}.get(name, 1)  # a power's logarithm is twice as large
    assert (np.abs(zeros - faint.mean(axis=0)) <= 2 * faint.std(axis=0) + slack).all()


@pytest.mark.parametrize("name", sorted(shipped_configs()))
@pytest.mark.parametrize("normalise", ["none", "mean-variance"])
def test_degenerate_signals_stay_finite(name, normalise):
    front_end = load_front_end(name, overrides=[f"normalise={normalise}", "noise_floor=0"])
    # In that one's short window the click makes one loud frame, whose variance is the floor.
    limit = 100_000 if (name, normalise) == ("alignment", "mean-variance") else 1000
    for samples in (
        np.zeros(2000),
        np.ones(2000),
        np.sin(np.arange(2000.0)),
        np.eye(1, 2000, 700)[0],
        np.ones(530),
    ):
        assert np.abs(extract(samples, 16000, front_end)).max() < limit
    assert extract(np.zeros(50), 16000, front_end).shape == (0, front_end.dimension)


@pytest.mark.parametrize("energy", ["log", "c0"])
def test_relative_energy_ignores_level_and_stops_at_its_floor(energy):
    overrides = [f"energy={energy}", "energy_floor=20", "normalise=none", "noise_floor=0"]
    front_end, samples = load_front_end("mfcc", overrides=overrides), vowel(8000)
    found = extract(samples, 8000, front_end)
    np.testing.assert_allclose(extract(samples / 2, 8000, front_end), found, atol=1e-3)
    absolute = load_front_end("mfcc", overrides=[*overrides, "energy_floor=none"])
    twenty_db = (extract(samples, 8000, absolute) - extract(samples / 10, 8000, absolute))[24, 12]
    assert (found[:, 12].min(), found[:, 12].max()) == pytest.approx((-twenty_db, 0), abs=1e-3)


def test_silence_does_not_move_the_mean_of_loud_frames():
    front_end, samples = load_front_end("mfcc", overrides=["loud_range=25"]), vowel(8000)
    alone = extract(samples, 8000, front_end)
    padded = extract(np.pad(samples, 16000), 8000, front_end)[200 : 200 + len(alone)]
    np.testing.assert_allclose(padded[:, :13], alone[:, :13], atol=1e-3)


@pytest.mark.parametrize("name", ["mfcc", "lpcc", "psf-mfcc"])
def test_a_warp_moves_formants_by_its_factor(name):
    front_end = load_front_end(name, overrides=["normalise=none"])

    def spectrum(formants, warp):
        return extract(vowel(8000, 2, formants), 8000, front_end, warp=warp)[:, 1:12].mean(axis=0)

    shorter = spectrum((690, 1610), 1)
    before, after = (np.linalg.norm(spectrum((600, 1400), warp) - shorter) for warp in (1, 1.15))
    assert after < 0.4 * before


def test_lpc_ignores_what_is_outside_its_band():
    front_end = load_front_end("lpcc", overrides=["high_frequency=3000", "energy=none", "energy_floor=none"])
    samples = vowel(16000)
    whistle = samples + np.float32(0.002) * np.hanning(8000) ** 2 * np.sin(2.5 * np.arange(8000))
    assert np.abs(extract(whistle, 16000, front_end) - extract(samples, 16000, front_end)).max() < 0.05


def test_a_long_recording_is_never_held_as_windows():
    samples = np.tile(vowel(8000), 600)
    tracemalloc.start()
    features = extract(samples, 8000, load_front_end("mfcc"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * features.nbytes
    np.testing.assert_array_equal(features[29850:29900], features[50:100])


def test_external_features_cannot_come_from_audio():
    with pytest.raises(InputError, match="cannot read audio"):
        extract(vowel(8000), 8000, FrontEnd.external(39))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mfcc", []),
        ("sentences", ["normalise=mean-variance"]),
        ("map38", []),
        ("lpcc", ["average=3"]),
        ("fbank", []),
    ],
)
def test_a_long_recording_has_the_features_that_it_would_have_at_once(monkeypatch, name, settings):
    rng = np.random.default_rng(0)
    samples = (rng.normal(size=20_011) * rng.uniform(0, 0.2, 20_011).round(1)).astype(np.float32)
    front_end = load_front_end(name, overrides=settings)
    whole = extract(samples, 8000, front_end)
    monkeypatch.setattr("hmmkit.frontend.cepstra._BLOCK_FRAMES", 24)
    np.testing.assert_allclose(extract(samples, 8000, front_end), whole, atol=1e-5)
