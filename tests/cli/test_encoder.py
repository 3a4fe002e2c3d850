"""Every kind of command with an encoder as the front end."""

from pathlib import Path

import numpy as np
import pytest

import hmmkit
from tests import toy
from tests.cluster.processes import assert_same_model
from tests.cluster.steps import LEXICON
from tests.tiny_whisper import write_encoder

WORDS = sorted(toy.TUNES)
RELEASED = Path(__file__).parents[1] / "released/model-v1-encoder.hmm"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("encoder")
    (folder / "words.dic").write_text(LEXICON)
    toy.tune_corpus(folder, WORDS * 3, "test", seed=5)
    table = toy.tune_corpus(folder, WORDS * 9)
    run("featurize", table, "--encoder", write_encoder(folder / "weights"), "-o", folder / "all.feats")
    run("init-linear", folder / "all.feats", "-o", folder / "0.hmm")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def recognised(run, model):
    return [line.split("\t")[1] for line in run("decode", model, "test.tsv").stdout.splitlines()]


@pytest.mark.parametrize(
    "steps",
    [
        "train corpus.tsv --encoder weights",
        "train corpus.tsv --encoder weights --lexicon words.dic",
        "train all.feats",
        "init-entropic all.feats",
        "train-skm 0.hmm all.feats --iterations 2; train-bw @ corpus.tsv --iterations 1 --mixtures 2",
        "train-lda 0.hmm all.feats; train-sat @ all.feats --iterations 1",
        "train-map 0.hmm test.tsv --fmllr --iterations 1; correct @ all.feats --iterations 1",
        "init-linear all.feats --lexicon words.dic; expand @ all.feats; cluster @ all.feats",
        "init-linear all.feats --codebook vq.codebook; semicontinuous @ all.feats",
    ],
)
def test_each_way_of_training_gives_a_model_that_takes_audio(run, tmp_path, steps):
    run("vq", "all.feats", "--size", 16, "-o", "vq.codebook")
    for step in steps.split(";"):
        run(*(tmp_path / "out" if word == "@" else word for word in step.split()), "-o", tmp_path / "out")
    assert recognised(run, tmp_path / "out") == WORDS * 3


def test_threads_and_shards_change_no_byte(run, tmp_path):
    for jobs in (1, 2):
        call = ("train", "corpus.tsv", "--where", "speaker=s0", "--encoder", "weights")
        run(*call, "-j", jobs, "-o", tmp_path / f"{jobs}.hmm")
        run(
            "featurize", "corpus.tsv", "-c", "0.hmm", "--shard", f"{jobs}/2", "-o", tmp_path / f"{jobs}.feats"
        )
        run("accumulate", "0.hmm", "corpus.tsv", "--shard", f"{jobs}/2", "-o", tmp_path / f"{jobs}.stats")
    assert (tmp_path / "1.hmm").read_bytes() == (tmp_path / "2.hmm").read_bytes()
    assert hmmkit.load_features(sorted(tmp_path.glob("*.feats"))).fingerprint == (
        hmmkit.load_features("all.feats").fingerprint
    )
    run("update", "0.hmm", *tmp_path.glob("*.stats"), "-o", tmp_path / "updated.hmm")
    run("train-bw", "0.hmm", "all.feats", "--iterations", 1, "-o", tmp_path / "whole.hmm")
    assert_same_model(tmp_path / "updated.hmm", tmp_path / "whole.hmm")


def test_alignment_streams_and_the_python_api(run):
    model = hmmkit.train(hmmkit.load_utterances("corpus.tsv"), encoder=Path("weights"))
    test = hmmkit.load_features("test.tsv", model=model)
    for utterance, transcript in zip(test.utterances, hmmkit.align(model, test).transcripts, strict=True):
        [word], (samples, rate) = transcript.level("word"), hmmkit.read_audio(utterance.audio)
        assert word.label == utterance.text and word.start == pytest.approx(0.15, abs=0.06)
        assert word.end > len(samples) / rate - 0.2  # random weights may add the pause after it
    model.save("api.hmm")
    stream = (toy.tune(np.random.default_rng(1), WORDS, pause=0.8) * 32767).astype("<i2").tobytes()
    printed = run("decode", "api.hmm", "--stream", input=stream).stdout
    assert [line.split("\t")[1] for line in printed.splitlines()] == WORDS


def test_a_released_encoder_model_still_recognises(run, monkeypatch):
    monkeypatch.setenv("HMMKIT_ENCODER", "weights")
    assert recognised(run, RELEASED) == WORDS * 3
