"""No command destroys an input or a recording, or writes one format under another's name."""

import gzip
import os
import shutil
from pathlib import Path

import click
import pytest

from hmmkit.cli.main import program
from hmmkit.cli.outputs import OutputPath
from hmmkit.formats.load_labels import load_labels
from hmmkit.formats.load_model import load_model
from tests import toy

WORDS = sorted(toy.TUNES)
COMMANDS = {name: program.get_command(None, name) for name in program.list_commands(None)}
CALLS = {
    "accumulate": "m.hmm t.feats",
    "align": "m.hmm t.tsv",
    "classify": "m.hmm t.tsv",
    "cluster": "m.hmm t.feats",
    "convert": "t.tsv --to trn",
    "correct": "m.hmm t.feats",
    "decode": "m.hmm t.tsv",
    "expand": "m.hmm t.feats",
    "featurize": "t.tsv",
    "folds": "t.feats",
    "g2p": "words.txt --language es",
    "init-entropic": "t.feats",
    "init-linear": "t.feats",
    "lm": "t.tsv",
    "merge": "t.labels",
    "plot": "t.tsv -x id -y id",
    "prior": "m.hmm t.feats",
    "report": "t.tsv t.labels",
    "rescore": "lattices",
    "select-words": "words.txt --language es --cover phones",
    "semicontinuous": "m.hmm t.feats",
    "smooth": "m.hmm --method covariance",
    "spot": "m.hmm t.tsv",
    "synth": "words.txt --language es",
    "train": "t.tsv",
    "train-bw": "m.hmm t.feats",
    "train-lda": "m.hmm t.feats",
    "train-map": "m.hmm t.feats",
    "train-sat": "m.hmm t.feats",
    "train-skm": "m.hmm t.feats",
    "unseen": "m.hmm --method backoff",
    "update": "m.hmm t.stats",
    "vq": "t.feats",
}


