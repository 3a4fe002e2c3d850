"""A small experiment, and the real processes that batch jobs are made of."""

import os
import subprocess
import sys

import pytest

from tests.cluster import small_train
from tests.cluster.processes import ROOT
from tests.cluster.steps import LEXICON
from tests.toy import tune_corpus


def pytest_configure(config):
    config.addinivalue_line("markers", "slurm: needs the Slurm that tests/cluster/slurm.sh starts")


@pytest.fixture(scope="session")
def tunes(tmp_path_factory, run):
    """A folder with corpus.tsv, its all.feats, and first models: 0.hmm of words and triphones.hmm."""
    folder = tmp_path_factory.mktemp("tunes")
    texts = ["rise", "fall", "hill"] * 6 + ["rise fall hill", "hill rise", "fall fall rise"] * 12
    run("featurize", tune_corpus(folder, texts), "-o", folder / "all.feats")
    run("init-linear", folder / "all.feats", "--states", 3, "-o", folder / "0.hmm")
    (folder / "words.dic").write_text(LEXICON)
    run("init-linear", folder / "all.feats", "--lexicon", folder / "words.dic", "-o", folder / "phones.hmm")
    run("expand", folder / "phones.hmm", folder / "all.feats", "-o", folder / "triphones.hmm")
    return folder


@pytest.fixture(scope="session")
def an4(tmp_path_factory, run, data):
    """A folder with AN4's corpus.tsv and all.feats, 0.hmm, and 1.hmm and 1.labels from one local process."""
    folder = tmp_path_factory.mktemp("an4")
    script = ["bash", "-c", 'source "$0"; an4_table "$1"', ROOT / "recipes/stages.sh", data / "an4"]
    (folder / "corpus.tsv").write_bytes(subprocess.check_output(script))
    features, etc, training = folder / "all.feats", data / "an4/etc", ("--where", "split!=test")
    run("featurize", folder / "corpus.tsv", "-o", features)
    run("init-linear", features, *training, "--lexicon", etc / "an4.dic", "-o", folder / "0.hmm")
    schedule = ("--iterations", 2, "--mixtures", 2)
    run("train-bw", folder / "0.hmm", features, *training, *schedule, "-o", folder / "1.hmm")
    task = ("--where", "split=test", "--lm", etc / "an4.lm")
    run("decode", folder / "1.hmm", features, *task, "-o", folder / "1.labels")
    return folder


@pytest.fixture
def on_path(tmp_path_factory, monkeypatch):
    """Put this checkout's hmmkit first on the PATH. Returns the script, which a test may add to."""
    script = tmp_path_factory.mktemp("bin") / "hmmkit"
    script.write_text(f'#!/usr/bin/env bash\n# before\nexec "{sys.executable}" -m hmmkit "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{script.parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return script


@pytest.fixture(scope="session")
def small_model(tmp_path_factory, run):
    """What `train` makes of the small corpus in one process. The corpus is beside it."""
    folder = tmp_path_factory.mktemp("small")
    with pytest.MonkeyPatch.context() as patch:
        small_train.make_small(patch)
        patch.chdir(folder)
        small_train.write_corpus(folder)
        run(*small_train.CALL, "-o", "local.hmm")
    return folder / "local.hmm"
