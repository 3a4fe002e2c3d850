"""recipes/Makefile under -j, and what it rebuilds."""

import os
import re
import shutil
import subprocess

import pytest

from tests.cluster.processes import ROOT, assert_same_model

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


def test_parallel_make_is_right_and_rebuilds_only_what_changed(run, tunes, tmp_path, on_path):
    table = (tunes / "corpus.tsv").read_text().replace("\tcorpus", f"\t{tunes}/corpus")
    for name in ("train.tsv", "test.tsv"):
        (tmp_path / name).write_text(table)

    def make(*changes):
        """The files that hmmkit is run to write."""
        settings = [
            "WORK=w",
            "TRAIN=train.tsv",
            "TEST=test.tsv",
            "SHARDS=2",
            "MIXTURES=2 2",
            "INIT=--states 3",
        ]
        command = ["make", "-f", ROOT / "recipes/Makefile", "-j", "4", *settings, *changes]
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))
        }
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return sorted(re.findall(r"(?m)^hmmkit .*(?:-o |>)w/(\S+)$", printed))

    assert len(built := make()) == len(set(built)) == 12
    local = tmp_path / "local.hmm"
    run("train-bw", tunes / "0.hmm", tunes / "all.feats", "--iterations", 1, "--mixtures", 2, "-o", local)
    assert_same_model(tmp_path / "w/2.hmm", local)
    assert make() == []
    (tmp_path / "test.tsv").write_text(table)
    assert make() == ["score.txt", "test.feats", "test.labels"]
    assert make("DECODE=--loop") == ["score.txt", "test.labels"]
    assert make("DECODE=--loop", "MIXTURES=2 3") == ["2.hmm", "score.txt", "test.labels"]