@pytest.fixture(scope="module")
def project(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("outputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        toy.tune_corpus(folder, WORDS * 3, "t")
        Path("words.txt").write_text("uno\ndos\n")
        Path("t0.txt").write_text(f"{WORDS[0]}\n")
        for call in (
            "featurize t.tsv -o t.feats",
            "init-linear t.feats --states 3 -o m.hmm",
            "train-bw m.hmm t.feats --iterations 3 -o m.hmm",
            "decode m.hmm t.tsv --lattices lattices -o t.labels",
            "accumulate m.hmm t.feats -o t.stats",
            "align m.hmm t1.wav -l t.labels -o t1.TextGrid",
        ):
            run(*call.split())
    return folder


@pytest.fixture(autouse=True)
def inside(project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "project"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(run):
    """Run a call that must fail before any work and change no file. Gives its message."""

    def call(line, code=1):
        before = contents()
        result = run(*line.split(), code=code)
        assert contents() == before and not result.stdout
        assert " a frame" not in result.stderr
        return result.stderr

    return call


def test_every_option_that_writes_is_guarded():
    writing = {name for name, command in COMMANDS.items() if any("-o" in p.opts for p in command.params)}
    assert writing == set(CALLS)
    for command in COMMANDS.values():
        for option in (p for p in command.params if isinstance(p, click.Option)):
            writes = "-o" in option.opts or (option.help or "").startswith(
                ("Write ", "Also write", "Keep the s", "Keep fi")
            )
            if writes and isinstance(option.type, click.Path):
                assert isinstance(option.type, OutputPath), f"{command.name} {option.opts}"


@pytest.mark.parametrize("name", CALLS)
def test_no_command_replaces_a_recording(refused, name):
    shutil.copy("t0.wav", "take")
    for recording in ("t0.wav", "take"):
        message = refused(f"{name} {CALLS[name]} -o {recording}")
        assert f"{recording}: is a {'file' if name == 'synth' else 'recording'}" in message


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("call", "victim"),
    [
        ("align m.hmm t0.wav t0.txt", "t0.txt"),
        ("align m.hmm t0.wav", "t0.txt"),
        ("align m.hmm t.tsv -l t.labels", "t.labels"),
        ("decode m.hmm t.tsv", "t.tsv"),
        ("decode m.hmm t.tsv", "m.hmm"),
        ("train t.tsv", "t.tsv"),
        ("train-bw m.hmm t.feats", "t.feats"),
        ("g2p words.txt --language es", "words.txt"),
        ("report t.tsv t.labels", "t.labels"),
        ("rescore lattices", "lattices/t0.lat"),
    ],
)
def test_no_command_replaces_an_input_through_a_link(refused, call, victim, link):
    link(victim, "other")
    for spelling in ("other", "lattices/../other", Path("other").absolute()):
        assert "the output would replace it" in refused(f"{call} -o {spelling}")


@pytest.mark.parametrize(
    "call",
    [
        "decode m.hmm -o t0.wav t1.wav t2.wav",
        "train t.tsv -o t.tsv",
        "align m.hmm t0.wav t0.txt -o t0.txt",
        "decode m.hmm t.tsv -o t.tsv",
        "align m.hmm t1.wav t1.TextGrid -o t1.TextGrid",
        "align m.hmm t1.wav -o ./t1.TextGrid",
        "align m.hmm . -o t1.TextGrid",
        "convert t1.TextGrid --to textgrid -o .",
        "convert t.tsv --where speaker=s0 -o t.tsv",
        "convert t.tsv --to text -o t.tsv",
        "convert t.labels --where id=t0 -o t.labels",
        "folds t.feats --where speaker=s0 -o t.feats",
        "decode m.hmm t0.wav -o t0.txt",
        "lm -o words.txt t0.txt",
        "init-linear -o t.feats t.feats",
        "train-map m.hmm t.feats --save-stats t.feats -o new.hmm",
        "correct m.hmm t.tsv --table t.tsv -o new.hmm",
        "init-entropic t.feats -l t.labels --segmentation t.labels -o new.hmm",
    ],
)
def test_an_input_is_never_replaced_by_less(refused, call):
    assert "the output would replace it" in refused(call)


def test_the_files_that_a_table_names_are_inputs_even_if_they_are_damaged(refused):
    Path("damaged.labels").write_bytes(b"no sound")
    Path("d.tsv").write_text("audio\ttext\nt0.wav\tfall\ndamaged.labels\trise\n")
    for call in ("decode m.hmm d.tsv", "align m.hmm t0.wav -l d.tsv", "convert d.tsv"):
        assert "damaged.labels: is an input" in refused(f"{call} -o damaged.labels")


def test_a_folder_of_outputs_keeps_the_labels_that_were_read_from_it(run, refused):
    run("align", "m.hmm", "t.tsv", "-o", "all.TextGrid")
    assert "all_TextGrid/t0.TextGrid: is an input" in refused(
        "align m.hmm t.tsv -l all_TextGrid -o all.TextGrid"
    )


@pytest.mark.parametrize("call", ["synth words.txt --language es", "convert t.feats --to npy"])
def test_a_folder_keeps_the_table_of_another_corpus(run, refused, call):
    shutil.copy("t.tsv", "corpus.tsv")
    assert "lists another corpus" in refused(f"{call} -o .")
    for _ in range(2):
        run(*call.split(), *["--speakers", 1] * call.startswith("synth"), "-o", "own")


def test_a_file_may_give_way_to_one_of_its_kind_that_loses_nothing(run):
    steps = len(load_model("m.hmm").history)
    run("train-bw", "m.hmm", "t.feats", "--iterations", 1, "-o", "m.hmm")
    assert len(load_model("m.hmm").history) == steps + 1
    run("folds", "t.feats", "--count", 3, "-o", "t.feats")
    assert run("inspect", "t.feats", "--values", "fold").stdout.split() == ["1", "2", "3"]
    run("decode", "m.hmm", "t0.wav", "-o", "t.labels")
    run("decode", "m.hmm", "t1.wav", "-o", "more.labels")
    run("merge", "t.labels", "more.labels", "-o", "t.labels")
    assert list(load_labels("t.labels").best()) == ["t0", "t1"]


@pytest.mark.parametrize(
    "call",
    [
        *(f"decode m.hmm t.tsv -o out.{suffix}" for suffix in ("csv", "ass", "eaf", "xlsx", "wav", "hmm")),
        "decode m.hmm t.tsv --nbest 2 -o out.ctm",
        "align m.hmm t.tsv -o out.txt",
        "spot m.hmm t.tsv -o out.csv",
        "train t.tsv -o out.mmf",
        "featurize t.tsv -o out.npz",
        "lm t.tsv --kind word-pair -o out.arpa",
        "lm t.tsv -o out.slf",
        "report t.tsv t.labels -o out.pdf",
        "correct m.hmm t.feats --table out.csv -o new.hmm",
    ],
)
def test_a_name_that_says_another_format_is_refused(refused, call):
    assert "out." in refused(call, code=2)


def test_a_name_gets_the_format_that_it_says(run):
    run("decode", "m.hmm", "t.tsv", "-o", "hyp.txt")
    assert Path("hyp.txt").read_text() == run("decode", "m.hmm", "t.tsv").stdout
    run("lm", "t.tsv", "-o", "lm.arpa.gz")
    assert gzip.decompress(Path("lm.arpa.gz").read_bytes()).decode() == run("lm", "t.tsv").stdout


@pytest.mark.parametrize("recordings", [2, 3])
def test_a_skipped_recording_s_old_file_is_listed(run, recordings):
    call = ("align", "m.hmm", "t.tsv", "--where", "id=" + ",".join(["t0", "t1", "t2"][:recordings]))
    assert "earlier run" not in run(*call, "-o", "out.TextGrid").stderr
    Path("t1.wav").write_bytes(b"broken")
    log = run(*call, "-o", "out.TextGrid").stderr
    assert f"skipped 1 ({Path('out_TextGrid/t1.TextGrid')}): left as an earlier run wrote it" in log
    assert not Path("out.TextGrid").exists()
