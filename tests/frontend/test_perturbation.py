import numpy as np
import pytest

from hmmkit.frontend import perturbation

TONE = (0.3 * np.sin(2 * np.pi * 500 * np.arange(8000) / 8000)).astype(np.float32)
IMPULSE = np.eye(1, 8000, 1000, np.float32)[0]


def test_speed_shortens_and_raises():
    faster = perturbation.change_speed(TONE, 8000, 1.25)
    assert len(faster) == 6400
    assert np.abs(np.fft.rfft(faster, 8000)).argmax() == 625


def test_noise_is_measured_against_the_loud_part():
    clean = perturbation.pad(TONE, 8000, 3, 7)
    noisy = perturbation.add_noise(clean, 8000, np.random.default_rng(0), 15)
    assert (noisy.dtype, len(noisy)) == (np.float32, 88000)
    assert 10 * np.log10(TONE.var() / np.mean((noisy - clean) ** 2)) == pytest.approx(15, abs=0.01)


def test_a_channel_has_its_strength_and_no_delay():
    rng = np.random.default_rng(0)
    responses = np.array([perturbation.random_channel(IMPULSE, 8000, rng, 4) for _ in range(100)])
    assert (responses.argmax(axis=1) == 1000).all()
    assert np.std(20 * np.log10(np.abs(np.fft.rfft(responses)))) == pytest.approx(4, rel=0.2)
    long = np.tile(TONE, 20)  # several blocks of the convolution
    np.testing.assert_allclose(perturbation.random_channel(long, 8000, rng, 0), long, atol=1e-5)


def test_echoes_have_their_level_and_decay():
    power = perturbation.reverberate(IMPULSE, 8000, np.random.default_rng(0), 0.6, 10)[1000:] ** 2
    assert power[0] / power[1:].sum() == pytest.approx(10, rel=1e-3)
    assert 10 * np.log10(power[100:900].sum() / power[2500:3300].sum()) == pytest.approx(30, abs=1.5)
