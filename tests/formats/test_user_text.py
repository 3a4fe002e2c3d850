"""A user's words, ids and paths stay text in every file, and no file tells where it was made."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.portable_names import id_namer
from hmmkit.data.result_lines import result_line
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.htk.scp import write_scp
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.formats.load_labels import load_labels, save_labels
from tests import toy

pytestmark = pytest.mark.usefixtures("in_tmp_path")

WITH_IDS = {"labels": "x.labels", "text": "x.txt", **{f: f"x.{f}" for f in ("mlf", "trn", "ctm", "json")}}
WITHOUT = {
    "textgrid": "x.TextGrid",
    "audacity": "x.audacity.txt",
    **{f: f"x.{f}" for f in ("lab", "srt", "vtt")},
}
ODD = [
    "a\nb",
    "a\tb",
    "a\n\tb",
    "a\r\nb",
    "a\u2028b",
    "a\x01b",
    "a\n#end",
    "=1+1",
    "'=1",
    '"=1"',
    "-ing",
    "WEBVTT",
]


def said(id, label):
    return Labels((Transcript(id, (Segment("word", label, 0.0, 1.0), Segment("word", "on", 1.0, 2.0))),))


@pytest.mark.parametrize(("form", "name"), (WITH_IDS | WITHOUT).items())
def test_odd_labels_and_ids_come_back(form, name):
    for odd in ODD:
        id = odd if form in WITH_IDS else "x"
        save_labels(name, said(id, odd), form=form)
        assert labels_for(load_labels(name), [id]).best()[id].words == (
            *odd.replace("\x01", " ").split(),
            "on",
        )


def test_a_label_of_two_lines_takes_one():
    save_labels("x.trn", said("u", "go\nhome"))
    assert Path("x.trn").read_text() == "go home on (u)\n"


@pytest.mark.parametrize(
    ("name", "id", "label"),
    [("x.trn", "u", ";;a"), ("x.trn", "u", "{ a / b }"), ("x.trn", "u -1", "a"), ("x.ctm", "u", "<ALT>")],
)
def test_what_would_be_markup_is_refused(name, id, label):
    with pytest.raises(InputError, match=f"'{id}'"):
        save_labels(name, said(id, label))


def test_no_cell_is_a_formula():
    assert result_line(["=1+1", "@x y"], in_file=True) == "'=1+1\t'@x y"
    assert result_line(["-", "#1"], in_file=True) == "-\t#1"
    save_labels(
        "x.audacity.txt", Labels((Transcript("x", tuple(Segment("word", w, 0, 1) for w in ("=1+1", "@U"))),))
    )
    assert [line.split("\t")[2] for line in Path("x.audacity.txt").read_text().splitlines()] == [
        "'=1+1",
        "@U",
    ]


def test_a_script_file_names_files_or_is_refused():
    names = ["-", "x.wav |", "y.wav|", "@a.wav", "a.ark:12"]
    for name in names[: 1 if sys.platform == "win32" else None]:
        Path(name).touch()
        write_scp(Path("x.scp"), [Utterance("u", Path(name).absolute())])
        assert read_corpus("x.scp")[0].audio.samefile(name)
        assert Path("x.scp").read_text()[0] in '."'
    for name in ("=1+1.wav", "a\nb.wav", "a[1,2]"):
        with pytest.raises(InputError, match="as a file's name"):
            write_scp(Path("x.scp"), [Utterance("u", Path(name))])


@pytest.fixture
def project(run, tmp_path):
    """A folder, not the current one, with a model and a table of absolute paths, one of them wrong."""
    (folder := tmp_path / "ann smith").mkdir()
    corpus = read_corpus(toy.tune_corpus(folder, ["rise", "fall"] * 3))
    rows = "".join(f"{u.audio}\t{u.text}\n" for u in corpus)
    (folder / "all.tsv").write_text(f"audio\ttext\n{rows}{folder}/gone.wav\trise\n")
    run("featurize", folder / "all.tsv", "-o", folder / "all.feats")
    run("init-linear", folder / "all.feats", "--states", 3, "-o", folder / "m.hmm")
    return folder


def test_printed_results_are_guarded_only_in_a_file(run, project):
    (project / "corpus0.wav").rename("=1+1.wav")
    arguments = ["decode", project / "m.hmm", "=1+1.wav"]
    assert run(*arguments).stdout == "=1+1\trise\n"
    with open("hyp.tsv", "w") as file:
        subprocess.run([sys.executable, "-m", "hmmkit", *arguments], stdout=file, check=True)
    assert Path("hyp.tsv").read_text() == "'=1+1\trise\n"
    assert load_labels("hyp.tsv").best()["=1+1"].words == ("rise",)


def test_no_output_holds_an_absolute_path(run, project, monkeypatch):
    (out := project / "out").mkdir()
    monkeypatch.chdir(project.anchor)
    model, table, feats = project / "m.hmm", project / "all.tsv", out / "x.feats"
    run("featurize", table, "-o", feats)
    run("accumulate", model, table, "-o", out / "x.stats")
    run("vq", feats, "--size", 4, "-o", out / "x.codebook")
    run("init-linear", feats, "--states", 3, "--codebook", out / "x.codebook", "-o", out / "x.hmm")
    run("convert", out / "x.hmm", "-o", out / "x.mmf")
    run("convert", feats, "--to", "htk", "-o", out / "htk")
    for name in ("x.tsv", "x.scp", "x.fileids"):
        run("convert", table, "-o", out / name)
    run("convert", feats, "-o", out / "x.npz")
    for name in ("x.labels", "x.json", "x.mlf", "x.ctm", "x.trn", "x.TextGrid"):
        run("decode", model, table, "--lattices", out / "lattices", "-o", out / name, code=1)
    for name in ("x.labels", "x.json", "x.mlf", "x.ctm", "x.trn", "x_TextGrid", "lattices"):
        assert json.loads(run("score", table, out / name, "--json").stdout)["errors"] == 1
    (out / "x.labels").write_text((out / "x.labels").read_text().replace("fall", "rise"))
    log = run(
        "report", table, out / "x.labels", "--model", model, "--by", "audio", "-o", out / "x.html"
    ).stderr
    assert "holds the audio of 3 recordings" in log
    assert "audio of" not in run("report", table, out / "x.labels", "--worst", 0, "-o", out / "y.html").stderr
    for file in out.rglob("*"):
        assert "smith" not in str(file.relative_to(out))
        assert file.is_dir() or b"smith" not in file.read_bytes(), file
    assert all(u.audio.exists() for u in read_corpus(out / "htk/files.scp"))
    assert run("decode", model, project / "corpus0.wav").stdout == f"{project.as_posix()}/corpus0\trise\n"


def test_shortened_ids_stay_apart_and_meet_the_whole_ones(tmp_path):
    ids = [(tmp_path / name).as_posix() for name in ("b/x", "out/x", "x")]
    stored = list(map(id_namer(tmp_path / "out/hyp.labels"), ids))
    assert stored == ["b/x", "x", f"{tmp_path.name}/x"]
    short, whole = (
        Labels(tuple(Transcript(id, rank=at) for at, id in enumerate(each))) for each in (stored, ids)
    )
    for labels, wanted in ((short, ids), (whole, stored)):
        assert [(t.utterance, t.rank) for t in labels_for(labels, wanted).transcripts] == [
            (id, at) for at, id in enumerate(wanted)
        ]
