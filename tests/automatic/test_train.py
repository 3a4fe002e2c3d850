import json
import re

import numpy as np
import pytest
import soundfile

from hmmkit import align, load_features
from hmmkit.model.model import read_model
from tests import toy

WORDS = sorted(toy.TUNES)
SENTENCES = [" ".join(np.random.default_rng(n).choice(WORDS, 2 + n % 3)) for n in range(14)]


def errors(run, folder, model, texts, *options):
    table = toy.tune_corpus(folder, texts, "test", seed=9)
    run("decode", model, table, *options, "-o", folder / "hyp.labels")
    return json.loads(run("score", table, folder / "hyp.labels", "--json").stdout)["errors"]


@pytest.fixture(scope="module")
def trained(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("train")
    log = run("train", toy.tune_corpus(folder, WORDS * 3), "-j", 1, "-o", folder / "words.hmm").stderr
    return folder, log


def test_three_recordings_a_word_are_enough(trained, run):
    folder, log = trained
    assert errors(run, folder, folder / "words.hmm", WORDS * 4) == 0
    assert "0.0% word error on new speakers (0 of 9 held-out words" in log
    assert "chose mfcc at 8000 Hz with 50% of the mean removed (energy: c0); whole words of" in log
    assert "new speakers" in read_model(folder / "words.hmm").history[-1]["estimate"]


def test_threads_change_no_byte_and_the_seed_does(trained, run):
    folder, _ = trained
    for name, options in (("same", ("-j", 2)), ("other", ("--seed", 1))):
        run("train", folder / "corpus.tsv", *options, "-o", folder / f"{name}.hmm")
    assert (folder / "same.hmm").read_bytes() == (folder / "words.hmm").read_bytes()
    assert not np.array_equal(*(read_model(folder / f"{n}.hmm").transitions for n in ("other", "words")))


@pytest.mark.parametrize("form", ["quiet", "zeros", "noise"])
def test_level_and_seconds_of_silence_change_no_word(trained, run, form):
    folder, _ = trained
    rng = np.random.default_rng(3)
    for word in WORDS:
        margin = {"quiet": [], "zeros": np.zeros(24000), "noise": 0.003 * rng.normal(size=24000)}[form]
        samples = np.concatenate([margin, toy.tune(rng, [word]), margin]) * (0.03 if form == "quiet" else 1)
        soundfile.write(folder / "one.wav", samples, 8000)
        assert run("decode", folder / "words.hmm", folder / "one.wav").stdout.split()[-1] == word


def test_one_recording_a_word_trains_without_an_estimate(tmp_path, run):
    log = run("train", toy.tune_corpus(tmp_path, WORDS), "-o", tmp_path / "m.hmm").stderr
    assert "too little speech to hold any out" in log
    assert errors(run, tmp_path, tmp_path / "m.hmm", WORDS) == 0


def test_the_estimate_sees_wrong_labels(tmp_path, run):
    table = toy.tune_corpus(tmp_path, WORDS * 6)
    table.write_text(table.read_text().replace("corpus0.wav\tfall", "corpus0.wav\trise"))
    assert "(1 of 18 held-out words" in run("train", table, "-o", tmp_path / "m.hmm").stderr


@pytest.mark.parametrize("lexicon", [None, "rise low mid high\nfall high mid low\nhill low high low\n"])
def test_sentences(tmp_path, run, lexicon):
    options = []
    if lexicon:
        (tmp_path / "words.dic").write_text(lexicon)
        options = ["--lexicon", tmp_path / "words.dic"]
    log = run("train", toy.tune_corpus(tmp_path, SENTENCES), *options, "-o", tmp_path / "m.hmm").stderr
    assert ("phones of 3 states" if lexicon else "whole words") in log
    assert errors(run, tmp_path, tmp_path / "m.hmm", SENTENCES[::-1][:6], "--loop") == 0


def test_one_recording_with_timed_labels(tmp_path, run):
    rng, parts, rows = np.random.default_rng(0), [], []
    for word in WORDS * 3:
        start = sum(map(len, parts)) / 8000
        parts.append(toy.tune(rng, [word], pause=0.3))
        rows.append(f"{start + 0.3:.3f}\t{start + len(parts[-1]) / 8000 - 0.3:.3f}\t{word}\n")
    soundfile.write(tmp_path / "session.wav", np.concatenate(parts), 8000)
    (tmp_path / "session.txt").write_text("".join(rows))
    log = run(
        "train", tmp_path / "session.wav", "-l", tmp_path / "session.txt", "-o", tmp_path / "m.hmm"
    ).stderr
    assert log.startswith("9 utterances")
    assert errors(run, tmp_path, tmp_path / "m.hmm", WORDS) == 0


def test_bad_rows_are_listed_once_and_strict_refuses_them(tmp_path, run):
    table = toy.tune_corpus(tmp_path, WORDS * 2)
    table.write_text(table.read_text() + "gone\tgone.wav\trise\ts0\nlost\tlost.wav\t\ts0\n")
    log = run("train", table, "-o", tmp_path / "m.hmm").stderr
    assert (log.count("gone.wav"), log.count("lost.wav")) == (1, 1)
    assert "gone.wav" in run("train", table, "--strict", "-o", tmp_path / "strict.hmm", code=1).stderr
    assert not (tmp_path / "strict.hmm").exists()


def test_features_train_as_they_are(tmp_path, run):
    run("featurize", toy.tune_corpus(tmp_path, WORDS * 3), "-c", "fbank", "-o", tmp_path / "f.feats")
    run("train", tmp_path / "f.feats", "-o", tmp_path / "m.hmm")
    assert errors(run, tmp_path, tmp_path / "m.hmm", WORDS * 2) == 0


def test_background_stays_in_the_silence_model_and_a_clip_without_a_word_is_skipped(tmp_path, run):
    rng, table = np.random.default_rng(0), toy.tune_corpus(tmp_path, WORDS * 4)
    for index in (0, 3):  # two of the four clips of one word are long, and far noisier than all the others
        samples = toy.tune(rng, [WORDS[0]], pause=0.5)
        soundfile.write(tmp_path / f"corpus{index}.wav", samples + 0.04 * rng.normal(size=len(samples)), 8000)
    soundfile.write(tmp_path / "corpus1.wav", 0.01 * rng.normal(size=8000), 8000)
    log = run("train", table, "-o", tmp_path / "m.hmm").stderr
    assert "skipped 1 (corpus1): no speech rises above the background" in log
    model = read_model(tmp_path / "m.hmm")
    for transcript in align(
        model, load_features(table, model=model, where=["id=corpus0,corpus3"])
    ).transcripts:
        [word] = transcript.level("word")
        assert word.start == pytest.approx(0.5, abs=0.05) and word.end - word.start < 0.45


def test_a_tightly_cut_steady_sound_is_not_taken_for_background(tmp_path, run):
    table = toy.tune_corpus(tmp_path, WORDS * 3)
    soundfile.write(tmp_path / "corpus0.wav", 0.3 * np.sin(np.arange(2800) * 0.7), 8000)
    assert run("train", table, "--strict", "-o", tmp_path / "m.hmm").stderr.startswith("9 utterances")


def test_the_encoder_is_suggested_only_when_the_estimate_is_high(trained, tmp_path, run):
    assert "--encoder" not in trained[1]
    table = toy.tune_corpus(tmp_path, WORDS * 3)
    table.write_text(
        table.read_text().replace("0.wav\tfall", "0.wav\trise").replace("1.wav\thill", "1.wav\tfall")
    )
    assert "--encoder whisper-base" in run("train", table, "-o", tmp_path / "m.hmm").stderr


def test_the_folder_of_one_word_gets_the_layout_to_use(tmp_path, run):
    folder = tmp_path / "wake" / "rise"
    folder.mkdir(parents=True)
    toy.tune_corpus(folder, ["rise"] * 3).unlink()
    error = run("train", folder, "-o", tmp_path / "m.hmm", code=1).stderr
    assert f"{folder}: has no transcripts" in error and "a subfolder for each word" in error


def test_the_log_explains_its_count_of_utterances(trained):
    _, log = trained
    copies = int(re.search(r"(\d+) copies of each utterance", log)[1])
    assert f"; {3 * len(WORDS) * (1 + copies)} utterances used" in log


def test_labels_of_other_utterances_are_named(trained, tmp_path, run):
    other = toy.tune_corpus(tmp_path, WORDS, "other")
    error = run("train", trained[0] / "corpus.tsv", "-l", other, "-o", tmp_path / "m.hmm", code=1).stderr
    assert "the labels of -l name none of its utterances (corpus0" in error and "but other0" in error
