"""Recordings as commands get them: under any name, in folders, and through standard input."""

import json
from pathlib import Path

import numpy as np
import pytest

from hmmkit.formats.load_corpus import read_corpus
from hmmkit.frontend.audio import resample
from tests import toy
from tests.media import encoded, saved

pytestmark = pytest.mark.usefixtures("in_tmp_path")

SAID = toy.tune(np.random.default_rng(5), ["rise", "fall"], pause=0.5)


@pytest.fixture(scope="module")
def model(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("model")
    run("featurize", toy.tune_corpus(folder, sorted(toy.TUNES) * 3), "-o", folder / "a.feats")
    run("init-linear", folder / "a.feats", "--states", 3, "-o", folder / "0.hmm")
    run("train-bw", folder / "0.hmm", folder / "a.feats", "--iterations", 3, "-o", folder / "1.hmm")
    return folder / "1.hmm"


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)


@pytest.mark.parametrize("command", [("decode",), ("spot", "--threshold", 0.1)])
def test_a_stream_goes_by_its_header(run, model, command):
    fast = resample(SAID, 8000, 16000)
    raw = run(*command, model, "--stream", "--rate", 16000, input=saved("RAW", "PCM_16", fast)).stdout
    wav = saved("WAV", "PCM_16", np.c_[fast, fast])
    assert "rise" in raw and run(*command, model, "--stream", input=wav).stdout == raw
    wrong = run(*command, model, "--stream", "--rate", 8000, input=wav)
    assert wrong.stdout == raw and "header says 16000 Hz" in wrong.stderr
    assert "standard input: a live" in run(*command, model, "--stream", input=saved("FLAC"), code=1).stderr


@pytest.mark.parametrize("command", [("decode",), ("spot", "--threshold", 0.1)])
def test_an_inverted_channel_gives_the_mono_result(run, model, command):
    steps, printed = (SAID * 32767).astype(np.int16), []
    for samples in (steps, np.c_[steps, -steps]):
        write({"a.wav": (wav := saved("WAV", samples=samples, rate=8000))})
        printed.append(
            [run(*command, model, given, input=wav).stdout for given in ("a.wav", "-", "--stream")]
        )
    assert printed[0] == printed[1] and "rise" in printed[0][2]
    write({"t.tsv": b"audio\ttext\na.wav\trise fall\n"})
    assert "silent" not in run("validate", "t.tsv", "--json").stdout


def test_a_recording_needs_no_name(run, model):
    flac = saved("FLAC", samples=SAID, rate=8000)
    write({"plain": flac, "wrong.dat": flac, "said.txt": b"rise fall", "bare.raw": bytes(999)})
    for name in ("-", "plain", "wrong.dat"):
        assert run("decode", model, name, "--loop", input=flac).stdout.split()[1:] == ["rise", "fall"]
        assert json.loads(run("inspect", name, "--json", input=flac).stdout)["rate"] == 8000
    assert "rise" in run("spot", model, "-", "--threshold", 0.1, input=flac).stdout
    assert "not a known audio format" in run("decode", model, "-", input=b"\1\2" * 999, code=1).stderr
    assert "-: the file is empty" in run("decode", model, "-", input=b"", code=1).stderr
    assert "has no header" in run("decode", model, "bare.raw", code=1).stderr


def test_a_table_cannot_name_standard_input(run, model):
    write({"t.tsv": b"audio\ttext\n-\trise\n"})
    assert "no such audio file" in run("decode", model, "t.tsv", input=saved("WAV"), code=1).stderr


def test_no_file_of_a_folder_is_left_out_in_silence(run, model):
    wav, webm = saved("WAV", samples=SAID, rate=8000), encoded("webm", "libopus", samples=SAID, rate=8000)
    used = {"a.wav": wav, "b.webm": webm, "blob": webm, "c.dat": wav, "take.1": wav, "take.2": wav}
    left = {"a.mp4": webm, "a.wav.bak": wav, "d.raw": bytes(99), "lost.txt": b"rise", "notes.pdf": b"%PDF"}
    write({f"in/{name}": content for name, content in {**used, **left, "a.txt": b"rise fall"}.items()})
    result = run("decode", model, "in", "--loop")
    assert result.stdout.splitlines() == [
        f"{id}\trise fall" for id in ["a", "b", "blob", "c", "take.1", "take.2"]
    ]
    assert f"in: left out {', '.join(left)} (" in result.stderr


def test_validate_counts_what_a_truncated_file_holds(run):
    flac = saved("FLAC", samples=np.tile(SAID, 2), rate=8000)
    rows = b"audio\ttext\tstart\tend\na.flac\trise\t0\t1\na.flac\tfall\t3\t4\n"
    write({"a.flac": flac[: len(flac) // 2], "t.tsv": rows})
    report = json.loads(run("validate", "t.tsv", "--json", code=1).stdout)
    assert [each["check"] for each in report["errors"]] == ["bad-segment"]
    assert "damaged-audio" in [each["check"] for each in report["warnings"]]


@pytest.mark.parametrize("command", ["decode", "spot"])
def test_a_corrupt_file_fails_under_any_name(run, model, command):
    write({"too short.wav": b"RIFF, but no more"})
    run(command, model, "too short.wav", code=1)


def test_a_recording_without_a_name_takes_a_transcript(run, model):
    wav = saved("WAV", samples=SAID, rate=8000)
    write({"in/rise/blob": wav, "said.txt": b"rise fall"})
    for arguments in (("-", "said.txt"), ("-", "-l", "said.txt"), ("in/rise/blob", "said.txt")):
        run("align", model, *arguments, "-o", "out.ctm", input=wav)
        assert [line.split()[4] for line in Path("out.ctm").read_text().splitlines()] == ["rise", "fall"]


def test_a_folder_s_readme_gets_one_notice(caplog):
    write({"in/a.wav": saved("WAV"), "in/README.txt": b"About", "in/LICENSE": b"MIT"})
    with caplog.at_level("INFO", "hmmkit"):
        assert read_corpus("in") == read_corpus("in")
    assert [record.levelname for record in caplog.records] == ["INFO"]


@pytest.mark.parametrize(
    "command", ["decode", "spot", "align", "train-bw", "train-skm", "train-map", "correct", "accumulate"]
)
def test_a_missing_recording_is_listed_once(run, model, command):
    table = toy.tune_corpus(Path(), sorted(toy.TUNES) * 2)
    table.write_text(table.read_text() + "gone\tgone.wav\trise\ts0\n")
    log = run(command, model, table, "-o", "out", code=int(command in ("decode", "spot"))).stderr
    assert log.count("gone.wav: no such audio file") == 1


def test_an_empty_transcript_is_named(run, model):
    write({"talk.wav": saved("WAV", samples=SAID, rate=8000), "talk.txt": b""})
    error = run("align", model, "talk.wav", "talk.txt", code=1).stderr
    assert "talk.wav and talk.txt: has no transcripts; give the words in a text file" in error
