"""An inverted channel does not cancel the speech, and any other audio is the plain mean of its channels."""

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.downmix import Downmix

RATE = 8000


def voice(seed, seconds=3):
    """Noise with one resonance, near 500 Hz, in bursts."""
    noise = np.random.default_rng(seed).standard_normal(seconds * RATE)
    bursts = np.sin(np.arange(len(noise)) * 7 / RATE + seed) ** 2
    return (0.01 * bursts * lfilter([1], [1, -1.8, 0.95], noise)).astype(np.float32)


def hiss(seed, level=0.003, seconds=3):
    return np.random.default_rng(seed).normal(0, level, seconds * RATE).astype(np.float32)


ONE, OTHER = voice(1), voice(2)


@pytest.fixture(params=[160, 5000, 1 << 20], ids=["live", "piped", "file"])
def mixed(request):
    def mix(*channels):
        mono, samples, step = Downmix(RATE), np.stack(channels, axis=1), request.param
        return np.concatenate([mono(samples[at : at + step]) for at in range(0, len(samples), step)])

    return mix


@pytest.mark.parametrize(
    ("gains", "gain"),
    [
        ((1, -1), 1),
        ((1, -0.5), 0.75),
        ((0.2, -1), 0.6),
        ((-1, 1, 1), 1),
        ((1, -1, 1, -1), 1),
        ((0, 1, 0, 0, -1, 1), 0.5),
    ],
)
def test_inverted_channels_give_the_mono_result(mixed, gains, gain):
    np.testing.assert_allclose(mixed(*(each * ONE for each in gains)), gain * ONE, atol=1e-6)


def test_noise_and_an_offset_hide_no_inversion(mixed):
    left, right = ONE + hiss(3) + 0.2, hiss(4) - ONE + 0.1
    np.testing.assert_array_equal(mixed(left, right), (left - right) / 2)


def test_an_inversion_holds_through_a_pause(mixed):
    said = np.r_[ONE, 0 * ONE, OTHER]
    left, right = said + hiss(3, seconds=9), hiss(4, seconds=9) - said
    np.testing.assert_array_equal(mixed(left, right), (left - right) / 2)


def test_only_the_inverted_part_of_an_edited_recording_is_put_right(mixed):
    pause = np.zeros(RATE, np.float32)
    left, right = (np.r_[ONE, pause, sign * OTHER, pause, ONE / 8] for sign in (1, -1))
    np.testing.assert_array_equal(mixed(left, right), left)


@pytest.mark.parametrize(
    "right",
    [OTHER, ONE, 0 * ONE, hiss(3), -0.01 * ONE, np.r_[np.zeros(8, np.float32), ONE[:-8]]],
    ids=["speaker", "same", "silent", "noise", "crosstalk", "half a period late"],
)
def test_ordinary_stereo_is_averaged(mixed, right):
    np.testing.assert_array_equal(mixed(ONE, right), (ONE + right) / 2)


@pytest.mark.parametrize(("suffix", "seconds"), [("wav", 150), ("flac", 3), ("mp3", 3), ("ogg", 3)])
def test_files_and_their_segments(tmp_path, suffix, seconds):
    said, path = voice(1, seconds), tmp_path / f"inverted.{suffix}"
    soundfile.write(path, np.c_[said, -said], RATE)
    for times, part in (({}, said), ({"start": 1.5, "end": 1.6}, said[12000:12800])):
        assert np.std(read_audio(path, **times)[0] - part) < 0.2 * np.std(part)
    assert np.std(read_audio(path, channel=2)[0] + said) < 0.2 * np.std(said)
