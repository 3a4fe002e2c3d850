"""Whole commands as batch jobs, and `train` through kills. Each must match one unbroken process."""

import os
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from hmmkit.model.model import read_model
from hmmkit.training import runner
from tests.cluster import small_train
from tests.cluster.processes import PATIENCE, assert_same_model, python
from tests.cluster.steps import SHARDED_STEPS


def in_shards(run, call, count):
    """Run a command as the manual says. Returns the number of passes."""
    passes = 0
    while run(*call, "--merge").stdout == "more\n":
        passes += 1
        for index in range(count, 0, -1):
            assert not run(*call, "--shard", f"{index}/{count}").stdout
    return passes


@pytest.mark.parametrize("step", SHARDED_STEPS)
def test_shards_give_the_model_of_one_process(run, tunes, tmp_path, monkeypatch, step):
    monkeypatch.chdir(tunes)
    run(*step.split(), "-o", tmp_path / "local")
    call = (*step.split(), "--checkpoint", tmp_path / "progress", "-o", tmp_path / "sharded")
    assert in_shards(run, call, 4)  # one more than there are speakers
    assert_same_model(tmp_path / "sharded", tmp_path / "local", 1e-4)
    assert sorted(os.listdir(tmp_path)) == ["local", "sharded"]


def test_large_and_small_classes_give_one_prior(run, tunes, tmp_path, monkeypatch):
    call = ("prior", tunes / "0.hmm", tunes / "all.feats", "--by", "text", "--alternations", 1, "-o")
    run(*call, tmp_path / "small")
    monkeypatch.setattr("hmmkit.adaptation.empirical_bayes._SMALL_CLASS", 500)
    run(*call, tmp_path / "mixed")
    assert_same_model(tmp_path / "mixed", tmp_path / "small", 1e-9)


def test_a_strict_prior_guesses_no_word(run, tunes, tmp_path):
    (tmp_path / "typo.tsv").write_text((tunes / "corpus.tsv").read_text().replace("\thill\t", "\thall\t", 1))
    call = (
        "prior",
        tunes / "phones.hmm",
        tunes / "all.feats",
        "-l",
        tmp_path / "typo.tsv",
        "-o",
        tmp_path / "p",
    )
    assert "54 utterances used" in run(*call).stderr
    assert "hall" in run(*call, "--strict", code=1).stderr


def test_shards_that_are_missing_or_of_other_work_are_named(run, tunes, tmp_path):
    plain = ("train-sat", tunes / "0.hmm", tunes / "all.feats", "--iterations", 1, "-o", tmp_path / "1.hmm")
    call = (*plain, "--checkpoint", tmp_path / "progress")
    assert "--merge cannot be used without --checkpoint" in run(*plain, "--merge", code=2).stderr
    assert "separate commands" in run(*call, "--merge", "--shard", "1/2", code=2).stderr
    assert "first run this command with --merge" in run(*call, "--shard", "1/2", code=1).stderr
    run(*call, "--merge")
    assert "the same arguments" in run(*call, "--beam", 50, "--shard", "1/2", code=1).stderr
    run(*call, "--shard", "2/2")
    assert "done already" in run(*call, "--shard", "2/2").stderr
    waiting = run(*call, "--merge")
    assert waiting.stdout == "more\n" and "still waits for --shard 1/2" in waiting.stderr
    (tmp_path / "progress.parts/mine.txt").write_text("")
    run(*call, "--shard", "1/2")
    assert run(*call, "--merge").stdout == "done\n"
    assert os.listdir(tmp_path / "progress.parts") == ["mine.txt"]


@pytest.fixture
def small(small_model, tmp_path, monkeypatch):
    """Work in a copy of the folder with the small corpus and its local.hmm."""
    small_train.make_small(monkeypatch)
    monkeypatch.chdir(shutil.copytree(small_model.parent, tmp_path / "copy"))


def test_train_is_killed_in_and_after_every_stage_and_repeats_nothing(small):
    with python("-m", "tests.cluster.small_train", stderr=subprocess.PIPE) as process:
        log = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0 and "Warning" not in log, log
    assert Path("killed.hmm").read_bytes() == Path("local.hmm").read_bytes()
    computed = Path("computed.txt").read_text().splitlines()
    assert max(Counter(computed).values()) == 1
    stages = {
        "_extracted",
        "augmented",
        "_estimate",
        "early_triphones",
        "final_triphones",
        "with_detector",
        "with_boundary_model",
    }
    assert stages < {line.split()[0] for line in computed}
    assert not list(Path().glob("progress*"))


@pytest.mark.parametrize("change", ["seed", "audio", "text", "speaker", "lexicon"])
def test_train_takes_no_stage_of_other_data_or_options(run, small, monkeypatch, change):
    def stop(*_):
        raise KeyboardInterrupt

    def edit(name, old, new):
        Path(name).write_text(Path(name).read_text().replace(old, new, 1))

    monkeypatch.setattr("hmmkit.automatic.train._estimate", stop)  # after the features and their copies
    call = (*small_train.CALL, "--checkpoint", "progress", "-o", "1.hmm")
    run(*call, code=1)
    assert "ignoring" not in run(*call, code=1).stderr
    match change:
        case "audio":
            shutil.copy("corpus1.wav", "corpus0.wav")
        case "text" | "speaker":
            edit("corpus.tsv", *(("rise", "fall") if change == "text" else ("\ts0", "\ts1")))
        case "lexicon":
            edit("words.dic", "low high low", "low mid low")
    log = run(*call, "--seed", int(change == "seed"), code=1).stderr
    assert f"ignoring {1 if change == 'seed' else 3} results that had other inputs or settings" in log


def test_train_in_shards(run, small):
    assert in_shards(run, (*small_train.CALL, "--checkpoint", "progress", "-o", "sharded.hmm"), 2) > 15
    assert_same_model("sharded.hmm", "local.hmm", 1e-2)


def test_train_takes_a_long_corpus_in_parts_and_files(run, small, monkeypatch):
    for name, value in (("KEPT_FRAMES", 1000), ("PART_FRAMES", 1500), ("_SPILLED_BYTES", 1)):
        monkeypatch.setattr(runner, name, value)
    monkeypatch.setattr("hmmkit.data.scratch._LARGE_BYTES", 1000)
    monkeypatch.setattr("hmmkit.data.scratch._RESIDENT_BYTES", 100_000)
    run(*small_train.CALL, "-o", "parts.hmm")
    assert read_model("parts.hmm").hmm_set.hmms == read_model("local.hmm").hmm_set.hmms
    assert_same_model("parts.hmm", "local.hmm", 1e-2)


def test_many_alignments_go_through_a_file(run, tunes, tmp_path, monkeypatch):
    call = ("align", tunes / "0.hmm", tunes / "all.feats", "--adapt")
    whole = run(*call).stdout
    monkeypatch.setattr("hmmkit.data.transcript_file._HELD_SEGMENTS", 50)
    monkeypatch.setattr(runner, "KEPT_FRAMES", 1000)
    monkeypatch.setattr(runner, "PART_FRAMES", 1000)  # the speakers take turns, so parts come out of order
    assert run(*call).stdout == whole
