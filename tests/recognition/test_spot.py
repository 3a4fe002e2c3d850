"""Spotting and rejection from the command line, with words that are tunes."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hmmkit
from hmmkit.frontend.audio import resample
from tests import toy
from tests.tiny_whisper import write_encoder

RATE = 8000


def recording(texts, seed=1, pause=0.4):
    """The samples, and the start and end of each text."""
    rng, parts, spans = np.random.default_rng(seed), [], []
    for text in texts:
        margin = 0.003 * rng.normal(size=round(pause * RATE))
        said = toy.tune(rng, text.split(), pause=0)
        start = (sum(map(len, parts)) + len(margin)) / RATE
        parts += [margin, said, margin]
        spans.append((start, start + len(said) / RATE))
    return np.concatenate(parts).astype(np.float32), spans


def raw(samples):
    return (samples * 32767).astype("<i2").tobytes()


def rows(printed):
    return [line.split("\t") for line in printed.splitlines()]


def assert_found(found, texts, spans, keywords):
    """`found` is (word, start, end) for exactly the texts that are keywords."""
    wanted = [(text, span) for text, span in zip(texts, spans, strict=True) if text in keywords]
    assert [word for word, *_ in found] == [text for text, _ in wanted]
    assert np.array([times for _, *times in found], float) == pytest.approx(
        np.array([span for _, span in wanted]), abs=0.12
    )


TEXTS = ["fall", "rise", "hill", "rise", "fall", "hill", "rise"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    """wake.hmm knows one word, and two.hmm knows two."""
    folder = tmp_path_factory.mktemp("spot")
    run("train", toy.tune_corpus(folder, ["rise"] * 5, "wake"), "-o", folder / "wake.hmm")
    run("train", toy.tune_corpus(folder, ["rise", "fall"] * 3, "two"), "-o", folder / "two.hmm")
    soundfile.write(folder / "talk.wav", recording(TEXTS)[0], RATE)
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize(
    ("call", "keywords"),
    [("wake.hmm", ["rise"]), ("two.hmm", ["rise", "fall"]), ("two.hmm --words fall", ["fall"])],
)
def test_only_the_keywords_are_found_and_timed(run, call, keywords):
    found = rows(run("spot", *call.split(), "talk.wav").stdout)
    assert_found(
        [(word, start, end) for _, start, end, word, _ in found], TEXTS, recording(TEXTS)[1], keywords
    )
    assert all(id == "talk" and 0.5 <= float(confidence) <= 1 for id, *_, confidence in found)


def test_a_long_recording_loses_no_keyword_between_its_pieces(run, tmp_path):
    texts = ["rise", "rise", "fall"] * 50
    samples, spans = recording(texts, pause=0.07)
    soundfile.write(tmp_path / "long.flac", resample(samples, RATE, 22050), 22050)
    one, two = (run("spot", "wake.hmm", tmp_path / "long.flac", "-j", jobs).stdout for jobs in (1, 2))
    assert one == two and len(samples) > 60 * RATE
    assert_found([(word, start, end) for _, start, end, word, _ in rows(one)], texts, spans, ["rise"])


def test_segments_features_and_shards_give_the_same_keywords(run, tmp_path):
    middle = recording(TEXTS)[1][3][0] - 0.4
    Path("parts.tsv").write_text(
        f"id\taudio\tstart\tend\na\ttalk.wav\t0\t{middle}\nb\ttalk.wav\t{middle}\t\n"
    )
    run("featurize", "parts.tsv", "-c", "wake.hmm", "-o", tmp_path / "parts.feats")
    for source in ("parts.tsv", tmp_path / "parts.feats"):
        found = rows(run("spot", "wake.hmm", source).stdout)
        assert [row[0] for row in found] == ["a", "b", "b"] and float(found[1][1]) == pytest.approx(
            0.4, abs=0.1
        )
    for shard in (1, 2):
        run("spot", "wake.hmm", "parts.tsv", "--shard", f"{shard}/2", "-o", tmp_path / f"{shard}.labels")
    run("merge", tmp_path / "1.labels", tmp_path / "2.labels", "-o", tmp_path / "merged.labels")
    run("spot", "wake.hmm", "parts.tsv", "-o", tmp_path / "whole.labels")
    assert (tmp_path / "merged.labels").read_text() == (tmp_path / "whole.labels").read_text()
    run("spot", "wake.hmm", "parts.tsv", "-o", tmp_path / "found.ctm")
    starts = [
        float(line.split()[2]) for line in (tmp_path / "found.ctm").read_text().splitlines() if line[0] != ";"
    ]
    assert starts == pytest.approx([recording(TEXTS)[1][at][0] for at in (1, 3, 6)], abs=0.12)


def test_a_stream_reports_each_keyword_soon_whatever_its_chunks(run):
    samples, spans = recording(TEXTS, pause=0.8)
    spotter, timed = hmmkit.Spotter(hmmkit.load_model("wake.hmm")), []
    for end in range(80, len(samples), 80):
        timed += [(found, end / RATE) for found in spotter.feed(samples[end - 80 : end])]
    assert spotter.finish() == []
    assert_found([(each.label, each.start, each.end) for each, _ in timed], TEXTS, spans, ["rise"])
    assert all(now < spans[at][1] + 0.5 for (_, now), at in zip(timed, (1, 3, 6), strict=True))
    assert list(spotter.listen([samples])) == [each for each, _ in timed]
    printed = rows(
        run("spot", "wake.hmm", "--stream", "--rate", 16000, input=raw(resample(samples, RATE, 16000))).stdout
    )
    assert_found([(word, start, end) for _, start, end, word, _ in printed], TEXTS, spans, ["rise"])


def test_a_keyword_at_the_very_end_of_a_stream_is_found():
    samples, [(_, end)] = recording(["rise"])
    spotter = hmmkit.Spotter(hmmkit.load_model("wake.hmm"))
    assert [each.label for each in spotter.listen([samples[: round(end * RATE)]])] == ["rise"]


def test_a_stream_holds_only_its_last_seconds():
    spotter = hmmkit.Spotter(hmmkit.load_model("wake.hmm"))
    for _ in range(10):
        assert spotter.feed(recording(["fall", "hill"])[0]) == []
    assert len(spotter._front_end._samples) < 7 * RATE and len(spotter._tracker._table) < 600


@pytest.mark.parametrize("samples", [[], [0.1], np.zeros(3 * RATE), np.full(RATE, np.nan)])
def test_silence_and_scraps_hold_no_keyword(samples):
    spotter = hmmkit.Spotter(hmmkit.load_model("wake.hmm"))
    assert list(spotter.listen([np.array(samples, np.float32)])) == []


@pytest.mark.parametrize("command", ["spot", "decode"])
@pytest.mark.parametrize("ending", ["input closes", "output closes", "interrupt"])
def test_a_stream_ends_cleanly(command, ending):
    call = [sys.executable, "-m", "hmmkit", command, "wake.hmm", "--stream"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(call, bufsize=0, **pipes) as process:
        process.stdin.write(raw(recording(["rise"], pause=1.5)[0]))
        assert b"\trise" in process.stdout.readline()
        if ending == "interrupt":
            process.send_signal(signal.SIGINT)
        elif ending == "input closes":
            process.stdin.close()
        else:
            process.stdout.close()
            with pytest.raises(BrokenPipeError):  # silence gives it nothing to write, and still it stops
                for _ in range(1000):
                    os.write(process.stdin.fileno(), bytes(RATE))
        assert process.wait(30) == (130 if ending == "interrupt" else 0)
        assert process.stderr.read() == b""


def test_decode_rejects_other_words_and_beeps(run, tmp_path):
    table = toy.tune_corpus(tmp_path, ["rise", "hill", "fall"], seed=7)
    soundfile.write(tmp_path / "beep.wav", np.pad(0.3 * np.sin(np.arange(2400) * np.pi / 4), 2000), RATE)

    def heard(*options):
        return [
            row[1] for row in rows(run("decode", "two.hmm", table, tmp_path / "beep.wav", *options).stdout)
        ]

    assert heard("--reject", "auto") == heard("--threshold", 0.5) == ["rise", "", "fall", ""]
    assert all(heard()) and heard("--reject", "auto", "--threshold", 0) == heard()
    stream = run("decode", "two.hmm", "--stream", "--reject", "auto", input=raw(recording(TEXTS)[0])).stdout
    assert [row[1] for row in rows(stream)] == [text for text in TEXTS if text != "hill"]


def test_a_phrase_is_one_keyword_with_or_without_a_pause_in_it(run, tmp_path):
    run("train", toy.tune_corpus(tmp_path, ["rise fall"] * 4), "-o", tmp_path / "m.hmm")
    texts = ["fall", "rise", "rise fall", "fall"]
    samples, spans = recording(texts, pause=1)
    paused = toy.tune(np.random.default_rng(2), ["rise", "fall"], pause=0.1)
    soundfile.write(tmp_path / "a.wav", np.concatenate([samples, paused]), RATE)
    found = [
        (word, start, end)
        for _, start, end, word, _ in rows(run("spot", tmp_path / "m.hmm", tmp_path / "a.wav").stdout)
    ]
    spans.append((len(samples) / RATE + 0.1, (len(samples) + len(paused)) / RATE - 0.1))
    assert_found(found, [*texts, "rise fall"], spans, ["rise fall"])


def test_negative_examples_teach_it_to_reject_a_near_miss(run, tmp_path, monkeypatch):
    monkeypatch.setitem(toy.TUNES, "near", (400, 900, 1450))
    table = toy.tune_corpus(tmp_path, ["rise"] * 5 + ["near"] * 4)
    table.write_text(table.read_text().replace("near", "<unk>", 2).replace("near", ""))
    log = run("train", table, "--strict", "-o", tmp_path / "m.hmm").stderr
    assert "4 utterances whose text is <unk> or empty serve as negative examples" in log
    soundfile.write(tmp_path / "a.wav", recording(["near", "rise"] * 3, seed=4)[0], RATE)
    before, after = (
        rows(run("spot", model, tmp_path / "a.wav").stdout) for model in ("wake.hmm", tmp_path / "m.hmm")
    )
    assert (len(before), [row[3] for row in after]) == (6, ["rise"] * 3)
    assert json.loads(run("inspect", tmp_path / "m.hmm", "--json").stdout)["words"] == ["rise"]
    assert (
        "has no transcripts"
        in run("train", table, "--where", "text!=rise", "-o", tmp_path / "x", code=1).stderr
    )


def test_a_model_of_phones_finds_a_word_that_was_never_recorded(run, tmp_path):
    (tmp_path / "known.dic").write_text("rise low mid high\nfall high mid low\n")
    (tmp_path / "new.dic").write_text("hill low high low\n")
    rng = np.random.default_rng(0)
    table = toy.tune_corpus(tmp_path, [" ".join(rng.choice(["rise", "fall"], 2 + n % 3)) for n in range(12)])
    run("train", table, "--lexicon", tmp_path / "known.dic", "-o", tmp_path / "m.hmm")
    call = ("spot", tmp_path / "m.hmm", "talk.wav", "--words", "hill")
    assert "has no word 'hill'; give its phones with --lexicon" in run(*call, code=1).stderr
    found = rows(run(*call, "--lexicon", tmp_path / "new.dic", "--threshold", 0.01).stdout)
    best = sorted(sorted(found, key=lambda row: -float(row[4]))[:2], key=lambda row: float(row[1]))
    assert_found(
        [(word, start, end) for _, start, end, word, _ in best], TEXTS, recording(TEXTS)[1], ["hill"]
    )


def test_an_encoder_that_has_no_background_model_makes_its_own(run, tmp_path):
    run("train", "wake.tsv", "--encoder", write_encoder(tmp_path / "weights"), "-o", tmp_path / "m.hmm")
    assert 50 < len(hmmkit.load_model(tmp_path / "m.hmm").detector.filler_means) < 200
    # Random weights tell little apart, so only a recording that it was trained on is tried.
    [found] = rows(run("spot", tmp_path / "m.hmm", "wake0.wav", "--threshold", 0.05).stdout)
    assert found[3] == "rise" and float(found[1]) == pytest.approx(0.15, abs=0.05)


def test_a_model_without_a_detector_spots_against_its_own_senones(run, tmp_path):
    replace(hmmkit.load_model("two.hmm"), detector=None).save(tmp_path / "m.hmm")
    found = rows(run("spot", tmp_path / "m.hmm", "talk.wav", "--words", "rise").stdout)
    assert_found(
        [(word, start, end) for _, start, end, word, _ in found], TEXTS, recording(TEXTS)[1], ["rise"]
    )
    assert "auto is 0.6" in run("decode", tmp_path / "m.hmm", "talk.wav", "--reject", "auto").stderr


def test_adaptation_keeps_the_detector_and_new_senones_drop_it(run, tmp_path):
    run("train-map", "two.hmm", "two.tsv", "--iterations", 1, "-o", tmp_path / "map.hmm")
    run("train-lda", "two.hmm", "two.tsv", "--iterations", 0, "-o", tmp_path / "lda.hmm")
    assert len(rows(run("spot", tmp_path / "map.hmm", "talk.wav").stdout)) == 5
    assert hmmkit.load_model(tmp_path / "lda.hmm").detector is None


def test_unreadable_audio_fails_after_the_rest_is_written(run, tmp_path):
    (tmp_path / "bad.wav").write_text("not audio")
    result = run("spot", "wake.hmm", tmp_path / "bad.wav", "talk.wav", "-o", tmp_path / "out.labels", code=1)
    assert "bad.wav: corrupt" in result.stderr
    assert [len(t.words) for t in hmmkit.load_labels(tmp_path / "out.labels").transcripts] == [0, 3]


@pytest.mark.parametrize(
    ("call", "code", "message"),
    [
        ("spot wake.hmm", 2, "or --stream"),
        ("spot wake.hmm talk.wav --stream", 2, "takes no files"),
        ("spot wake.hmm --stream -o a.labels", 2, "cannot be used with --stream"),
        ("spot wake.hmm talk.wav --threshold 2", 2, "not in the range"),
        ("spot wake.hmm talk.wav --words ,", 2, "no keyword"),
        ("spot wake.hmm talk.wav --words rose", 1, "has no word 'rose' (did you mean 'rise'?); record it"),
        ("decode wake.hmm talk.wav --reject often", 2, "not a valid number"),
        ("decode wake.hmm talk.wav --reject 0.4 --threshold 0.5", 2, "give the threshold once"),
    ],
)
def test_wrong_calls(run, call, code, message):
    assert message in run(*call.split(), code=code).stderr


def test_five_recordings_of_a_real_wake_word(run, data, tmp_path):
    table = data / "wake-words/corpus.tsv"
    five = ("--where", "part=train", "--where", "text=alexa", "--where", "number=1,2,3,4,5")
    run("train", table, *five, "-o", tmp_path / "m.hmm")
    run("spot", tmp_path / "m.hmm", table, "--where", "part=dev", "-o", tmp_path / "found.labels")
    score = json.loads(run("score", table, tmp_path / "found.labels", "--where", "part=dev", "--json").stdout)
    assert (score["words"], score["false_alarms"]) == (30, 0) and score["misses"] <= 6
