"""A step that changes some outputs leaves none behind: neither back-off monophones nor adaptive ones."""

from dataclasses import replace

import numpy as np
import pytest

from hmmkit import (
    Adaptation,
    Clustering,
    Correction,
    Decoding,
    Training,
    cluster,
    correct,
    decode,
    expand,
    train_bw,
    train_map,
    train_skm,
)
from hmmkit.adaptation.speaker_adaptive_training import Sat, train_sat
from hmmkit.batch.accumulate import Counting, accumulate
from hmmkit.batch.update import corrective_round, likelihood_round, map_round
from hmmkit.model.hmm_set import monophone
from hmmkit.training.tying.smoothing import Smoothing, smooth
from tests.toy import features_of
from tests.training import triphones, voices

ONCE = Training(iterations=1)
EAGER = {"iterations": 1, "keep": "last"}


def in_batch(model, speech, correction=None, tau=None):
    stored = accumulate(model, speech, correction or Counting())
    if correction:
        return corrective_round(model, stored)
    return (
        map_round(model, stored, Adaptation(tau=tau)) if tau else likelihood_round(model, stored, Training())
    )


@pytest.fixture(scope="module")
def tied():
    return cluster(triphones.triphones("gaussian"), triphones.speech(), Clustering(senones=20))


def moved(offset, words=None):
    speech = triphones.speech()
    chosen = [at for at, each in enumerate(speech.utterances) if words is None or each.text in words]
    return features_of(
        [speech.frames(at) + offset for at in chosen], [speech.utterances[at].text for at in chosen]
    )


def backoff_means(model, phone):
    return model.outputs.means[list(model.hmm_set.hmms[monophone(phone)].senones)]


def triphone_means(model, phone):
    """Of each state, weighted by tokens."""
    units = {unit: count for unit, count in model.hmm_set.tying.tokens.items() if unit.phone == phone}
    means = [model.outputs.means[list(model.hmm_set.hmms[unit].senones)] for unit in units]
    return np.average(means, axis=0, weights=list(units.values()))


@pytest.mark.parametrize(
    "step",
    [
        lambda model, speech: train_bw(model, speech, ONCE),
        lambda model, speech: train_map(model, speech, Adaptation(iterations=2)),
        lambda model, speech: in_batch(model, speech, tau=3),
        lambda model, speech: correct(model, speech, Correction(method="map", margin=1e4, tau=20, **EAGER)),
        lambda model, speech: in_batch(model, speech, Correction(method="map", margin=1e4, tau=20)),
        lambda model, speech: correct(model, speech, Correction(method="mmi", tau=1, boost=10, **EAGER)),
    ],
)
def test_back_off_monophones_follow_their_triphones(tied, step):
    trained = step(tied, moved([2.5, 0, 0]))
    moves = [abs(triphone_means(trained, p) - triphone_means(tied, p))[:, 0].max() for p in triphones.PHONES]
    lags = [abs(triphone_means(trained, p) - backoff_means(trained, p))[:, 0].max() for p in triphones.PHONES]
    assert max(moves) > 0.05 and max(lags) < 0.1 * max(moves)


def test_adaptation_leaves_the_monophones_of_unheard_phones_alone(tied):
    adapted = train_map(tied, moved([1, 0, 0], ["aba"]))
    assert (backoff_means(adapted, "a")[:, 0] > backoff_means(tied, "a")[:, 0] + 0.3).all()
    assert backoff_means(adapted, "d") == pytest.approx(backoff_means(tied, "d"))


@pytest.fixture(scope="module")
def adaptive():
    rng = np.random.default_rng(0)
    truth = voices.true_model(rng, components=1, spread=0.7)
    speech = voices.speech(rng, truth, {f"s{n}": voices.random_voice(rng, 4, 0.3) for n in range(3)}, 10)
    return train_sat(train_bw(truth, speech, ONCE), speech, Sat(iterations=2)), speech


@pytest.mark.parametrize(
    "step",
    [
        lambda model, speech: train_bw(model, speech, Training(iterations=2)),
        lambda model, speech: train_skm(model, speech, replace(ONCE, mixtures=2, update=("transitions",))),
        lambda model, speech: train_map(model, speech, Adaptation(iterations=2)),
        lambda model, speech: smooth(model, Smoothing(variance_floor=0.5)),
        lambda model, speech: expand(model, speech),
        lambda model, speech: in_batch(model, speech),
        lambda model, speech: in_batch(model, speech, tau=3),
        lambda model, speech: in_batch(model, speech, Correction(method="map")),
        lambda model, speech: correct(model, speech.take([0, 1]), Correction(method="map", **EAGER)),
        lambda model, speech: correct(model, speech.take([0, 1]), Correction(method="mmi", **EAGER)),
    ],
)
def test_adaptive_outputs_that_a_step_does_not_train_are_dropped_with_one_warning(adaptive, step, caplog):
    model, speech = adaptive
    assert step(replace(model), speech).adaptive_outputs is None
    assert caplog.text.count("speaker-adaptive outputs are dropped") == 1


def test_training_the_transitions_keeps_them(adaptive, caplog):
    model, speech = adaptive
    trained = train_bw(model, speech, replace(ONCE, update=("transitions",)))
    assert trained.adaptive_outputs is model.adaptive_outputs and "dropped" not in caplog.text


def test_corrective_map_trains_both_sets_of_outputs(adaptive):
    model, speech = adaptive
    corrected = correct(model, speech, Correction(method="map", iterations=2, margin=3))
    before, after = (
        voices.errors(decode(each, speech, Decoding(adapt=False)), speech) for each in (model, corrected)
    )
    curve = [point["errors"] for point in corrected.history[-1]["curve"]]  # of the adaptive outputs
    assert after < before and min(curve[1:]) < curve[0] < before
    assert (corrected.adaptive_outputs.means != model.adaptive_outputs.means).any()
