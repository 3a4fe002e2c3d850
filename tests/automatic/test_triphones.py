from dataclasses import replace

import numpy as np
import pytest

import hmmkit
from hmmkit.automatic import presets
from hmmkit.automatic.augmentation import speed_copies
from hmmkit.automatic.recipes import model_size
from hmmkit.formats.load_corpus import read_corpus
from hmmkit.frontend.extraction import featurize
from hmmkit.training.runner import Resources
from tests import toy

LEXICON = toy.lexicon_of(rise=["low mid high"], fall=["high mid low"], hill=["low high low"])
SENTENCES = [" ".join(np.random.default_rng(n).choice(sorted(toy.TUNES), 7)) for n in range(9)]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    """Half a minute, which counts as enough for triphones and for choosing the weights."""
    small = replace(presets.SENTENCES, context_seconds=20, max_copies=1, held_out_frames=0, tuning_words=20)
    monkeypatch.setattr(presets, "SENTENCES", small)
    return read_corpus(toy.tune_corpus(tmp_path, SENTENCES))


def test_named_speakers_give_an_adaptive_model_that_also_decodes_a_lone_recording(corpus, tmp_path, caplog):
    model = hmmkit.train(corpus, lexicon=LEXICON, resources=Resources(jobs=1))
    assert model.hmm_set.context.word_position and model.front_end.normalise_by == "speaker"
    assert model.hmm_set.phones == {"low", "mid", "high", "sil"}
    assert model.lm_weight > model.outputs.language_weight and model.insertion_penalty is not None
    test = hmmkit.load_features(toy.tune_corpus(tmp_path, SENTENCES[:3], "test", seed=9), model=model)
    caplog.set_level("INFO")
    labels = hmmkit.decode(model, test, hmmkit.Decoding(loop=True))
    assert [" ".join(each.words) for each in labels.transcripts] == SENTENCES[:3]
    assert "transforms: 1 full" in caplog.messages[-1]
    samples = toy.tune(np.random.default_rng(1), ["fall", "rise"])
    assert hmmkit.Decoder(model, hmmkit.Decoding(loop=True)).recognise(samples, 8000).words == (
        "fall",
        "rise",
    )
    assert hmmkit.train(corpus, lexicon=LEXICON, resources=Resources(jobs=2)).fingerprint == model.fingerprint


def test_without_names_nothing_depends_on_the_speaker(corpus):
    model = hmmkit.train([hmmkit.Utterance(u.id, u.audio, u.text) for u in corpus], lexicon=LEXICON)
    assert model.hmm_set.context.word_position and model.front_end.normalise_by == "utterance"
    assert model.adaptive_outputs is None


def test_each_speed_has_speakers_and_means_of_its_own(corpus):
    front_end = hmmkit.load_front_end("sentences", overrides=["normalise_by=speaker", "loud_range=none"])
    features = featurize(corpus, front_end)
    for copy, speed in zip(speed_copies(features, 1), (0.9, 1.1), strict=True):
        assert np.allclose(copy.lengths * speed, features.lengths, atol=2)
        assert [u.speaker for u in copy.utterances[2:4]] == [f"s0 (speed {speed})", f"s1 (speed {speed})"]
        assert np.abs(copy.stack([0, 1, 2])[:, :13].mean(axis=0)).max() < 1e-3
        assert np.abs(copy.frames(0)[:, :13].mean(axis=0)).max() > 0.1


def test_the_model_grows_slowly_beyond_a_few_hours():
    one, three, hundred = (np.array(model_size(hours * 360_000, 0.01)) for hours in (0.9, 2.7, 100))
    assert np.allclose(three, 3 * one) and (three < hundred).all() and (hundred < 4 * three).all()
