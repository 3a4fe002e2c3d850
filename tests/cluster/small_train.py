"""`train` with all its stages, on half a minute of tunes. As a program, it is killed again and again."""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hmmkit.automatic import presets
from hmmkit.cli.main import program
from hmmkit.training.checkpoint import Checkpoint
from hmmkit.training.input_keys import key_of
from tests import toy
from tests.cluster.steps import LEXICON

CALL = ("train", "corpus.tsv", "--lexicon", "words.dic", "-j", "1")
SMALL = replace(
    presets.SENTENCES,
    context_seconds=20,
    max_copies=1,
    speed_copy_seconds=0,
    splits=0,
    first_frames=2000,
    sat_rounds=1,
    transform_frames=400,
    trained_frames=1000,
    held_out_frames=0,
    annealing_passes=1,
)


def make_small(monkeypatch):
    monkeypatch.setattr(presets, "SENTENCES", SMALL)
    monkeypatch.setattr("hmmkit.training.checkpoint._INLINE_BYTES", 100_000)  # so that passes get files too


def write_corpus(folder):
    toy.tune_corpus(
        folder, [" ".join(np.random.default_rng(n).choice(sorted(toy.TUNES), 7)) for n in range(9)]
    )
    (folder / "words.dic").write_text(LEXICON)


def _attempt():
    """Note each stage and pass that is computed. Die after each stage, and after every twelfth pass."""
    stage, result_of, passes = Checkpoint.stage, Checkpoint.result_of, []

    def note(line):
        with open("computed.txt", "a") as file:
            print(line, file=file)

    def fatal_stage(self, make):
        fresh = key_of(make) not in self._files
        result = stage(self, make)
        if fresh:
            note(f"{getattr(make.func, '__name__', '')} {key_of(make)}")
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    def fatal_pass(self, run, inputs):
        def counted(shard):
            passes.append(key_of(inputs))
            if len(passes) == 12:
                os.kill(os.getpid(), signal.SIGKILL)
            note(f"pass {passes[-1]}")
            return run(shard)

        return result_of(self, counted, inputs)

    Checkpoint.stage, Checkpoint.result_of = fatal_stage, fatal_pass
    program([*CALL, "--checkpoint", "progress", "-o", "killed.hmm"])


if __name__ == "__main__":
    make_small(pytest.MonkeyPatch())
    while not Path("killed.hmm").exists():
        if not os.fork():
            _attempt()
        if (code := os.waitstatus_to_exitcode(os.wait()[1])) not in (0, -signal.SIGKILL):
            sys.exit(code)
