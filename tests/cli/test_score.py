import json

import numpy as np
import pytest

from hmmkit.data.archive import write_features
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_labels import load_labels, save_labels


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = "id\ttext\tspeaker\na\tone two\tana\nb\tthree\tana\nc\t\tbo\nd\tfour five\tbo\n"
    (tmp_path / "ref.tsv").write_text(table)
    (tmp_path / "hyp.txt").write_text("a\tone too\nb\t\nc\tsix\nd\tfour five\n")


def score(run, *arguments):
    return json.loads(run("score", *arguments, "--json").stdout)


def test_every_form_of_reference_and_hypothesis_gives_the_same_counts(run):
    write_features("ref.feats", {}, [(u, np.ones((2, 2))) for u in read_corpus("ref.tsv")])
    save_labels("ref.labels", load_labels("ref.tsv"))
    save_labels("hyp.labels", load_labels("hyp.txt"))
    expected = {"words": 5, "substitutions": 1, "deletions": 1, "insertions": 1, "errors": 3, "wer": 60}
    for reference in ("ref.tsv", "ref.feats", "ref.labels"):
        for hypotheses in ("hyp.txt", "hyp.labels"):
            assert score(run, reference, hypotheses).items() >= expected.items()


def test_by_speaker_and_confusions(run):
    result = score(run, "ref.tsv", "hyp.txt", "--by", "Speaker", "--confusions")
    assert {name: group["errors"] for name, group in result["by"]["speaker"].items()} == {"ana": 2, "bo": 1}
    assert {"reference": "two", "hypothesis": "too", "count": 1} in result["confusions"]
    lines = run("score", "ref.tsv", "hyp.txt", "--by", "speaker", "--confusions").stdout.splitlines()
    assert lines[0].split()[:6] == ["Word", "error", "60.00%", "(3", "of", "5;"]
    assert ["three", "(deleted)", "1"] in [line.split() for line in lines]
    assert "did you mean 'speaker'" in run("score", "ref.tsv", "hyp.txt", "--by", "speker", code=1).stderr


def test_where_excludes_hypotheses_too(run):
    assert score(run, "ref.tsv", "hyp.txt", "--where", "speaker=ana")["errors"] == 2


def test_a_reference_without_words_has_no_rate(run):
    result = score(run, "ref.tsv", "hyp.txt", "--where", "id=c")
    assert (result["insertions"], result["wer"]) == (1, None)
    assert "n/a" in run("score", "ref.tsv", "hyp.txt", "hyp.txt", "--where", "id=c").stdout


def test_labels_replace_the_text(run):
    assert score(run, "ref.tsv", "hyp.txt", "-l", "hyp.txt")["errors"] == 0


def test_a_missing_hypothesis_is_wrong(run, tmp_path):
    (tmp_path / "some.txt").write_text("a\tone two\nc\t\n")
    result = run("score", "ref.tsv", "some.txt", "--json")
    assert json.loads(result.stdout).items() >= {"deletions": 3, "missing": 2, "sentence_errors": 2}.items()
    assert "Warning" in result.stderr and "'b', 'd'" in result.stderr


def test_strange_ids_and_missing_text_are_refused_together(run, tmp_path):
    (tmp_path / "bare.tsv").write_text("id\taudio\na\ta.wav\n")
    message = run("score", "bare.tsv", "hyp.txt", code=1).stderr
    assert "bare.tsv: no text for 'a'" in message and "'b', 'c', 'd'" in message


@pytest.mark.parametrize(
    ("options", "field", "count"),
    [
        ("", "errors", 0),
        ("--language en", "errors", 2),
        ("--ignore IŞIK", "words", 2),
        ("--words Işık,KAPI", "words", 2),
    ],
)
def test_case_follows_the_language_in_texts_and_options(run, tmp_path, options, field, count):
    (tmp_path / "r.trn").write_text("Işık İzmir KAPI (u)\n", encoding="utf-8")
    (tmp_path / "h.trn").write_text("ışık izmir kapı (u)\n", encoding="utf-8")
    assert score(run, "r.trn", "h.trn", *options.split())[field] == count


def test_row(run):
    cells = run("score", "ref.tsv", "hyp.txt", "--row", "sl+vt", "official").stdout.split("\t")
    assert cells[:5] == ["sl+vt", "official", "3", "5", "60.00"]
    assert float(cells[5]) < 60 < float(cells[6])
    run("score", "ref.tsv", "hyp.txt", "--row", "a", "b", "--json", code=2)


