"""A recording and its transcript, without a table."""

import json
from pathlib import Path

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_corpus import load_sources
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_references import load_references
from hmmkit.formats.load_transcripts import with_transcripts_beside
from tests import toy

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, "utf-8")


def texts(*names):
    return {u.id: u.text for u in load_sources(with_transcripts_beside([Path(name) for name in names]))}


def given_as_labels(name):
    return {k: " ".join(t.words) for k, t in load_references(name, [Path("talk.wav")]).best().items()}


PROSE = [
    "Hello, Ann.\n\nIt's 9 o'clock; go!\n",
    "The end.\nThe end.\n",
    "1984 1985 were good years.",
    "1914 1918 saw war,\n1939 1945 too.",
    "10000 20000 people came",
    "1,000 2,000 or\n3,000 4,000 more",
    "1.5 2.5 percent",
    "100 200 300",
    "1st of May",
    "So it goes (laughs)",
    "text, audio, video\nare all here",
    "we like to\ntalk and we do",
    "\n".join(f"Line {number} of ten words goes on and on here." for number in range(3000)),
]


@pytest.mark.parametrize("text", PROSE, ids=range(len(PROSE)))
def test_prose_is_passed_on_as_written(text):
    write({"talk.txt": text, "other.txt": text})
    expected = {"talk": " ".join(text.split())}
    assert texts("talk.wav") == texts("other.txt", "talk.wav") == given_as_labels("other.txt") == expected


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.txt", "0 44749 Woe betide, 7.\n"),
        ("x.txt", "0 9000 Woe betide, 7.\n"),
        ("x.txt", "0.5\t1.0\tWoe betide,\n\\\t100.0\t900.0\n2.0\t3.0\t7.\n"),
        ("x.lab", "Woe betide, 7.\n"),
        ("x.lab", "0 100000 w -3.5 Woe\n100000 200000 b -1.5 betide,\n200000 300000 s -2.5 7.\n"),
        ("x.txt", "1\n00:00:01,000 --> 00:00:02,000\nWoe betide,\n7.\n"),
    ],
)
def test_times_are_not_words(name, text, caplog):
    write({name: text})
    assert list(texts("talk.wav", name).values()) == ["Woe betide, 7."]
    assert given_as_labels(name) == {"talk": "Woe betide, 7."}
    assert not caplog.text


@pytest.mark.parametrize("text", ["talk\tone two\nb\tsix\n", "b,six\ntalk,one two"])
def test_labels_that_name_the_recording_keep_their_ids(text):
    write({"x.txt": text})
    assert given_as_labels("x.txt")["talk"] == "one two"


@pytest.mark.parametrize("text", ["a\tone\n", "utt1\tone\nutt2\ttwo\n"])
def test_labels_for_other_recordings_are_not_prose(text):
    write({"x.txt": text})
    assert "talk" not in given_as_labels("x.txt")


def test_pairs_meet_by_name():
    write({"text/a.txt": "one", "b.lab": "two", "a.txt": "not this", "c.TXT": "three"})
    found = texts("b.lab", "a.wav", "text/a.txt", "b.wav", "c.wav", "d.wav")
    assert found == {"a": "one", "b": "two", "c": "three", "d": None}
    with pytest.raises(InputError, match=r"b\.lab: cannot tell which recording"):
        texts("a.wav", "c.wav", "b.lab")
    with pytest.raises(InputError, match="already"):
        texts("a.wav", "a.txt", "text/a.txt")
    with pytest.raises(InputError, match="give its recording too"):
        texts("b.lab")
    with pytest.raises(InputError, match=r"gone\.txt: no such file"):
        texts("a.wav", "gone.txt")


@pytest.mark.parametrize("table", ["audio\ttext\nb.wav\tone\n", "My corpus\npath,sentence\nb.wav,one\n"])
def test_a_table_named_txt_is_a_table(table):
    write({"a.txt": table})
    assert texts("a.txt") == {"b": "one"}
    assert texts("a.wav", "a.txt") == {"a": None, "b": "one"}


def test_commands_take_a_recording_and_its_text(run, tmp_path):
    table = toy.tune_corpus(tmp_path, ["rise fall"] + ["rise", "fall", "hill"] * 3)
    run("featurize", table, "-o", "x.feats")
    run("init-linear", "x.feats", "--states", 3, "-o", "m.hmm")
    write({"said.txt": "rise\nfall\n"})
    run("align", "m.hmm", "corpus0.wav", code=1)
    decoded = run("decode", "m.hmm", "corpus0.wav").stdout
    for arguments in (["said.txt", "corpus0.wav"], ["corpus0.wav", "-l", "said.txt"], ["corpus0.wav"]):
        run("align", "m.hmm", *arguments, "-o", "out.labels")
        assert load_labels("out.labels").best()["corpus0"].words == ("rise", "fall")
        report = json.loads(run("validate", *arguments, "--min-examples", 0, "--json").stdout)
        assert not report["errors"] and not report["warnings"]
        write({"corpus0.srt": "1\n00:00:00,000 --> 00:00:09,000\nhill\n", "corpus0.txt": "rise fall"})
    Path("corpus0.txt").unlink()
    assert run("decode", "m.hmm", "corpus0.wav").stdout == decoded
    assert "would replace it" in run("align", "m.hmm", "corpus0.wav", "-o", "corpus0.srt", code=1).stderr
    run("convert", "corpus0.wav", "corpus0.srt", "-o", "cues.tsv")
    assert texts("cues.tsv") == {"corpus0_0.000": "hill"}
    run("classify", "m.hmm", "corpus0.wav", code=1)


def test_train_takes_recordings_and_their_texts(run, tmp_path):
    words = ["rise", "fall"] * 3
    toy.tune_corpus(tmp_path, words)
    write({f"corpus{number}.txt": word for number, word in enumerate(words)})
    run("train", *(f"corpus{number}.wav" for number in range(6)), "corpus0.txt", "-o", "m.hmm")
    assert run("decode", "m.hmm", "corpus1.wav").stdout == "corpus1\tfall\n"
