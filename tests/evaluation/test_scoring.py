import random
import re
import shutil
import subprocess

import pytest

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.evaluation import scoring
from hmmkit.evaluation.edit_distance import align_words
from hmmkit.evaluation.score_summary import summarise
from hmmkit.evaluation.scoring import score_labels


def transcript(name, text, rank=1, level="word"):
    return Transcript(name, tuple(Segment(level, word) for word in text.split()), rank)


def score_texts(references, hypotheses, **options):
    utterances = [Utterance(f"u{i}", text=text) for i, text in enumerate(references)]
    labels = Labels(tuple(transcript(f"u{i}", text) for i, text in enumerate(hypotheses)))
    return score_labels(utterances, labels, **options)


def counts(score):
    return score.words, score.substitutions, score.deletions, score.insertions


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs NIST's sclite: install Debian's sctk")
def test_alignments_equal_sclites(tmp_path):
    rng = random.Random(0)
    cases = [
        [rng.choices("abcdefgh"[: 2 + case % 7], k=rng.randrange(15)) for _ in range(2)]
        for case in range(3000)
    ]
    assert [[], []] in cases
    for side, name in enumerate(["ref.trn", "hyp.trn"]):
        lines = (f"{' '.join(case[side])} (s-{i})\n" for i, case in enumerate(cases))
        (tmp_path / name).write_text("".join(lines))
    command = ["sctk", "sclite", "-r", "ref.trn", "trn", "-h", "hyp.trn", "trn", "-i", "rm", "-o", "sgml"]
    output = subprocess.run([*command, "stdout"], cwd=tmp_path, capture_output=True, text=True, check=True)
    paths = re.findall(r'<PATH id="\(s-(\d+)\)"[^>]*>(.*?)</PATH>', output.stdout, re.S)
    assert len(paths) == len(cases)
    for index, path in paths:
        steps = [step.replace('"', "").split(",") for step in path.strip().split(":") if step]
        assert align_words(*cases[int(index)]) == tuple((s[1] or None, s[2] or None) for s in steps)


def test_counts_equal_those_of_hresults_and_sclite_on_an4(data):
    folder = data / "htk-reference" / "triphones"
    texts = [re.findall(r"(?m)^(.*)\(", (folder / name).read_text()) for name in ("ref.trn", "hyp.trn")]
    score = score_texts(*texts)
    assert counts(score) == (773, 49, 5, 14)
    assert (summarise([score])["sentence_errors"], len(score.utterances)) == (46, 130)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "expected"),
    [
        ("a b c", "a x c", (3, 1, 0, 0)),
        ("a b", "b c", (2, 0, 1, 1)),  # two gaps cost less than two substitutions
        ("a b", "", (2, 0, 2, 0)),
        ("", "a b", (0, 0, 0, 2)),
        ("", "", (0, 0, 0, 0)),
        ("<s> Uno dos </s>", "UNO DOS", (2, 0, 0, 0)),
        ("us US", "US us", (2, 0, 1, 1)),
        ("s s", "s S", (2, 1, 0, 0)),
    ],
)
def test_counts(reference, hypothesis, expected):
    assert counts(score_texts([reference], [hypothesis])) == expected


def test_case_and_fillers_can_be_ignored():
    assert score_texts(["The cat the"], ["THE UM CAT THE"]).errors == 3
    assert score_texts(["The cat the"], ["THE UM CAT THE"], ignore_case=True, ignore=["um"]).errors == 0


def test_oracle_takes_the_best_of_each_list():
    labels = Labels((transcript("u", "a b", 2), transcript("u", "x y", 1), transcript("v", "z")))
    score = score_labels([Utterance("u", text="a b"), Utterance("v", text="c")], labels)
    assert summarise([score]).items() >= {"errors": 3, "oracle_errors": 1, "nbest": 2}.items()


def test_phones_are_scored_without_silence():
    truth, heard = (Labels((transcript("u", text, level="phone"),)) for text in ("sil s i sil", "s e sp"))
    assert counts(score_labels([Utterance("u")], heard, truth=truth, level="phone")) == (2, 1, 0, 0)


def test_a_long_recording():
    words = [f"w{i}" for i in range(3000)]
    heard = [word for i, word in enumerate(words) if i % 100]
    assert counts(score_texts([" ".join(words)], [" ".join(heard)])) == (3000, 0, 30, 0)


def test_too_long_an_utterance_is_refused(monkeypatch):
    monkeypatch.setattr(scoring, "MAX_CELLS", 3)
    with pytest.raises(InputError, match="too many words"):
        score_texts(["a b"], ["a c"])
