"""A failure's kind decides what happens, whatever its message or its file's name says."""

import json

import numpy as np
import pytest
import soundfile

from hmmkit.data import archive
from hmmkit.data.features import read_features
from hmmkit.failures import Failure, FailureKind
from tests import toy

KINDS = {
    "too short.wav": FailureKind.MISSING_AUDIO,
    "is empty.wav": FailureKind.CORRUPT_AUDIO,
    "is not within.wav": FailureKind.EMPTY_AUDIO,
    "no such file.wav": FailureKind.TOO_SHORT,
}


@pytest.fixture
def faulty(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("featurize", toy.tune_corpus(tmp_path, sorted(toy.TUNES)), "-o", "good.feats")
    run("init-linear", "good.feats", "--states", 3, "-o", "0.hmm")
    (tmp_path / "is empty.wav").write_text("not audio")
    (tmp_path / "is not within.wav").touch()
    soundfile.write("no such file.wav", np.zeros(20), 8000)
    rows = "".join(f"{name}\t{name}\trise\n" for name in [*KINDS, "corpus0.wav"])
    (tmp_path / "t.tsv").write_text("id\taudio\ttext\n" + rows)
    run("featurize", "t.tsv", "-o", "t.feats")


@pytest.mark.parametrize("source", ["t.tsv", "t.feats"])
def test_decode_and_validate_go_by_the_kind(faulty, run, source):
    assert {name: failure.kind for name, failure in read_features("t.feats").failures.items()} == KINDS
    for name, kind in KINDS.items():
        run("decode", "0.hmm", source, "--where", f"id={name}", code=int(kind is not FailureKind.TOO_SHORT))
        report = json.loads(run("validate", source, "--where", f"id={name}", "--json", code=1).stdout)
        assert [each["check"] for each in report["errors"]] == [kind]


@pytest.mark.parametrize(
    ("stored", "kind"),
    [
        ("a.wav: 0.003 s of audio is too short for one frame", FailureKind.TOO_SHORT),
        ("too short.wav: no such audio file", FailureKind.MISSING_AUDIO),
        ("a.wav: the file is empty", FailureKind.EMPTY_AUDIO),
        ("a.wav: the segment from 3 to 4 s is not within its 1.5 s", FailureKind.BAD_SEGMENT),
        ("a.wav: corrupt, or not a known audio format", FailureKind.CORRUPT_AUDIO),
    ],
)
def test_archives_that_hold_no_kind_get_one(faulty, monkeypatch, stored, kind):
    monkeypatch.setattr(archive.Archive, "_row", lambda *_: [*[None] * 6, stored])
    assert archive.open_archive("t.feats").failure(0) == Failure(kind, stored)
