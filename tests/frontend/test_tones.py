import numpy as np
import pytest
from scipy.signal import lfilter

from hmmkit import Spotter, load_model
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.tones import is_tone
from tests import toy

RATE = 8000
TIME = np.arange(RATE // 2) / RATE


def sine(frequency, seconds=0.5):
    return np.sin(2 * np.pi * frequency * TIME[: round(seconds * RATE)])


def plucked(period):
    """By Karplus and Strong's method."""
    pluck = np.pad(np.random.default_rng(0).uniform(-1, 1, period), (0, RATE))
    return lfilter([1], np.r_[1, np.zeros(period - 1), -0.498, -0.498], pluck)


def heard(sound):
    sound = np.pad(0.3 * sound, 1200)
    return sound + np.random.default_rng(0).normal(0, 0.002, len(sound))


VOWEL = lfilter([1], [1, -1.6, 0.9], np.diff(np.floor(120 * TIME - 8 * TIME**2)))  # its pitch falls by 8 Hz
TONES = {
    "beep": sine(1000),
    "short beep": sine(2500, 0.06),
    "square": np.sign(sine(440)),
    "telephone key": sine(697, 0.2) + sine(1336, 0.2),
    "three beeps": np.tile(np.pad(sine(2000, 0.15), 400), 3),
    "tune": np.r_[sine(660, 0.2), sine(523, 0.2), sine(392, 0.2)],
    "low string": plucked(72),
    "high string": plucked(18),
}


@pytest.mark.parametrize("name", TONES)
def test_tones(name):
    assert is_tone(heard(TONES[name]), RATE)


def test_other_sounds():
    assert not is_tone(heard(VOWEL), RATE)
    assert not is_tone(heard(np.r_[sine(1000), sine(1000), 0.5 * VOWEL[:2000]]), RATE)
    assert not is_tone(np.zeros(RATE), RATE) and not is_tone(sine(1000, 0.01), RATE)


def test_only_what_follows_the_start_is_judged():
    samples = heard(np.r_[VOWEL, np.zeros(2000), sine(1000)])
    assert is_tone(samples, RATE, 0.8) and not is_tone(samples, RATE)


@pytest.mark.parametrize("files", ["fsdd/recordings/*_0.wav", "korean-digits/*/*_0.wav"])
def test_real_words_are_not_tones(data, files):
    words = {path: read_audio(path) for path in sorted(data.glob(files))}
    assert words and [name for name, (x, rate) in words.items() if is_tone(np.pad(x, 1200), rate)] == []


def test_a_stream_gives_nothing_for_a_beep(run, tmp_path, monkeypatch):
    run("featurize", toy.tune_corpus(tmp_path, sorted(toy.TUNES) * 3), "-o", tmp_path / "a.feats")
    run("init-linear", tmp_path / "a.feats", "--states", 3, "-o", model := tmp_path / "0.hmm")
    word = toy.tune(np.random.default_rng(1), ["rise"], pause=0.6)
    beeps = [np.pad(0.3 * sine(pitch), 4000) for pitch in toy.TUNES["fall"]]
    samples = np.concatenate([word, *beeps, word])
    samples += np.random.default_rng(0).normal(0, 0.003, len(samples))
    raw = (samples * 32767).astype("<i2").tobytes()
    assert run("decode", model, "--stream", input=raw).stdout.split()[1::2] == ["rise", "rise"]

    def spotted():
        spotter = Spotter(load_model(model), threshold=0.1)
        spans = [(each.start * RATE, each.end * RATE) for each in spotter.listen([samples])]
        on_beeps = [span for span in spans if any(span[0] < at < span[1] for at in middles)]
        return len(on_beeps), len(spans) - len(on_beeps)

    middles = len(word) + len(beeps[0]) * (np.arange(3) + 0.5)
    alarms, others = spotted()
    monkeypatch.setattr("hmmkit.recognition.stream.is_tone", lambda *_: False)
    assert alarms == 0 < spotted()[0] and others >= 2
