import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import hmmkit
from hmmkit.frontend.audio import resample
from hmmkit.frontend.encoder._activations import gelu, layer_norm, softmax
from hmmkit.frontend.encoder.extractor import windows
from tests.tiny_whisper import chirp, write_encoder


@pytest.fixture(scope="module")
def front_end(tmp_path_factory):
    return hmmkit.load_front_end(write_encoder(tmp_path_factory.mktemp("encoder")))


@pytest.mark.parametrize("width", [1, 7, 8, 21])
def test_softmax(width):
    rows = np.random.default_rng(width).normal(0, 40, (5, width)).astype(np.float32)
    expected = special.softmax(rows.astype(float), axis=1)
    softmax(rows)
    assert rows == pytest.approx(expected, abs=1e-6)


def test_gelu_and_layer_norm():
    rows, (gain, bias) = (
        np.linspace(-12, 12, 160, dtype="f4").reshape(10, 16),
        np.float32([range(16)] * 2) / 9,
    )
    centred = rows - rows.mean(axis=1, keepdims=True)
    expected = centred / np.sqrt(centred.var(axis=1, keepdims=True) + 1e-5) * gain + bias
    assert layer_norm(rows, gain, bias) == pytest.approx(expected, abs=1e-4)
    expected = (rows + bias) * special.ndtr(rows + bias)
    gelu(rows, bias)
    assert rows == pytest.approx(expected, abs=2e-6)


@given(st.integers(1, 5000), st.integers(50, 1000))
def test_windows_fit_overlap_and_cover_each_frame_once(count, longest):
    found = list(windows(count, longest))
    assert [frame for _, kept in found for frame in kept] == list(range(count))
    for window, kept in found:
        assert len(window) <= longest and window.start < kept.start and kept.stop < window.stop


@pytest.mark.parametrize("length", [0, 1, 319, 320, 700, 16000, 16000 * 12])
def test_digital_silence_and_any_length(front_end, length):
    frames = hmmkit.extract(np.zeros(length, np.float32), 16000, front_end)
    assert frames.shape == (length // 320, 33) and np.isfinite(frames).all()


def test_level_offset_and_rate_change_no_frame(front_end):
    samples = chirp()
    frames = hmmkit.extract(samples, 16000, front_end)
    assert hmmkit.extract(samples / 100 + 0.01, 16000, front_end) == pytest.approx(frames, abs=0.02)
    assert hmmkit.extract(resample(samples, 16000, 44100), 44100, front_end) == pytest.approx(frames, abs=0.1)


def test_frames_keep_their_time_through_every_window(front_end):
    samples, starts = np.zeros(16000 * 20, np.float32), [0, 199, 200, 555, 990]
    for start in starts:
        samples[start * 320 : (start + 1) * 320] = chirp(0.02)
    frames = hmmkit.extract(samples, 16000, front_end)
    assert np.flatnonzero(frames[:, -1] > -1).tolist() == starts
    distance = np.linalg.norm(frames[:, :-1] - np.median(frames[:, :-1], axis=0), axis=1)
    assert sorted(np.argsort(-distance)[:5].tolist()) == starts


def test_working_memory_does_not_grow_with_length(front_end):
    def beyond_the_result(minutes):
        samples = np.tile(chirp(1), 60 * minutes)
        tracemalloc.start()
        frames = hmmkit.extract(samples, 16000, front_end)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - frames.nbytes

    assert beyond_the_result(8) < 1.2 * beyond_the_result(2)
