"""The design's command lines, end to end on a tiny corpus."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

from hmmkit.formats.load_labels import load_labels
from tests import toy

ROOT = Path(__file__).parents[2]
WORDS = sorted(toy.TUNES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    """Enough speech for several batches, its features, a codebook and a trained model."""
    folder = tmp_path_factory.mktemp("commands")
    run(
        "featurize", toy.tune_corpus(folder, WORDS * 100, "train"), "-c", "mfcc", "-o", folder / "train.feats"
    )
    toy.tune_corpus(folder, WORDS * 3, "test", seed=1)
    run("vq", folder / "train.feats", "--size", 32, "-o", folder / "vq.codebook")
    run("init-linear", folder / "train.feats", "--states", 3, "-o", folder / "flat.hmm")
    run(
        "train-bw", folder / "flat.hmm", folder / "train.feats", "--iterations", 3, "-o", folder / "words.hmm"
    )
    return folder


@pytest.mark.parametrize("discrete", [False, True])
def test_audio_to_score_gives_the_same_bytes_on_any_threads(folder, run, monkeypatch, discrete):
    monkeypatch.chdir(folder)
    outputs, mixtures = (["--codebook", "vq.codebook"], []) if discrete else ([], ["--mixtures", 2])
    written = []
    for jobs in (1, 2):
        run("init-linear", "train.feats", "--states", 7, *outputs, "-j", jobs, "-o", "0.hmm")
        run("train-skm", "0.hmm", "train.feats", "--iterations", 2, "-j", jobs, "-o", "1.hmm")
        log = run(
            "train-bw", "1.hmm", "train.feats", "--iterations", 2, *mixtures, "-j", jobs, "-o", "2.hmm"
        ).stderr
        run("decode", "2.hmm", "train.feats", "--nbest", 2, "-j", jobs, "-o", "all.labels")
        written.append([Path(name).read_bytes() for name in ("0.hmm", "1.hmm", "2.hmm", "all.labels")])
    assert written[0] == written[1]
    assert log.count("a frame; 300 utterances used, 0 skipped") == (2 if discrete else 4)
    run("decode", "2.hmm", "test.tsv", "-o", "hyp.labels")
    score = json.loads(run("score", "test.tsv", "hyp.labels", "--json").stdout)
    assert (score["words"], score["wer"]) == (9, 0)


def test_decode_prints_a_line_for_each_file(folder, run, monkeypatch):
    monkeypatch.chdir(folder)
    assert run("decode", "words.hmm", "test0.wav", "test2.wav").stdout == "test0\tfall\ntest2\trise\n"
    ranked = [
        line.split("\t") for line in run("decode", "words.hmm", "test1.wav", "--nbest", 5).stdout.splitlines()
    ]
    assert [(line[1] == "hill", line[2]) for line in ranked] == [(True, "1"), (False, "2"), (False, "3")]


def test_align_finds_the_planted_pause(folder, run, tmp_path):
    soundfile.write(tmp_path / "a.wav", toy.tune(np.random.default_rng(0), ["rise", "fall"], pause=0.5), 8000)
    (tmp_path / "a.tsv").write_text("audio\ttext\na.wav\trise fall\n")
    run("align", folder / "words.hmm", tmp_path / "a.tsv", "-o", tmp_path / "a.labels")
    rise, fall = load_labels(tmp_path / "a.labels").transcripts[0].level("word")
    assert (rise.start, fall.start - rise.end) == pytest.approx((0.5, 0.5), abs=0.12)


def test_a_stream_prints_each_command_before_it_is_closed(folder):
    """Each word is followed by 0.3 s of audio and no more, until its line has come."""
    rng = np.random.default_rng(0)
    command = [sys.executable, "-m", "hmmkit", "decode", folder / "words.hmm", "--stream"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        try:
            for word in ["hill", "rise", "fall"]:
                process.stdin.write((toy.tune(rng, [word], pause=0.3) * 32767).astype("<i2").tobytes())
                process.stdin.flush()
                assert process.stdout.readline().split()[1:] == [word.encode()]
        finally:
            watchdog.cancel()
            process.stdin.close()
    assert process.returncode == 0


def test_plot_draws_a_table_or_names_its_fault(run, tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "t.tsv").write_text("step\terror\tsystem\n1\t5\t$a^$\n2\t3\t$a^$\n")
    run(
        "plot",
        tmp_path / "t.tsv",
        "-x",
        "step",
        "-y",
        "error",
        "--series",
        "system",
        "-o",
        tmp_path / "p.svg",
    )
    assert "$a^$" in (tmp_path / "p.svg").read_text()  # as a formula it would not parse
    failed = run("plot", tmp_path / "t.tsv", "-x", "stpe", "-y", "error", "-o", tmp_path / "q.png", code=1)
    assert "did you mean 'step'" in failed.stderr


def test_the_fsdd_recipe_downloads_runs_and_resumes(data, tmp_path):
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    with tarfile.open(tmp_path / "fsdd.tar.gz", "w:gz", compresslevel=1) as archive:
        for file in sorted((data / "fsdd/recordings").glob("[012]_[jt]*_[0567].wav")):
            archive.add(file, f"dataset/recordings/{file.name}")
    environment = os.environ | {
        "HMMKIT_FSDD_URL": (tmp_path / "fsdd.tar.gz").as_uri(),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    call = [ROOT / "recipes/fsdd/run.sh", "--work", "my work", "--jobs", "1"]
    first, second = (
        subprocess.run(call, cwd=tmp_path, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.returncode == 0, first.stderr
    assert (second.stdout, second.stderr) == (first.stdout, "")
    header, *rows = (line.split("\t") for line in (tmp_path / "my work/results.tsv").read_text().splitlines())
    assert header == ["system", "test", "errors", "total", "error_rate", "seconds"]
    assert len(rows) == 8
    assert (rows[0][:4], rows[1][3]) == (["gmm", "official", "0", "6"], "24")
