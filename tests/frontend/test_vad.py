import tracemalloc

import numpy as np
import pytest

from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.perturbation import add_noise, loud_power
from hmmkit.frontend.vad import VoiceActivityDetector

RATE = 8000


def stream(seconds, *bursts, noise=0.002):
    """Noise with a buzz from each (start, end)."""
    time = np.arange(round(seconds * RATE)) / RATE
    buzz = 0.2 * (time * 130 % 1 - 0.5) * sum((start <= time) & (time < end) for start, end in bursts)
    return (buzz + np.random.default_rng(0).normal(0, noise, len(time))).astype(np.float32)


def spans(samples, chunk=4000, **options):
    vad = VoiceActivityDetector(RATE, **options)
    found = [s for at in range(0, len(samples), chunk) for s in vad.feed(samples[at : at + chunk])]
    found += vad.finish()
    for speech in found:
        np.testing.assert_array_equal(
            speech.samples, samples[round(speech.start * RATE) : round(speech.end * RATE)]
        )
    assert vad.finish() == []
    return np.array([(speech.start, speech.end) for speech in found])


def test_neither_level_nor_offset_nor_chunks_move_the_cuts():
    samples = stream(3, (0.5, 0.9), (2, 2.3))
    found = spans(samples)
    np.testing.assert_allclose(found, [(0.35, 1.05), (1.85, 2.45)], atol=0.021)
    np.testing.assert_array_equal(spans(samples / 1024, chunk=37), found)
    np.testing.assert_array_equal(spans(samples + np.float32(0.3), chunk=10**6), found)


def test_a_closure_does_not_split_and_clicks_do_not_count():
    samples = stream(4, (1, 1.2), (1.37, 1.45))
    samples[[2000, 12500, 20000, 20900, 21800, 28000]] = 0.9
    np.testing.assert_allclose(spans(samples), [(0.85, 1.6)], atol=0.021)


def test_a_stream_may_open_and_close_with_speech():
    np.testing.assert_allclose(spans(stream(2, (0, 0.6), (1.6, 2))), [(0, 0.75), (1.45, 2)], atol=0.021)


def test_noise_after_digital_zeros_is_not_speech():
    samples = np.pad(stream(3, (1.5, 2)), 2 * RATE)
    np.testing.assert_allclose(spans(samples), [(3.35, 4.15)], atol=0.021)


def test_the_floor_follows_the_noise_up_and_down():
    quiet, loud = stream(3, (2, 2.4), noise=0.0005), stream(5, (4, 4.4), noise=0.005)
    found = spans(np.concatenate([quiet, loud, quiet]))
    np.testing.assert_allclose(found, [(1.85, 2.55), (6.85, 7.55), (9.85, 10.55)], atol=0.03)


def test_endless_speech_is_cut_and_memory_stays_flat():
    talk = stream(6, *[(0.5 + 0.3 * i, 0.65 + 0.3 * i) for i in range(15)])
    found = spans(talk, longest=2)
    assert len(found) == 3
    assert np.diff(found).max() < 2.02
    vad, noise = VoiceActivityDetector(RATE), stream(1)
    tracemalloc.start()
    for _ in range(8):
        vad.feed(noise)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * noise.nbytes


@pytest.mark.parametrize("snr", [None, 30, 15])
def test_real_digits_come_out_whole_and_promptly(data, snr):
    rng, parts, words = np.random.default_rng(2), [], []
    for path in rng.choice(sorted((data / "fsdd" / "recordings").glob("*.wav")), 25):
        samples = read_audio(path)[0]
        start = sum(map(len, parts))
        words.append((start, start + len(samples)))
        parts += [(samples - samples.mean()) * 0.05 / loud_power(samples, RATE) ** 0.5, np.zeros(5000)]
    clean = np.concatenate(parts, dtype=np.float32)
    heard, vad = clean if snr is None else add_noise(clean, RATE, rng, snr), VoiceActivityDetector(RATE)
    found = [(s, at + 80) for at in range(0, len(heard), 80) for s in vad.feed(heard[at : at + 80])]
    for (start, end), (speech, given_at) in zip(words, found, strict=True):
        kept = clean[round(speech.start * RATE) : round(speech.end * RATE)]
        assert kept @ kept == pytest.approx(clean[start:end] @ clean[start:end], rel=0.05)
        assert given_at - end <= 0.25 * RATE
