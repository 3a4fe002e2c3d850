"""No step leaves a part of a model stale: it refits the part, or drops it."""

from dataclasses import replace

import numpy as np
import pytest

import hmmkit
from hmmkit.adaptation.map import Adapter
from hmmkit.adaptation.prior import Prior, seed_prior
from hmmkit.adaptation.unsupervised import PseudoLabelling, pseudo_labelled
from tests import toy
from tests.adaptation.test_stale_outputs import in_batch

WORDS = sorted(toy.TUNES)
EAGER = hmmkit.Correction(method="map", tau=5, margin=1e4, iterations=3, keep="last")
STEPS = {
    "train-map": hmmkit.train_map,
    "train-bw": hmmkit.train_bw,
    "train-skm": hmmkit.train_skm,
    "fmllr": lambda model, speech: hmmkit.train_map(model, speech, hmmkit.Adaptation(fmllr=True)),
    "correct": lambda model, speech: hmmkit.correct(model, speech, EAGER),
}


def errors(model, speech, reject="auto"):
    labels = hmmkit.decode(model, speech, hmmkit.Decoding(reject=reject))
    return hmmkit.score_labels(speech.utterances, labels).wer


@pytest.fixture(scope="module")
def voices(tmp_path_factory):
    """A model of one voice; that voice; and training and test speech of a higher one."""
    folder = tmp_path_factory.mktemp("voices")
    model = hmmkit.train(hmmkit.load_utterances(first := toy.tune_corpus(folder, WORDS * 4, "first")))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(toy, "TUNES", {word: np.multiply(tones, 1.45) for word, tones in toy.TUNES.items()})
        tables = [
            toy.tune_corpus(folder, WORDS * 6, name, seed) for seed, name in enumerate(("train", "test"))
        ]
    return model, *(hmmkit.load_features(table, model=model) for table in (first, *tables))


@pytest.mark.parametrize("step", STEPS)
def test_rejection_follows_a_new_voice(voices, tmp_path, step):
    model, _, train, test = voices
    STEPS[step](model, train).save(tmp_path / "m.hmm")
    trained = hmmkit.load_model(tmp_path / "m.hmm")
    assert errors(replace(trained, detector=model.detector), test) > 50
    assert errors(trained, test) <= errors(trained, test, None) + 6


def test_the_first_voice_is_still_accepted_after_many_steps(voices):
    model, first, train, _ = voices
    for _ in range(4):
        model = hmmkit.train_map(model, train, hmmkit.Adaptation(tau=1000, iterations=1))
    assert errors(model, first) == 0 and len(model.detector.later_means) == 3


@pytest.mark.parametrize("tau", [None, 3])
def test_a_step_without_speech_drops_the_detector(voices, caplog, tau):
    model, _, train, _ = voices
    model = replace(model)
    assert in_batch(model, train, tau=tau).detector is None
    assert caplog.text.count("its detector is dropped") == 1


def test_a_model_with_a_detector_adapts_unsupervised_under_its_prior(voices):
    model, first, *_ = voices
    adapter = Adapter(model, prior=Prior(*seed_prior(model, 5.0), model.fingerprint))
    assert len(pseudo_labelled(adapter, first, PseudoLabelling(reject=0.0))[0]) == len(first)


def test_adapting_to_a_real_speaker_rejects_as_few_as_training_afresh(data):
    def digits(speaker, repetitions):
        files = ((digit, f"{digit}_{speaker}_{n}") for digit in range(10) for n in repetitions)
        return [
            hmmkit.Utterance(name, data / f"fsdd/recordings/{name}.wav", str(digit)) for digit, name in files
        ]

    other, fresh = (hmmkit.train(digits(speaker, range(5, 10))) for speaker in ("jackson", "theo"))
    train, test = (
        hmmkit.featurize(digits("theo", each), other.front_end) for each in (range(5, 10), range(10, 20))
    )
    assert errors(hmmkit.train_map(other, train), test) <= errors(fresh, test) + 5
