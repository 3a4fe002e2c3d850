import gzip
import json
from pathlib import Path

import pytest

from hmmkit.data.config import shipped_configs
from hmmkit.data.features import read_features
from hmmkit.formats.front_end_toml import format_toml
from hmmkit.formats.lexicon_text import read_lexicon
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.settings import FrontEnd


def facts(run, *arguments):
    return json.loads(run("inspect", *arguments, "--json").stdout)


def test_a_model_shows_its_sizes_and_each_step(run, tunes):
    model = facts(run, tunes / "words.hmm")
    assert (model["kind"], model["words"], model["hmms"]) == ("model", ["fall", "hill", "rise"], 4)
    assert model["training_frames"] == read_features(tunes / "corpus.feats").lengths.sum()
    assert (model["front_end"]["rate"], model["front_end"]["dimension"]) == (8000, 39)
    assert [step["command"] for step in model["history"]] == ["init-linear", "train-bw"]
    assert model["history"][1]["features"] == facts(run, tunes / "corpus.feats")["fingerprint"]
    text = run("inspect", tunes / "words.hmm").stdout
    assert all(part in text for part in ("states=5", "iterations=3", "3 passes", "fall, hill, rise"))


def test_every_kind_of_file_is_told_by_itself(run, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, features = tunes / "words.hmm", tunes / "corpus.feats"
    run("vq", features, "--size", 4, "-o", "a")
    run("accumulate", model, features, "--shard", "2/3", "-o", "b")
    run("prior", model, features, "--by", "speaker", "-o", "c")
    run("decode", model, features, "--nbest", 2, "-o", "d.labels")
    run("convert", model, "-o", "e.mmf")
    (tmp_path / "f.dic").write_text("rise a b\nrise a\n")
    (tmp_path / "g.gram").write_text("( rise | fall )\n")
    files = [
        "a",
        "b",
        "c",
        "d.labels",
        "e.mmf",
        "f.dic",
        "g.gram",
        tunes / "corpus.tsv",
        tunes / "corpus0.wav",
    ]
    codebook, statistics, prior, labels, mmf, lexicon, grammar, corpus, audio = found = facts(run, *files)
    assert codebook["codewords"] == [4]
    assert statistics["model"] == prior["model"] == labels["model"] == facts(run, model)["fingerprint"]
    assert (statistics["shard"], labels["nbest"], labels["utterances"]) == ("2/3", 2, 24)
    assert {"fall", "hill", "rise"} <= set(mmf["phones"])
    assert (lexicon["pronunciations"], grammar["words"], audio["rate"]) == (2, ["fall", "rise"], 8000)
    assert corpus["columns"] == {"speaker": ["s0", "s1", "s2"]}
    text = run("inspect", *files).stdout
    assert all(f"{each['file']}: {each['kind']}\n" in text for each in found)


@pytest.mark.parametrize(
    ("names", "text", "kind"),
    [
        ("a.dic a.dict a.lex dict lexicon.txt a.dic.gz", "yes Y EH S", "lexicon"),
        ("a.gram a.ebnf grammar", "( yes | no )", "grammar"),
        ("predict a.txt", "u1\tyes", "labels"),
    ],
)
def test_a_text_file_is_told_by_its_name(run, tmp_path, names, text, kind):
    for name in names.split():
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if ".gz" in name else text.encode())
        assert facts(run, tmp_path / name)["kind"] == kind, name


def test_a_checkpoint_is_refused_by_name(run):
    checkpoint = Path(__file__).parent.parent / "released/checkpoint-v1.ckpt"
    assert "is a checkpoint" in run("inspect", checkpoint, code=1).stderr


@pytest.mark.parametrize("name", ["corpus.feats", "words.hmm"])
def test_an_altered_file_is_refused_and_hides_no_other(run, tunes, tmp_path, name):
    content = bytearray((tunes / name).read_bytes())
    content[len(content) * 3 // 4] ^= 1
    (tmp_path / name).write_bytes(content)
    result = run("inspect", tmp_path / name, tunes / "0.hmm", tmp_path / "absent.hmm", code=1)
    assert "0.hmm: model" in result.stdout
    assert "altered" in result.stderr and "absent.hmm: no such file" in result.stderr


def test_values_of_a_column(run, tunes, tmp_path):
    for name in ("corpus.feats", "corpus.tsv"):
        assert (
            run("inspect", tunes / name, "--values", "Speaker", "--where", "speaker!=s1").stdout == "s0\ns2\n"
        )
    (tmp_path / "t.tsv").write_text("id\ttext\tfold\na\tx\t10\nb\tx\t9\nc\tx\t\n")
    assert run("inspect", tmp_path / "t.tsv", "--values", "fold").stdout == "9\n10\n"
    assert "did you mean 'fold'" in run("inspect", tmp_path / "t.tsv", "--values", "fol", code=1).stderr


@pytest.mark.parametrize("name", [*shipped_configs(), None])
def test_a_printed_front_end_reads_back(name, tmp_path):
    front_end = load_front_end(name) if name else FrontEnd.external(5, 1e-5, "USER")
    for each in (front_end, front_end.at_rate(16000)):
        (tmp_path / "f.toml").write_text(format_toml(each))
        assert load_front_end(tmp_path / "f.toml") == each


def test_a_models_front_end_makes_the_same_features(run, tunes, tmp_path):
    (tmp_path / "f.toml").write_text(run("inspect", tunes / "words.hmm", "--front-end").stdout)
    run("featurize", tunes / "corpus.tsv", "-c", tmp_path / "f.toml", "-o", tmp_path / "f.feats")
    assert (
        read_features(tmp_path / "f.feats").fingerprint == read_features(tunes / "corpus.feats").fingerprint
    )


def test_pronunciations_and_trees(run, tunes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    features = tunes / "corpus.feats"
    (tmp_path / "a.dic").write_text("rise lo mid hi\nfall hi mid lo\nhill lo hi lo\n")
    run("init-linear", features, "--lexicon", "a.dic", "--states", 1, "-o", "mono.hmm")
    (tmp_path / "b.dic").write_text(run("inspect", "mono.hmm", "--pronunciations").stdout)
    assert read_lexicon("b.dic").to_dict() == read_lexicon("a.dic").to_dict()
    run("expand", "mono.hmm", features, "-o", "tri.hmm")
    run("cluster", "tri.hmm", features, "--method", "tree", "-o", "tied.hmm")
    one, every = (run("inspect", "tied.hmm", "--tree", *phone).stdout for phone in (["mid"], []))
    assert "lo-mid+hi" in one and "lo-hi+lo" not in one and "lo-hi+lo" in every
    tied = facts(run, "tied.hmm")
    assert (tied["context"], tied["trained_units"]) == ("triphone", 9)
    assert tied["fewest_frames_of_a_senone"] > 0
    run("inspect", "tied.hmm", "--tree", "--front-end", code=2)
