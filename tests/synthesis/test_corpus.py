import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from hmmkit.formats.load_corpus import read_corpus
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.perturbation import loud_power
from hmmkit.synthesis.espeak import Prompt, language_voice, speak
from hmmkit.synthesis.speakers import VARIANTS

espeakng_loader = pytest.importorskip("espeakng_loader")


@pytest.fixture
def synth(run, tmp_path):
    def make(lines, name, *options, language="es", code=0):
        (tmp_path / "words.txt").write_text("\n".join(lines), encoding="utf-8")
        arguments = [tmp_path / "words.txt", "--language", language, "-o", tmp_path / name, *options]
        result = run("synth", *arguments, code=code)
        return result.stderr if code else read_corpus(tmp_path / name)

    return make


def sounds(corpus):
    return [utterance.audio.read_bytes() for utterance in corpus]


def test_the_seed_alone_decides_the_bytes(synth):
    words, options = ["muñeca", "abre / cierra"], ["--speakers", 3, "--repetitions", 2]
    corpus = synth(words, "a", *options, "-j", 1)
    assert [u.text for u in corpus] == 3 * [words[0], words[0], words[1], words[1]]
    assert all(u.audio.name.isascii() for u in corpus)
    assert sounds(synth(words, "b", *options, "-j", 2)) == sounds(corpus)
    assert len(set(sounds(corpus) + sounds(synth(words, "b", *options, "--seed", 1)))) == 24
    later = synth(words, "c", "--speakers", 2, "--repetitions", 2, "--first-speaker", 3)
    assert [u.speaker for u in later] == 4 * ["s003"] + 4 * ["s004"]
    assert sounds(later[:4]) == sounds(corpus[8:])


def test_words_are_dealt_out_and_folds_hold_both_sexes(synth):
    corpus = synth(
        ["uno", "dos", "tres", "seis"], "a", "--speakers", 4, "--words-per-speaker", 3, "--folds", 2
    )
    assert set(Counter(u.text for u in corpus).values()) == {3}
    assert Counter((u.columns["fold"], u.columns["sex"]) for u in corpus) == {
        (f, s): 3 for f in "12" for s in "fm"
    }


def test_margins_hold_noise_at_the_level_asked_for(synth):
    for utterance in synth(["mano"], "a", "--speakers", 2, "--snr", 20, "--rate", 8000):
        samples, rate = read_audio(utterance.audio)
        noise = np.r_[samples[:320], samples[-320:]].var()
        assert rate == 8000
        assert 10 * np.log10(loud_power(samples, rate) / noise) == pytest.approx(20, abs=2.5)


def test_hangul_is_read_by_its_syllables(synth):
    corpus = synth(["나", "나무", "나무나라마을"], "a", "--speakers", 1, "--variation", 0, language="ko")
    one, two, six = (len(read_audio(u.audio)[0]) / 16000 for u in corpus)
    assert 0.2 < one < two < six < 1.8  # spelling the letters out would take seconds


def test_every_variant_exists_unclipped_and_women_are_higher():
    voice, pitches, heard = language_voice("es"), {"f": [], "m": []}, set()
    for sex, variants in VARIANTS.items():
        for variant in variants:
            [samples], rate = speak([Prompt("mano")], f"{voice}+{variant}", seed=1)
            assert np.abs(samples).max() < 0.99
            heard.add(samples.tobytes())
            cepstrum = np.fft.irfft(np.log(np.abs(np.fft.rfft(samples[2500:4548] * np.hanning(2048))) + 1e-3))
            pitches[sex].append(rate / (60 + cepstrum[60:350].argmax()))
    assert len(heard) == sum(map(len, VARIANTS.values()))
    assert np.median(pitches["m"]) < 140 < np.median(pitches["f"])


def test_a_long_install_path_works(synth, tmp_path, monkeypatch):
    expected = sounds(synth(["uno"], "a", "--speakers", 1))
    deep = tmp_path / ("long" * 50) / ("ñ" * 50) / "espeak-ng-data"
    needed = shutil.ignore_patterns("*_dict")
    shutil.copytree(espeakng_loader.get_data_path(), deep, ignore=needed)
    shutil.copy(Path(espeakng_loader.get_data_path(), "es_dict"), deep)
    monkeypatch.setattr(espeakng_loader, "get_data_path", lambda: str(deep))
    assert sounds(synth(["uno"], "b", "--speakers", 1)) == expected


def test_refusals_leave_nothing_behind(synth, tmp_path):
    assert "no language 'klingonese'" in synth(["uno"], "new", language="klingonese", code=2)
    assert "has no words" in synth([" "], "new", code=1)
    assert "words.txt:1: holds a control" in synth(["a\x7fb"], "new", code=1)
    assert "words.txt:2: eSpeak NG makes no sound" in synth(["uno", "..."], "new", "--speakers", 1, code=1)
    assert not (tmp_path / "new").exists()
    before = sounds(synth(["dos"], "old", "--speakers", 1))
    synth(["uno", "..."], "old", "--speakers", 1, code=1)
    assert sounds(read_corpus(tmp_path / "old")) == before
    assert sorted(path.name for path in (tmp_path / "old").iterdir()) == ["audio", "corpus.tsv"]
