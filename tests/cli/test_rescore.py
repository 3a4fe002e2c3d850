"""decode --lattices, rescore, and score on lattices."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import hmmkit
from hmmkit.formats.arpa import format_arpa
from hmmkit.formats.htk.slf_lattice import format_lattice, parse_lattice
from hmmkit.formats.load_lattices import load_lattices, save_lattice
from hmmkit.language.estimation import estimate_ngram
from hmmkit.search.lattice import Lattice, Word
from tests import toy
from tests.fuzzing import survives

# As HVite writes them: words on nodes, a penalty that is added, and the features' path as the utterance.
HTK = """VERSION=1.0
UTTERANCE=mfc/one.mfc
lmname=bigram.slf
lmscale=10.00  wdpenalty=-4.00
acscale=1.00
vocab=dict
N=6    L=6
I=0    t=0.00  W=!NULL
I=4    t=0.10  W=!ENTER   v=1
I=1    t=0.50  W=YES      v=1
I=2    t=0.50  W=NO       v=1
I=3    t=0.70  W=!EXIT    v=1
I=5    t=0.70  W=!NULL
J=0     S=0    E=4    a=-50.00    l=0.000
J=1     S=4    E=1    a=-300.00   l=-2.000  d=:y,0.20,-150.00:s,0.20,-150.00:
J=2     S=4    E=2    a=-305.00   l=-1.000
J=3     S=1    E=3    a=-90.00    l=-0.500
J=4     S=2    E=3    a=-90.00    l=-0.500
J=5     S=3    E=5    a=0.00      l=0.000
"""


@pytest.fixture(scope="module")
def task(tmp_path_factory, run):
    """A corpus decoded with an n-gram that prefers "rize" to its homophone "rise"."""
    folder, rng = tmp_path_factory.mktemp("lattices"), np.random.default_rng(0)
    texts = [" ".join(rng.choice(list(toy.TUNES), 3)) for _ in range(18)]
    run("featurize", toy.tune_corpus(folder, texts), "-o", folder / "all.feats")
    run("init-linear", folder / "all.feats", "--states", 4, "-o", folder / "0.hmm")
    run("train-bw", folder / "0.hmm", folder / "all.feats", "--iterations", 4, "-o", folder / "1.hmm")
    (folder / "dic").write_text("rise rise\nrize rise\nfall fall\nhill hill\n")
    for name, spelling in (("right", "rise"), ("wrong", "rize")):
        sentences = [text.replace("rise", spelling).split() for text in texts]
        (folder / name).write_text(format_arpa(estimate_ngram(sentences, vocabulary=["rise", "rize"])))
    options = ["--lm", folder / "wrong", "--lexicon", folder / "dic", "--insertion-penalty", 20]
    decode = ["decode", folder / "1.hmm", folder / "all.feats", *options]
    return folder, decode, run(*decode, "--lattices", folder / "lat").stdout


def test_rescoring_gives_the_decoders_result_until_something_changes(task, run):
    folder, decode, printed = task
    assert printed == run(*decode).stdout and "rize" in printed
    for options in ([], ["--lm", folder / "wrong"]):
        assert sorted(run("rescore", folder / "lat", *options).stdout.splitlines()) == sorted(
            printed.splitlines()
        )
    changed = run("rescore", folder / "lat", "--lm", folder / "right").stdout
    assert sorted(changed.splitlines()) == sorted(printed.replace("rize", "rise").splitlines())


def test_score_gives_the_oracle_error(task, run):
    folder, _, printed = task
    figures = json.loads(run("score", folder / "all.feats", folder / "lat", "--json").stdout)
    assert figures["errors"] - figures["oracle_errors"] >= printed.count("rize") > 0
    assert "Oracle error" in run("score", folder / "all.feats", folder / "lat").stdout
    assert "--lm-weight" in run("rescore", folder / "lat", "--tune", folder / "all.feats").stderr


def test_shards_threads_and_two_passes_write_lattices(task, run, tmp_path):
    folder, decode, _ = task
    for shard in ("1/2", "2/2"):
        run(*decode, "--lattices", tmp_path / "parts", "--shard", shard, "-j", 2)
    whole, parts = (
        {p.name: p.read_text() for p in each.iterdir()} for each in (folder / "lat", tmp_path / "parts")
    )
    assert whole == parts
    adapted = run(*decode, "--adapt", "--lattices", tmp_path / "adapted").stdout
    assert sorted(run("rescore", tmp_path / "adapted").stdout.splitlines()) == sorted(adapted.splitlines())
    assert whole != {path.name: path.read_text() for path in (tmp_path / "adapted").iterdir()}


def test_htks_lattices_are_read(run, tmp_path):
    (tmp_path / "one.lat").write_text(HTK)
    run("rescore", tmp_path, "-o", tmp_path / "out.labels")
    [heard] = hmmkit.load_labels(tmp_path / "out.labels").transcripts
    [word] = heard.segments
    assert (heard.utterance, heard.score) == ("mfc/one", pytest.approx(-445 - 15 - 12))
    assert (word.label, word.start, word.end) == ("NO", 0.1, 0.5)
    assert word.confidence == pytest.approx(1 / (1 + math.exp(-0.5)))
    assert run("rescore", tmp_path / "one.lat", "--lm-weight", 4).stdout == "mfc/one\tYES\n"
    assert json.loads(run("inspect", tmp_path / "one.lat", "--json").stdout)["best_path"] == ["NO"]
    (tmp_path / "lm").write_text(format_arpa(estimate_ngram([["yes"]])))
    result = run("rescore", tmp_path, "--lm", tmp_path / "lm")
    assert result.stdout == "mfc/one\tYES\n" and "lacks: NO" in result.stderr


def test_odd_names_and_empty_lattices_come_back(tmp_path):
    lattice = parse_lattice(HTK, "one.lat", "one")
    odd = (Word("'em", 'a "b"'), Word("né", ""), Word("sil", "sil"), Word("x\\y", "é"))
    lattices = [replace(lattice, utterance=name, words=odd) for name in ("a b.wav", "a:b", "a?b", "../up")]
    for each in (*lattices, Lattice.empty("none")):
        save_lattice(tmp_path, each)
    found = {each.utterance: each.transcript() for each in load_lattices([tmp_path])}
    assert found.pop("none").segments == ()
    assert {name: heard.words for name, heard in found.items()} == {
        each.utterance: each.transcript().words for each in lattices
    }
    assert set(parse_lattice(format_lattice(lattices[0]), "", "").words) == set(odd)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S=1    E=3", "S=1    E=4", "loop"),
        ("a=-", "x=-", "no path|acoustic"),
        ("a=-300.00", "a=x", "must be a number"),
        ("L=6", "L=7", "promises"),
    ],
)
def test_bad_lattices_are_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "bad.lat").write_text(HTK.replace(old, new).replace("a=0.00", ""))
    with pytest.raises(hmmkit.InputError, match=rf"bad\.lat.*({message})"):
        list(load_lattices([tmp_path]))


def test_damaged_lattices_never_crash(tmp_path):
    survives(
        lambda path: [each.transcript() for each in load_lattices([path])], HTK.encode(), tmp_path, ".lat"
    )


def test_wrong_calls(task, run, tmp_path):
    folder, decode, _ = task
    assert "holds no .lat" in run("rescore", tmp_path, code=1).stderr
    assert "too; remove" in run("rescore", folder / "lat", folder / "lat", code=1).stderr
    (tmp_path / "grammar").write_text("( rise )")
    assert "no ARPA" in run("rescore", folder / "lat", "--lm", tmp_path / "grammar", code=1).stderr
    run(*decode, "--lattices", tmp_path / "x", "--also", folder / "1.hmm", code=2)
    run(*decode, "--lattice-beam", 5, code=2)
    assert "is a file" in run(*decode, "--lattices", tmp_path / "grammar", code=1).stderr


@pytest.mark.parametrize("comment", ["# Lattice generated by PocketSphinx\n", ""])
@pytest.mark.parametrize("last", ["!SENT_END", "now"])
def test_a_node_of_pocketsphinx_starts_its_word(comment, last):
    nodes = [(0.9, last), (0.7, "!NULL"), (0.4, "home"), (0.1, "go"), (0.1, "no"), (0.0, "!SENT_START")]
    links = [(5, 4, -1), (5, 3, -1), (4, 2, -30), (3, 2, -20), (2, 1, -40), (1, 0, -2)]
    text = f"{comment}VERSION=1.0\nstart=5\nend=0\nN=6\tL=6\n"
    text += "".join(f"I={at}\tt={time}\tW={word}\tv=1\n" for at, (time, word) in enumerate(nodes))
    text += "".join(f"J={at}\tS={s}\tE={e}\ta={a}\tp=1\n" for at, (s, e, a) in enumerate(links))
    found = [(s.label, s.start, s.end, s.score) for s in parse_lattice(text, "a", "a").transcript().segments]
    assert found == [
        ("go", 0.1, 0.4, -20),
        ("home", 0.4, 0.7, -40),
        *[("now", 0.9, 0.9, 0)] * (last == "now"),
    ]
