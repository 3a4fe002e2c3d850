import numpy as np
import pytest

from hmmkit.frontend.background import add_background
from hmmkit.frontend.perturbation import loud_power


@pytest.mark.parametrize("rate", [1000, 16000])
def test_every_kind_is_added_at_the_asked_level(rate):
    speech = (0.2 * np.sin(np.arange(rate) * 0.3)).astype(np.float32)
    for seed in range(20):
        noisy = add_background(speech, rate, np.random.default_rng(seed), 7.0)
        assert noisy.dtype == np.float32
        assert 10 * np.log10(loud_power(speech, rate) / np.mean((noisy - speech) ** 2)) == pytest.approx(
            7, abs=0.01
        )


@pytest.mark.parametrize("length", [0, 1, 5, 400])
def test_digital_silence_stays_so(length):
    for seed in range(8):
        noisy = add_background(np.zeros(length, np.float32), 8000, np.random.default_rng(seed), 7.0)
        assert noisy.tolist() == [0] * length
