from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from hmmkit import Decoding, correct, decode, train_bw
from hmmkit.adaptation.speaker_adaptive_training import Sat, train_sat
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import InputError, UsageError
from hmmkit.model.gaussian import moments
from hmmkit.model.hmm_set import Context
from hmmkit.model.topology import left_to_right
from hmmkit.training.discriminative.mmi import (
    extended_baum_welch,
    least_smoothing,
    mixture_weights,
    mmi_counts,
)
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.training_lattices import TrainingLattices
from hmmkit.training.runner import Resources
from tests import toy
from tests.training import voices
from tests.training.discriminative.test_corrective import discrete

MMI = Correction(method="mmi", lm_weight=1.5, tau=5)  # so κ is 1/3
LEXICON = toy.lexicon_of(ab=["a b"], ac=["a c"], cb=["c b"], b=["b"])


def counter(model, features, settings):
    aligner, lattices = toy.aligner(model, features), TrainingLattices(model, settings, {})
    return lambda model: mmi_counts(aligner, model, lattices=lattices, speakers={})


@pytest.fixture(scope="module")
def sentences():
    """Cross-word triphones with optional silence, and speech from a model whose means lie elsewhere."""
    rng = np.random.default_rng(0)
    phones = dict.fromkeys(["a", "b", "c", "sil"], left_to_right(2))
    true = toy.random_model(rng, phones, lexicon=LEXICON, silence="sil", components=2)
    texts = [rng.choice(list(LEXICON.entries), 3).tolist() for _ in range(40)]
    arrays = [toy.sample(rng, true, ["sil", *"".join(words)]) for words in texts]
    features = toy.features_of(arrays, [" ".join(words) for words in texts])
    return train_bw(
        toy.with_context(rng, true, Context(True, True, True, frozenset({"sil"}))), features
    ), features


def test_counts_of_isolated_words_equal_enumeration():
    rng = np.random.default_rng(2)
    model = toy.random_model(rng, dict.fromkeys("abc", left_to_right(1)), lexicon=LEXICON)
    frames = rng.normal(size=(5, 2)).astype(np.float32)
    table = toy.senone_scores(model.outputs, frames)
    best = {word: max(toy.all_paths(model, [word], table)) for word in LEXICON.entries}
    senones = np.array([path[1] for path in best.values()])  # a phone has one senone
    own = np.array(best["ac"][1])
    boosted = np.array([path[0] for path in best.values()]) / 3 + 0.4 * (senones != own).sum(axis=1)
    net = np.eye(3)[own] - np.tensordot(softmax(boosted), np.eye(3)[senones], 1)

    found = counter(model, toy.features_of([frames], ["ac"]), replace(MMI, boost=0.4))(model)
    assert found.sums["objective"][0] == pytest.approx(
        table[range(5), own].sum() / 3 - logsumexp(boosted), abs=1e-3
    )
    for side, occupancy in (("numerator", np.maximum(net, 0)), ("denominator", np.maximum(-net, 0))):
        assert found.sums[f"{side}.first"] == pytest.approx(occupancy.T @ frames, abs=3e-3)
    assert found.tallies == {"tokens": 1, "errors": max(best, key=best.get) != "ac"}


def test_the_sums_give_the_objectives_gradient_on_sentences(sentences):
    model, features = sentences
    count, outputs = counter(model, features, replace(MMI, loop=True)), model.outputs
    sums, direction = count(model).sums, np.random.default_rng(0).normal(size=outputs.means.shape)
    frames, first = (sums[f"numerator.{name}"] - sums[f"denominator.{name}"] for name in ("count", "first"))
    gradient = (first - frames[:, None] * outputs.means) / outputs.variances / 3
    step = 1e-3 * direction * np.sqrt(outputs.variances)
    up, down = (
        count(replace(model, outputs=replace(outputs, means=outputs.means + sign * step))).sums["objective"][
            0
        ]
        for sign in (1, -1)
    )
    assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.03)


