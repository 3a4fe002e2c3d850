import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmkit.evaluation.validation.audio_checks import clipped_share, measure
from hmmkit.evaluation.validation.validate import Validation, validate
from tests.toy import tune, tune_corpus

LEXICON = "rise lo mid hi\nfall hi mid lo\nhill lo hi lo\n"


@pytest.fixture
def here(tunes, tmp_path, monkeypatch):
    """A copy of the clean corpus as the current folder. Its table's last line is 25."""
    shutil.copytree(tunes, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def add(*rows):
    with open("corpus.tsv", "a", encoding="utf-8") as table:
        table.writelines(f"{audio}\t{audio}\t{text}\ts0\n" for audio, text in rows)


def record(name, words, seed=1, rate=8000):
    soundfile.write(name, tune(np.random.default_rng(seed), words.split(), rate), rate)


def checked(corpus, **options):
    return validate([Path(corpus)], Validation(**options))


def places(findings):
    return [(each.file, each.line, each.check) for each in findings]


def test_a_clean_corpus_has_no_findings(run, here):
    (here / "words.dic").write_text(LEXICON)
    (here / "g").write_text("( RISE | FALL | HILL )")
    for corpus in ("corpus.tsv", "corpus.feats", "."):
        for options in ([], ["--lexicon", "words.dic"], ["--lexicon", "letters"], ["--model", "words.hmm"]):
            result = run("validate", corpus, *options, "--grammar", "g", "--strict")
            assert result.stdout.startswith("24 utterances") and "0 errors, 0 warnings" in result.stdout


@pytest.mark.parametrize("model", [None, "words.hmm"])
def test_every_fault_of_audio_is_found_at_its_line(here, model):
    rng = np.random.default_rng(5)
    (here / "corrupt.wav").write_bytes(b"RIFF" + bytes(range(200)))
    (here / "empty.wav").touch()
    soundfile.write("clipped.wav", np.clip(5 * tune(rng, ["rise"]), -1, 1), 8000)
    soundfile.write("zeros.wav", np.zeros(8000), 8000)
    soundfile.write("hiss.wav", 0.002 * rng.normal(size=8000), 8000)
    soundfile.write("copy.flac", soundfile.read("corpus0.wav")[0], 8000, subtype="PCM_24")
    record("wide.wav", "rise", rate=16000)
    soundfile.write("short.wav", tune(rng, ["rise"], pause=0)[:300], 8000)
    names = ["absent.wav", "corrupt.wav", "empty.wav", "clipped.wav", "zeros.wav", "hiss.wav", "copy.flac"]
    add(*((name, "rise") for name in [*names, "wide.wav", "short.wav"]))
    found = checked("corpus.tsv", model=model, margin=1e9)
    errors = {26: "missing-audio", 27: "corrupt-audio", 28: "empty-audio"}
    warnings = {29: "clipped", 30: "silent", 31: "silent", 32: "duplicate-audio", 33: "mixed-rates"}
    (errors if model else warnings)[34] = "too-short"
    assert places(found.errors) == [("corpus.tsv", *item) for item in errors.items()]
    assert places(found.warnings) == [("corpus.tsv", *item) for item in warnings.items()]
    assert all("; " in each.message for each in found.findings)  # a cure follows


def test_a_duplicate_with_other_words_is_an_error(here):
    shutil.copy("corpus0.wav", "again.wav")
    add(("again.wav", "fall"))
    [error] = checked("corpus.tsv").errors
    assert error.check == "duplicate-audio" and "corpus0.wav (corpus.tsv:2)" in error.message


def test_clipping_is_found_after_the_level_is_lowered_but_coarse_steps_are_not_clipping():
    samples = np.random.default_rng(0).laplace(size=16000).astype(np.float32)
    assert clipped_share(0.05 * np.clip(samples, -4, 4)) == pytest.approx(np.exp(-4), rel=0.15)
    assert clipped_share(0.05 * samples) == 0
    assert clipped_share(np.rint(np.clip(samples, -4, 4)) / 128) == 0
    assert not measure(np.float32([0.5, -0.5, 0.1]), 8000).silent


def test_faults_in_every_file_are_listed_in_one_run(run, here):
    record("a.wav", "rise")
    add(("absent.wav", "rise"), ("absent.wav", "rise"), ("a.wav", "rize"))
    (here / "words.dic").write_text(LEXICON + "bare\nodd lo qq\n")
    (here / "g").write_text("( rise | fall\n| hill | stop | odd )")
    arguments = ("validate", "corpus.tsv", "--lexicon", "words.dic", "--grammar", "g")
    found = json.loads(run(*arguments, "--json", code=1).stdout)
    assert [(each["file"], each["line"], each["check"]) for each in found["errors"]] == [
        ("corpus.tsv", 26, "missing-audio"),
        ("corpus.tsv", 27, "bad-corpus"),
        ("corpus.tsv", 28, "unknown-word"),
        ("g", 2, "grammar-word"),
        ("words.dic", 4, "bad-lexicon"),
        ("words.dic", 5, "phone-without-model"),
    ]
    assert (
        "corpus.tsv:28: error: 'rize' has no pronunciation (did you mean 'rise'?)"
        in run(*arguments, code=1).stdout
    )


def test_an_unreadable_file_hides_no_other_and_invents_no_faults(here):
    add(("absent.wav", "rise"))
    (here / "g").write_text("( rise |")
    found = checked("corpus.tsv", lexicon="absent.dic", grammar="g", model="corpus.feats")
    assert {each.check for each in found.findings} == {
        "missing-audio",
        "bad-lexicon",
        "bad-grammar",
        "bad-model",
    }
    assert len(found.not_checked) == 3
    (here / "words.dic").write_text(LEXICON)
    (here / "g").write_text("( rise | stop )")
    found = checked("absent.tsv", lexicon="words.dic", grammar="g")
    assert [each.check for each in found.findings] == ["bad-corpus", "grammar-word"]


def test_warnings_fail_only_when_strict(run, here):
    record("a.wav", "rise")
    record("b.wav", "rise", seed=2)
    add(("a.wav", "Rise."), ("b.wav", ""))
    checks = [(each.line, each.check) for each in checked("corpus.tsv").findings]
    assert sorted(checks) == [(27, "no-transcript")]  # "Rise." is the word "rise"
    run("validate", "corpus.tsv")
    run("validate", "corpus.tsv", "--strict", code=1)


def test_rare_phones_count_when_there_is_a_lexicon(here):
    (here / "words.dic").write_text(LEXICON.replace("lo hi lo", "lo top lo"))
    [warning] = checked("corpus.tsv", lexicon="words.dic", min_examples=9).findings
    assert "'top' has only 8 examples (in 'hill')" in warning.message


def test_transcripts_that_the_grammar_cannot_give(here):
    (here / "g").write_text("( SENT-START ( rise | fall fall ) SENT-END )")
    assert places(checked("corpus.tsv", grammar="g").findings) == [
        ("corpus.tsv", 4, "outside-grammar"),
        ("corpus.tsv", 3, "outside-grammar"),
    ]


def test_a_models_missing_phones_and_words(here):
    (here / "more.dic").write_text("up rise\ndown fall qq\n")
    for seed, word in enumerate(["up", "down", "left"]):
        record(f"{word}.wav", "rise", seed=seed + 1)
        add((f"{word}.wav", word))
    found = checked("corpus.tsv", model="words.hmm", lexicon="more.dic", min_examples=0)
    assert places(found.errors) == [
        ("corpus.tsv", 28, "unknown-word"),
        ("more.dic", 2, "phone-without-model"),
    ]
    assert not found.warnings  # "up" sounds like "rise", as it should


def test_a_wrong_label_is_named_with_the_word_that_was_heard(here):
    record("a.wav", "hill")
    add(("a.wav", "fall"))
    [warning] = checked("corpus.tsv", model="words.hmm").findings
    assert (warning.line, warning.utterance) == (26, "a.wav")
    assert "sounds like 'hill' but is labelled 'fall'" in warning.message


def test_a_wrong_or_missing_word_of_a_sentence_is_found(here):
    table = tune_corpus(here, ["rise fall hill", "hill hill rise", "fall rise fall"], "said", seed=3)
    assert not checked(table, model="words.hmm", min_examples=0).findings
    (here / "wrong.txt").write_text("said0\trise fall hill\nsaid1\thill fall rise\nsaid2\tfall fall\n")
    wrong, missing = checked(table, model="words.hmm", labels="wrong.txt", min_examples=0).findings
    assert wrong.utterance == "said1" and "like 'hill' from" in wrong.message
    assert missing.utterance == "said2" and "labelled nothing" in missing.message


def test_real_speech_raises_no_false_alarm(data):
    assert not checked(data / "korean-digits", jobs=1).findings
