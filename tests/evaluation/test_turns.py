"""STM and CTM files, scored and written by sclite's rules."""

import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.load_test import load_test
from hmmkit.evaluation.scoring import score_test
from hmmkit.evaluation.test_set import Scoring
from hmmkit.formats.load_labels import load_labels, save_labels

pytestmark = pytest.mark.usefixtures("in_tmp_path")

IGNORED = "IGNORE_TIME_SEGMENT_IN_SCORING"
STM = f"call A ann 0 2 Go on\ncall A ann 2 4 {IGNORED}\ncall A cy 4 6 go\ncall B bo 0 2 yes\n"


def ctm(*words):
    return "".join(f"{track} {start} 0.2 {word}\n" for track, start, word in words)


def scored(run, reference, hypotheses, *options, name="hyp.ctm"):
    Path("ref.stm").write_text(reference)
    Path(name).write_text(hypotheses)
    return json.loads(run("score", "ref.stm", name, "--json", *options).stdout)


@pytest.mark.parametrize("track", ["call A", "call a", "call 1", "wav/call A"])
def test_a_silent_channel_is_deleted_and_an_ignored_turn_is_not_counted(run, track):
    heard = ctm((track, 0, "go"), (track, 1, "on"), (track, 3, "noise"), (track, 5, "go"))
    result = scored(run, STM, heard, "--by", "speaker")
    assert (result["words"], result["errors"], result["deletions"], result["sentences"]) == (4, 1, 1, 3)
    assert {who: each["errors"] for who, each in result["by"]["speaker"].items()} == {
        "ann": 0,
        "bo": 1,
        "cy": 0,
    }


def test_a_word_counts_only_in_its_own_turn(run):
    stm = "a 1 ann 0 2 one two\na 1 ann 2 4 six\n"
    result = scored(run, stm, ctm(("a 1", 0, "one"), ("a 1", 2.5, "two"), ("a 1", 3, "six")))
    assert (result["deletions"], result["insertions"]) == (1, 1)
    assert scored(run, stm, "a\tone two six\n", name="hyp.txt")["errors"] == 0


def test_a_detection_in_an_ignored_turn_is_no_false_alarm(run):
    heard = ctm(("call A", 3, "yes"), ("call B", 1, "yes"))
    assert scored(run, STM, heard, "--words", "yes").items() >= {"misses": 0, "false_alarms": 0}.items()


def test_what_cannot_be_scored_is_refused(run):
    Path("ref.stm").write_text(STM)
    Path("hyp.txt").write_text("call-A\tgo on noise go\n")
    assert "has no time for each word" in run("score", "ref.stm", "hyp.txt", code=1).stderr
    Path("hyp.ctm").write_text(ctm(("call C", 0, "go")))
    assert "'call-C'" in run("score", "ref.stm", "hyp.ctm", code=1).stderr


def test_overlapping_turns_are_sorted_and_come_back(run):
    spans = {"ann": (0.0, "1"), "bo": (0.25, "1"), "quiet": (0.3, "1"), "other": (0.1, "2")}
    utterances = [
        Utterance(id, Path("t.wav"), None, at, 9.0, {"channel": c}) for id, (at, c) in spans.items()
    ]
    words = {id: tuple(Segment("word", id, at, at + 0.25) for at in (0.0, 0.5)) for id in spans} | {
        "quiet": ()
    }
    labels = Labels(tuple(Transcript(id, words.get(id, words["bo"])) for id in ("t!", "t x", *spans)))
    save_labels("x.ctm", labels, utterances)
    rows = [line.split() for line in Path("x.ctm").read_text().splitlines() if line[0] != ";"]
    assert rows == sorted(rows, key=lambda row: (row[0], row[1], float(row[2])))
    assert [row[4] for row in rows[:4]] == ["ann", "bo", "ann", "bo"]
    assert load_labels("x.ctm").best() == labels.best()
    result = scored(
        run,
        "t 1 ann 0 9 ann bo ann bo\nt 2 c 0 9 other\n",
        re.sub("(?m)^t[!_].*", "", Path("x.ctm").read_text()),
    )
    assert (result["words"], result["errors"]) == (5, 1)


def test_a_ctm_in_the_order_of_its_utterances_is_read():
    first, second = ctm(("t 1", 1, "a"), ("t 1", 3, "b")), ctm(("t 1", 2, "c"))
    Path("x.ctm").write_text(f";; utterance 1.0000000 u\n{first};; utterance 2.0000000 v\n{second}")
    found = {id: [(s.label, s.start) for s in t.segments] for id, t in load_labels("x.ctm").best().items()}
    assert found == {"u": [("a", 0), ("b", 2)], "v": [("c", 0)]}


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs NIST's sctk")
@pytest.mark.parametrize("seed", range(10))
def test_the_counts_are_sclite_s(seed):
    chance, stm, heard = random.Random(seed), "", []
    for track in ("r1 A", "r1 B", "r2 A"):
        for at in range(4):
            words = " ".join(chance.choices("abcA", k=chance.randint(0, 4)))
            end = at + chance.choice([0.7, 1, 1.3])
            stm += f"{track} s {at} {end} {chance.choice([words] * 4 + [IGNORED])}\n"
        heard += [(track, at / 10, chance.choice("abc")) for at in sorted(chance.sample(range(50), 9))]
    Path("ref.stm").write_text(stm)
    Path("hyp.ctm").write_text(ctm(*heard))
    command = ["sctk", "sclite", "-r", "ref.stm", "stm", "-h", "hyp.ctm", "ctm", "-o", "rsum", "stdout"]
    total = re.search(
        r"\| Sum .*", subprocess.run(command, capture_output=True, text=True, check=True).stdout
    )
    sentences, words, _, *errors = list(map(int, re.findall(r"\d+", total[0])))[:6]
    [score] = score_test(load_test(Path("ref.stm"), [Path("hyp.ctm")], Scoring()))
    assert (len(score.utterances), score.words) == (sentences, words)
    assert [score.substitutions, score.deletions, score.insertions] == errors