def test_the_update_in_closed_form_and_its_safeguard():
    rng = np.random.default_rng(0)
    outputs = toy.random_outputs(rng, 2)
    means, variances = outputs.means, outputs.variances
    numerator = moments(np.array([10.0, 0]), means + 1, variances)
    denominator = moments(np.array([4.0, 4]), means - np.array([[1], [9]]), variances)
    updated = extended_baum_welch(outputs, numerator, denominator, 6)
    assert updated.means[0] == pytest.approx(means[0] + 14 / (10 - 4 + 2 * 4 + 6))
    assert updated.variances[0] == pytest.approx(variances[0] + 6 / 20 - (14 / 20) ** 2)

    net = {name: numerator[name] - denominator[name] for name in numerator}
    least = moments(least_smoothing(outputs, net), means, variances)
    count, first, second = (net[name][1] + least[name][1] for name in ("count", "first", "second"))
    assert (second / count - (first / count) ** 2).min() == pytest.approx(0, abs=1e-9)
    assert (updated.variances[1] > 0.4 * variances[1]).all()


def test_mixture_weights_maximise_their_auxiliary_function():
    outputs = toy.random_outputs(np.random.default_rng(0), 1, components=3)
    numerator, denominator, present = np.array([30.0, 5, 10]), np.array([10.0, 20, 12]), outputs.weights

    def loss(logits):
        weights = softmax(logits)
        return (denominator * weights / present - (numerator + 10 * present) * np.log(weights)).sum()

    expected = softmax(minimize(loss, np.zeros(3)).x)
    assert mixture_weights(outputs, numerator, denominator) == pytest.approx(expected, abs=1e-4)


def test_training_raises_the_objective_and_does_not_depend_on_how_it_runs(sentences, tmp_path, monkeypatch):
    model, features = sentences
    monkeypatch.setattr("hmmkit.search.aligner.in_batches", lambda indices, _: ([index] for index in indices))
    trained = correct(model, features, MMI, resources=Resources(jobs=1))
    curve = trained.history[-1]["curve"]
    assert (np.diff([point["gain"] for point in curve]) > 0).all()
    assert curve[-1]["errors"] < curve[0]["errors"] and curve[0]["tokens"] == 120
    path = tmp_path / "passes"
    correct(model, features, replace(MMI, iterations=2), resources=Resources(checkpoint=path))
    resumed = correct(model, features, MMI, resources=Resources(jobs=3, checkpoint=path))
    assert resumed.fingerprint == trained.fingerprint

    monkeypatch.setattr("hmmkit.training.runner.KEPT_FRAMES", 100)  # as for a corpus of many hours
    monkeypatch.setattr("hmmkit.training.runner.PART_FRAMES", 500)
    assert correct(model, features, MMI).outputs.means == pytest.approx(trained.outputs.means)


def test_the_unigram_has_the_words_of_text_as_written(sentences):
    model, features = sentences
    written = features.with_utterances(
        [replace(u, text=u.text.replace("cb", "“Cb,”")) for u in features.utterances]
    )
    settings = replace(MMI, iterations=1)
    plain, found = (correct(model, each, settings).history[-1]["curve"] for each in (features, written))
    assert found == plain


def test_development_speech_chooses_the_iteration(sentences):
    model, features = sentences
    step = correct(model, features.take(range(20)), MMI, development=features.take(range(20, 40))).history[-1]
    errors = [point["dev_errors"] for point in step["curve"]]
    assert errors[step["kept"]] == min(errors) < max(errors)


def test_both_outputs_of_a_speaker_adaptive_model_are_trained():
    rng = np.random.default_rng(0)
    true = voices.true_model(rng, spread=0.5)
    features = voices.speech(rng, true, {name: voices.random_voice(rng, 4, 0.3) for name in "pq"}, 12)
    model = train_sat(train_bw(true, features), features, Sat(iterations=2))
    trained = correct(model, features, MMI)
    for adapt in (True, False):
        before, after = (
            voices.errors(decode(each, features, Decoding(adapt=adapt)), features)
            for each in (model, trained)
        )
        assert after < before


def test_what_cannot_be_trained_is_refused(sentences):
    with pytest.raises(UsageError, match="discrete model: use --method ct or sct"):
        correct(*discrete([[0, 1]], ["a"], [[0.5, 0.5]] * 2), Correction(method="mmi"))
    with pytest.raises(UsageError, match="mmi takes no --beta or --nbest"):
        correct(*sentences, Correction(method="mmi", beta=2, nbest=3))
    with pytest.raises(UsageError, match="map takes no --boost"):
        correct(*sentences, Correction(method="map", boost=1))
    model, features = sentences
    strange = Labels(
        tuple(Transcript(u.id, (Segment("word", "no"), Segment("word", "such"))) for u in features.utterances)
    )
    with pytest.raises(InputError):
        correct(model, features, MMI, labels=strange)
