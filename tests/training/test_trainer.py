from dataclasses import replace

import numpy as np
import pytest

from hmmkit import Aligning
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.lbg import train_codebook
from hmmkit.model.topology import left_to_right
from hmmkit.recognition.align import align
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw, train_skm
from tests import toy

LEXICON = toy.lexicon_of(x=["a b"], y=["b c"], z=["c a"])


@pytest.fixture(scope="module")
def world():
    """A known model of three phones, and sentences drawn from it."""
    rng = np.random.default_rng(4)
    truth = toy.random_model(
        rng, dict.fromkeys("abc", left_to_right(2)), lexicon=LEXICON, dimension=3, spread=3
    )
    texts = [rng.choice(list("xyz"), rng.integers(1, 4)).tolist() for _ in range(900)]
    arrays = [
        toy.sample(rng, truth, [p for word in words for p in LEXICON.entries[word][0].phones])
        for words in texts
    ]
    return truth, toy.features_of(arrays, [" ".join(words) for words in texts])


def curve(model):
    return [point["log_likelihood"] for point in model.history[-1]["curve"]]


@pytest.mark.parametrize(("trainer", "flat"), [(train_bw, True), (train_bw, False), (train_skm, False)])
def test_parameters_come_back_from_transcripts_alone(world, trainer, flat):
    truth, features = world
    model = trainer(
        init_linear(features, Structure(states=2, lexicon=LEXICON), flat=flat),
        features,
        Training(tolerance=1e-4),
    )
    np.testing.assert_allclose(model.outputs.means, truth.outputs.means, atol=0.1)
    np.testing.assert_allclose(model.outputs.variances, truth.outputs.variances, rtol=0.12)
    np.testing.assert_allclose(model.transitions, truth.transitions, atol=0.04)
    assert 4 <= len(curve(model)) < 40


def test_mixtures_come_back():
    rng = np.random.default_rng(1)
    truth = toy.random_model(rng, {"w": left_to_right(1)}, components=3, spread=5)
    features = toy.features_of([toy.sample(rng, truth, "w") for _ in range(3000)], ["w"] * 3000)
    outputs = train_bw(
        init_linear(features, Structure(states=1)), features, Training(mixtures=3, iterations=40)
    ).outputs
    ours, theirs = (np.argsort(each.means[:, 0]) for each in (outputs, truth.outputs))
    np.testing.assert_allclose(outputs.means[ours], truth.outputs.means[theirs], atol=0.12)
    np.testing.assert_allclose(outputs.weights[ours], truth.outputs.weights[theirs], atol=0.03)


@pytest.mark.parametrize("trainer", [train_bw, train_skm])
@pytest.mark.parametrize("topology", ["left-to-right", "bakis", "ergodic", "seven-arcs"])
@pytest.mark.parametrize("discrete", [False, True])
def test_likelihood_never_falls(world, trainer, topology, discrete):
    features = world[1].take(range(150))
    codebook = train_codebook(features, size=16) if discrete else None
    states = None if topology == "seven-arcs" else 2
    structure = Structure(states=states, topology=topology, lexicon=LEXICON, codebook=codebook, silence=True)
    settings = Training(iterations=8, variance_floor=0.1, probability_floor=0.3, beam=np.inf)
    scores = curve(trainer(init_linear(features, structure), features, settings))
    assert len(scores) == 8
    assert np.diff(scores).min() > -1e-6
    assert scores[-1] > scores[0]


def test_time_labels_give_the_same_phones(world):
    truth, features = world
    labels = align(truth, features, Aligning(levels=("word", "phone")))
    model = init_linear(features, Structure(states=2, lexicon=LEXICON), labels=labels)
    model = train_bw(model, features, Training(iterations=8), labels=labels)
    np.testing.assert_allclose(model.outputs.means, truth.outputs.means, atol=0.12)


def test_timed_words_are_cut_out_and_gaps_are_silence():
    frames = np.array([[0.0]] * 4 + [[10.0]] * 3 + [[0.0]] * 4 + [[20.0], [22.0]])
    labels = Labels((Transcript("u0", (Segment("word", "p", 0.04, 0.07), Segment("word", "q", 0.11, 0.13))),))
    model = init_linear(toy.features_of([frames]), Structure(states=1, silence=True), labels=labels)
    assert model.outputs.means.ravel().tolist() == [10, 21, 0, 0, 0]


def test_linear_segmentation_deals_frames_evenly():
    model = init_linear(toy.features_of([np.arange(8.0)[:, None]], ["w"]), Structure(states=2))
    assert model.outputs.means.ravel().tolist() == [1.5, 5.5]
    np.testing.assert_allclose(model.transitions, [1, 0.75, 0.25, 0.75, 0.25])


def test_only_the_chosen_parameters_change(world):
    truth, features = world
    for update, changed in (
        (("outputs",), {"means", "variances"}),
        (("means", "transitions"), {"means", "transitions"}),
    ):
        model = train_skm(truth, features, Training(iterations=1, update=update))
        pairs = {
            name: (getattr(model.outputs, name), getattr(truth.outputs, name))
            for name in ("means", "variances")
        }
        pairs["transitions"] = model.transitions, truth.transitions
        assert {name for name, pair in pairs.items() if not np.array_equal(*pair)} == changed
    with pytest.raises(UsageError, match="did you mean 'means'"):
        train_bw(truth, features, Training(update=("mean",)))


def test_iterations_count_at_each_mixture_size_and_data_may_cap_it(world):
    truth, features = world
    model = train_bw(
        truth, features.take(range(60)), Training(iterations=2, mixtures=6, frames_per_component=40)
    )
    assert [point["components"] for point in model.history[-1]["curve"]] == [1, 1, 2, 2, 4, 4, 6, 6]
    np.testing.assert_allclose(model.outputs.sizes, np.minimum(6, model.occupancy // 40), atol=1)


def test_unusable_utterances_are_skipped_until_none_is_left(world):
    truth, features = world
    few = features.take(range(3))
    odd = few.with_utterances(
        replace(u, text=text) for u, text in zip(few.utterances, [None, "x " * 99, "oops"], strict=True)
    )
    with pytest.raises(InputError, match="no utterance is left"):
        train_bw(truth, odd)
    one_bad = few.with_utterances([*few.utterances[:2], odd.utterances[2]])
    assert train_bw(truth, one_bad, Training(iterations=1)).history[-1]["curve"][0]["utterances"] == 2
    with pytest.raises(InputError, match=r"u2.*'oops'"):
        train_bw(truth, one_bad, resources=Resources(strict=True))


def test_a_constant_dimension_gives_no_nan():
    rng = np.random.default_rng(0)
    features = toy.features_of(
        [np.c_[rng.normal(size=20), np.full(20, 7.0), np.zeros(20)] for _ in range(5)], ["w"] * 5
    )
    model = train_bw(init_linear(features, Structure(states=2)), features, Training(iterations=3, mixtures=2))
    np.testing.assert_allclose(model.outputs.means[:, 1:], [[7, 0]] * 4, atol=1e-6)
