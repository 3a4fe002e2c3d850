import numpy as np
import pytest

from hmmkit.frontend.word_span import speech_span


def word_in(noise, rate=16000, start=0.3, end=0.7):
    times = np.arange(rate) / rate
    return np.where((start <= times) & (times < end), 0.2 * np.sin(2 * np.pi * 700 * times), 0) + noise


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize("noise", [0, 0.001, 0.05])
def test_the_word_is_found_at_any_rate_and_in_noise(rate, noise):
    samples = word_in(noise * np.random.default_rng(0).normal(size=rate), rate)
    assert speech_span(samples, rate) == pytest.approx((0.3, 0.7), abs=0.03)


def test_loud_rumble_and_a_far_click_are_left_out():
    samples = word_in(0.3 * np.sin(2 * np.pi * 120 * np.arange(16000) / 16000))
    samples[15000:15020] += 0.5
    assert speech_span(samples, 16000) == pytest.approx((0.3, 0.7), abs=0.03)


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("length", [10, 16000])
def test_background_alone_has_no_word(level, length):
    assert speech_span(level * np.random.default_rng(0).normal(size=length), 16000) is None


def test_a_recording_that_stops_at_the_onset_has_no_word():
    samples = word_in(0.01 * np.random.default_rng(0).normal(size=16000), start=0.38)
    samples[6400:] = 0
    assert speech_span(samples, 16000) is None