def test_two_systems(run, tmp_path):
    for name, wrong in (("truth", 0), ("old", 10), ("new", 2)):
        (tmp_path / name).write_text("".join(f"u{i}\t{'no' if i < wrong else 'yes'}\n" for i in range(50)))
    result = score(run, "truth", "old", "new")
    assert (result["errors"], result["second"]["errors"], result["comparison"]["difference"]) == (10, 2, -16)
    assert result["comparison"]["p_value"] == pytest.approx(2 / 2**8)
    assert "new is better" in run("score", "truth", "old", "new").stdout


def compared(run, tmp_path, reference, hypotheses, *options, code=0):
    (tmp_path / "r.txt").write_text(reference)
    (tmp_path / "h.txt").write_text(hypotheses)
    result = run("score", "r.txt", "h.txt", "--json", *options, code=code)
    found = {} if code else json.loads(result.stdout)
    return (found.get("errors"), found.get("words")), result.stderr


@pytest.mark.parametrize(
    ("reference", "hypotheses", "counts"),
    [
        ("good morning ann\ni do not know\n", "good morning dan\ni do not know\n", (1, 7)),
        ("the cat\nthe dog\n", "a cat\nthe dog", (1, 4)),
        ("yes\nno\nstop\n", "no\nyes\nstop\n", (2, 3)),
        ("one two\nthree\nfour\n", "one two\n\nfour\n", (1, 4)),
        ("one two\nthree\n", "one two\n\n", (1, 3)),
        ("one two\n\nthree\n\n", "one two\nthree\n", (0, 3)),
        ("Well, yes\nNo, sir\n", "Well, yes\nNo, madam\n", (1, 4)),
        ("4 1 1\n7 2\n", "4 1 1\n7 3\n", (1, 5)),
        ("1984 was cold\n", "1984 was old\n", (1, 3)),
        ("utt1 good morning\nutt2 hello\n", "utt1 good evening\nutt2 hello\n", (1, 3)),
        ("1 good morning\n2 hello\n", "1 good evening\n2 hello\n", (1, 3)),
        ("84-121-0 good morning\n", "84-121-0 good evening\n", (1, 2)),
        ("ann good morning\nbob hello\n", "bob hello\nann good evening\n", (1, 3)),
        ("ann good morning\nbob hello\n", "ann\tgood evening\nbob\thello\n", (1, 3)),
        ("a,good morning\nb,hello\n", "a,good evening\nb,hello\n", (1, 3)),
        ("good morning\ngood night\n", "talk\tgood morning good light\n", (1, 4)),
    ],
)
def test_a_first_word_is_an_id_only_on_evidence(run, tmp_path, reference, hypotheses, counts):
    assert compared(run, tmp_path, reference, hypotheses)[0] == counts


def test_lines_that_cannot_be_paired_are_refused(run, tmp_path):
    assert "r.txt has 2 and h.txt has 1" in compared(run, tmp_path, "a b\nc d\n", "c d\n", code=1)[1]
    assert "ids such as 'u1'" in compared(run, tmp_path, "u1 a b\nu2 c\n", "a b\nc\n", code=1)[1]


@pytest.mark.parametrize(
    ("written", "said", "words"),
    [
        ("Good morning, Ann.", "good morning ann", 3),
        ("“Don’t”—she said [door slams] - twice…", "DON'T SHE SAID TWICE", 4),
        ("May 2nd, 1965: sixty-five e-mails", "may second nineteen sixty five sixty five emails", 8),
        ("room 15", "room fifteen", 2),
        ("Mr. Li paid $5, or 10%", "mister li paid five dollars or ten percent", 8),
        ("¿Tienes 15 años?", "tienes quince años", 3),
        ("你好， 世界。", "你好 世界", 2),
    ],
)
def test_normalise_scores_what_is_said_and_a_warning_names_it(run, tmp_path, written, said, words):
    for sides in ((written, said), (said, written)):
        counts, warning = compared(run, tmp_path, *(f"u\t{side}\n" for side in sides))
        assert counts[0] > 0 and "--normalise" in warning
        assert "numerals are read" not in warning
        counts, log = compared(run, tmp_path, *(f"u\t{side}\n" for side in sides), "--normalise")
        assert counts == (0, words) and "Warning" not in log


def test_normalise_keeps_real_errors_and_is_not_named_for_them(run, tmp_path):
    texts = ("u\twe're at 7, um, café\n", "u\twere at 8, um, cafe\n")
    assert compared(run, tmp_path, *texts) == ((3, 5), "")
    assert compared(run, tmp_path, *texts, "--normalise", "--ignore", "um")[0] == (3, 4)
    assert "--normalise" in compared(run, tmp_path, *texts, "--normalise", "--level", "phone", code=2)[1]
