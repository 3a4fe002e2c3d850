import csv
import io
from pathlib import Path

import pytest

from hmmkit.data.labels import Labels, Segment, Transcript, join_labels, write_labels
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_text import format_of_text, labels_in
from tests.fuzzing import survives

AWKWARD = ("=1+1", "-ing", "+noise+", "@", "#end", "'em", "'=x", '"', "a,b;c", "NA", "1", "<b>", "\\", "한글")
LABELS = Labels(
    (
        Transcript(
            "a b", (Segment("word", "uno", 0.0, 0.31, -12.5, 0.9), Segment("phone", "u", 0, 0.1)), 1, -20.25
        ),
        Transcript("a b", (Segment("state", "u[2]", 0, 0.03),), 2, float("-inf")),
        Transcript("nothing"),
        Transcript("#end", tuple(Segment("word", word) for word in AWKWARD)),
    ),
    (3, 16),
    "0123abc",
)


def parsed(text):
    file = TextFile(Path("a"), text)
    return labels_in(file, format_of_text(file), of_recording=False)


@pytest.fixture
def text(tmp_path):
    write_labels(tmp_path / "a.labels", LABELS)
    return (tmp_path / "a.labels").read_text("utf-8")


def test_write_then_read(text, tmp_path):
    assert parsed(text) == LABELS
    assert LABELS.best()["a b"].words == ("uno",)
    write_labels(tmp_path / "none.labels", Labels((), (2, 2)))
    assert load_labels(tmp_path / "none.labels") == Labels((), (2, 2))


def test_no_word_is_a_formula(text):
    rows = csv.DictReader(text.splitlines()[3:-1], delimiter="\t")
    assert not [row for row in rows if row["label"].startswith(tuple("=+-@"))]


def test_every_truncation_is_noticed(text):
    for length in range(len(text) - 1):
        with pytest.raises(InputError, match="truncated"):
            parsed(text[:length])


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_saved_by_a_spreadsheet(text, tmp_path, delimiter, quoting):
    saved = io.StringIO()
    for row in csv.reader(text.splitlines(), delimiter="\t"):
        cells = [cell.replace(".", ",") for cell in row] + [""] * (8 - len(row))
        csv.writer(saved, delimiter=delimiter, quoting=quoting).writerow(cells)
    (tmp_path / "b.labels").write_bytes(saved.getvalue().encode("utf-16"))
    assert load_labels(tmp_path / "b.labels") == LABELS


@pytest.mark.parametrize(
    "typed",
    [
        "a\tuno dos\nb\t\n",
        "a\t<s> uno dos </s>\nb",
        "a uno dos\nb\n",
        "a;uno dos\n;\nb;",
        '"a"\t"uno dos"\n"b"\t""',
        "ID,Label\na,uno dos\nb,\n",
    ],
)
def test_plain_and_typed_labels(typed):
    assert {id: t.words for id, t in parsed(typed).best().items()} == {
        "a": ("uno", "dos"),
        "b": (),
    }


def test_an_id_with_spaces_and_no_words():
    assert list(parsed("my,own file\t\n").best()) == ["my,own file"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("labels 1", "labels 2", "a:1: has format version 2, newer"),
        ("3/16", "17/16", "a:3: '17/16' is not a shard"),
        ("confidence", "confidnce", "a:4: .*did you mean 'confidence'"),
        ("0.31", "soon", "a:6: end 'soon'"),
        ("phone", "fone", "a:7: unknown level"),
        ("a b\t2", "a b\t1", "a:8: duplicate id"),
        ("\n#end", "\n#end\n#hmmkit-labels 1", "hmmkit merge"),
    ],
)
def test_refusals(text, old, new, message):
    with pytest.raises(InputError, match=message):
        parsed(text.replace(old, new))


def test_join():
    a, b = (Labels((Transcript(name),), (index, 2), "model") for index, name in enumerate("ab", 1))
    assert join_labels([("b", b), ("a", a)]) == Labels(a.transcripts + b.transcripts, None, "model")
    for other, message in [
        (Labels(b.transcripts, (2, 2), "other"), "y: was made by another model than x"),
        (a, "shard 2/2 is missing"),
        (Labels(a.transcripts, (2, 2), "model"), "y: duplicate id 'a'"),
    ]:
        with pytest.raises(InputError, match=message):
            join_labels([("x", a), ("y", other)])


def test_fuzz(text, tmp_path):
    assert survives(load_labels, text, tmp_path, ".labels")
    assert survives(load_labels, "a\tuno dos\nb\t\n", tmp_path, ".txt")
