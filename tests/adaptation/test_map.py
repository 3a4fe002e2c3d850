import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hmmkit import decode
from hmmkit.adaptation.incremental import earlier_statistics, statistics_to_keep
from hmmkit.adaptation.map import Adaptation, Adapter, train_map
from hmmkit.adaptation.prior import Prior, log_density, seed_prior
from hmmkit.adaptation.unsupervised import PseudoLabelling, pseudo_labelled
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.lbg import train_codebook
from hmmkit.model.topology import ergodic, left_to_right
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.settings import Training
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.trainer import train_bw, train_skm
from hmmkit.training.tying.semicontinuous import semicontinuous
from hmmkit.training.update import parameters_named, updated
from tests import toy

ALL = ("all",)
KINDS = ("gaussian", "discrete", "semicontinuous")


def moved(model, offset):
    return replace(model, outputs=replace(model.outputs, means=model.outputs.means + offset))


def speech(rng, model, count):
    words = [sorted(model.lexicon.entries)[index % len(model.lexicon.entries)] for index in range(count)]
    return toy.features_of([toy.sample(rng, model, [word]) for word in words], words)


def map_update(seed, statistics, *, tau=3.0, prior=None, update=("means", "weights")):
    return updated(
        seed, statistics, parameters_named(update), prior.counts if prior else seed_prior(seed, tau)
    )


def parameters(model):
    return np.concatenate(
        [model.transitions, *(part.ravel() for part in model.outputs.pseudo_counts(1.0).values())]
    )


@pytest.fixture(scope="module")
def world():
    """A seed model of each kind, and the speech of someone whose means lie elsewhere."""
    rng = np.random.default_rng(1)
    seed = toy.random_model(rng, {"a": ergodic(2), "b": left_to_right(3)}, components=2, spread=2)
    training = speech(rng, seed, 200)
    discrete = init_linear(training, Structure(states=2, codebook=train_codebook(training, size=8)))
    seeds = dict(zip(KINDS, (seed, discrete, semicontinuous(discrete, training)), strict=True))
    return seeds, speech(rng, moved(seed, 0.7), 60)


@pytest.mark.parametrize("kind", KINDS)
def test_no_data_gives_the_mode(world, kind):
    seed, features = world[0][kind], world[1]
    other = train_bw(seed, features, Training(iterations=1))
    nothing = Statistics(seed.outputs.zero_sums(), np.zeros(len(seed.transitions)))
    prior = Prior(*seed_prior(other, 7.0), seed.fingerprint)
    assert parameters(map_update(seed, nothing, update=ALL)) == pytest.approx(parameters(seed), abs=1e-6)
    for estimate in (
        map_update(seed, nothing, prior=prior, update=ALL),
        train_map(seed, features, Adaptation(update=ALL, iterations=0), prior=prior),
    ):
        assert parameters(estimate) == pytest.approx(parameters(other), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("trainer", "segmental"), [(train_bw, False), (train_skm, True)])
def test_a_vanishing_tau_gives_maximum_likelihood(world, kind, trainer, segmental):
    seed, features = world[0][kind], world[1]
    likeliest = parameters(trainer(seed, features, Training(iterations=2)))
    for tau, near in ((0, True), (1e-7, True), (10, False)):
        adapted = train_map(
            seed, features, Adaptation(tau=tau, segmental=segmental, update=ALL, iterations=2)
        )
        assert np.allclose(parameters(adapted), likeliest, atol=1e-3) == near


@pytest.mark.parametrize("segmental", [False, True])
def test_one_gaussian_matches_the_closed_form_however_many_iterations_run(segmental):
    rng = np.random.default_rng(2)
    seed, tau = toy.random_model(rng, {"a": left_to_right(1)}), 6
    arrays = [rng.normal(2, 1.5, (length, 2)).astype(np.float32) for length in (4, 9)]
    settings = Adaptation(tau=tau, update=ALL, iterations=4, segmental=segmental)
    adapted = train_map(seed, toy.features_of(arrays, ["a", "a"]), settings)
    x, mu, variance = np.concatenate(arrays).astype(float), seed.outputs.means[0], seed.outputs.variances[0]
    mean = (tau * mu + x.sum(axis=0)) / (tau + 13)
    scatter = tau * variance + ((x - mean) ** 2).sum(axis=0) + tau * (mu - mean) ** 2
    assert adapted.outputs.means[0] == pytest.approx(mean, rel=1e-5)
    assert adapted.outputs.variances[0] == pytest.approx(scatter / (tau + 13), rel=1e-5)
    assert adapted.transitions[1:] == pytest.approx(
        (tau * seed.transitions[1:] + [11, 2]) / (tau + 13), rel=1e-5
    )


def test_weights_and_codeword_probabilities_match_the_closed_form(world):
    seeds, features = world
    seed = seeds["gaussian"]
    statistics = expected_counts(toy.aligner(seed, features), seed)
    counts = (5 * 2 * seed.outputs.weights + statistics.sums["count"]).reshape(-1, 2)
    weights = map_update(seed, statistics, tau=5).outputs.weights.reshape(-1, 2)
    assert weights == pytest.approx(counts / counts.sum(axis=1, keepdims=True))
    seed = replace(seeds["discrete"], outputs=replace(seeds["discrete"].outputs, floor=1e-9))
    statistics = expected_counts(toy.aligner(seed, features), seed)
    counts = 5 * seed.outputs.probabilities + statistics.sums["counts"]
    probabilities = map_update(seed, statistics, tau=5).outputs.probabilities
    assert probabilities == pytest.approx(counts / counts.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("name", ["means", "variances", "weights", "transitions", "initial"])
def test_only_the_named_parameters_move(world, name):
    seed = world[0]["gaussian"]
    seed = replace(seed, adaptive_outputs=seed.outputs)
    adapted = train_map(seed, world[1], Adaptation(update=(name,), iterations=1))
    initial, same = seed.hmm_set.initial_transitions, adapted.transitions == seed.transitions
    kept = {"initial": same[initial].all(), "transitions": same[~initial].all()} | {
        each: np.array_equal(getattr(adapted.outputs, each), getattr(seed.outputs, each))
        for each in ("means", "variances", "weights")
    }
    assert [each for each in kept if not kept[each]] == [name]
    assert adapted.adaptive_outputs is None


def test_the_prior_density_is_dirichlet_and_normal_gamma(world):
    seed, tau = world[0]["gaussian"], 4.0
    other = train_bw(seed, world[1], Training(iterations=1))

    def by_scipy(model):
        ours, mode, rows = model.outputs, seed.outputs, seed.hmm_set.transition_rows
        total = stats.norm.logpdf(ours.means, mode.means, np.sqrt(ours.variances / tau)).sum()
        total += stats.gamma.logpdf(1 / ours.variances, (tau + 1) / 2, scale=2 / (tau * mode.variances)).sum()
        pairs = [*zip(ours.weights.reshape(-1, 2), 2 * tau * mode.weights.reshape(-1, 2), strict=True)]
        pairs += [(model.transitions[rows == row], tau * seed.transitions[rows == row]) for row in set(rows)]
        return total + sum(stats.dirichlet.logpdf(p, 1 + counts) for p, counts in pairs if len(p) > 1)

    prior = seed_prior(seed, tau)
    fall = log_density(seed, prior) - log_density(other, prior)
    assert fall > 1 and fall == pytest.approx(by_scipy(seed) - by_scipy(other))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("segmental", [False, True])
@pytest.mark.parametrize("update", [ALL, ("means", "weights"), ("variances", "transitions")])
def test_the_logged_posterior_never_falls(world, caplog, kind, segmental, update):
    with caplog.at_level(logging.INFO, "hmmkit"):
        train_map(world[0][kind], world[1], Adaptation(segmental=segmental, update=update, iterations=8))
    scores = [float(line.split()[2]) for line in caplog.messages if "log posterior" in line]
    assert len(scores) == 8 and scores[-1] > scores[0]
    assert np.diff(scores).min() > -2e-5


def test_pdf_smoothing_draws_components_together(world):
    seed = world[0]["gaussian"]
    means = train_map(seed, world[1], Adaptation(pdf_smoothing=1e6, iterations=1)).outputs.means
    assert means[0::2] == pytest.approx(means[1::2], abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_kept_statistics_count_as_their_speech_would(world, kind):
    seed, features = world[0][kind], world[1]
    settings, parts = Adaptation(update=ALL, iterations=1), [features.take(range(k, 60, 3)) for k in range(3)]
    first = statistics_to_keep(Adapter(seed, settings), seed, parts[0])
    both = statistics_to_keep(Adapter(seed, settings), seed, parts[1], kept=[first])
    last = expected_counts(toy.aligner(seed, parts[2]), seed)
    whole = train_map(seed, features, settings)
    summed = map_update(seed, earlier_statistics(seed, parts[2], [both]) + last, update=ALL)
    assert parameters(summed) == pytest.approx(parameters(whole), abs=1e-5)
    resumed = Adapter(seed, replace(settings, iterations=0), earlier=both.statistics).adapted(parts[2])
    assert parameters(resumed) == pytest.approx(
        parameters(map_update(seed, both.statistics, update=ALL)), abs=1e-5
    )


def test_kept_statistics_refuse_another_seed_and_speech_heard_twice(world):
    seed, features = world[0]["gaussian"], world[1]
    old, new = features.take(range(10)), features.take(range(10, 20))
    kept = replace(statistics_to_keep(Adapter(seed), seed, old), name="old.stats")
    renamed = toy.features_of([features.frames(30), old.frames(4)], ["a", "a"])
    with pytest.raises(InputError, match=r"old.stats: already counts u1 of"):
        earlier_statistics(seed, renamed, [kept])
    with pytest.raises(InputError, match=r"old.stats: belongs to another model"):
        earlier_statistics(moved(seed, 1), new, [kept])
    with pytest.raises(InputError, match=r"same speech as old.stats"):
        earlier_statistics(
            seed, features.take([40]), [kept, statistics_to_keep(Adapter(seed), seed, new, kept=[kept])]
        )
    reused_ids = toy.features_of([features.frames(30)], ["a"])
    assert earlier_statistics(seed, reused_ids, [kept]).utterances == 10


@pytest.mark.parametrize("tau", [-1, float("nan"), float("inf")])
def test_an_impossible_tau_is_refused(world, tau):
    with pytest.raises(UsageError, match="tau"):
        train_map(world[0]["gaussian"], world[1], Adaptation(tau=tau))


def test_unsupervised_adaptation_lowers_the_error():
    rng = np.random.default_rng(3)
    seed = toy.random_model(rng, dict.fromkeys("abcdef", left_to_right(2)), dimension=6)
    speaker = moved(seed, 0.8 * rng.normal(size=seed.outputs.means.shape))
    heard, test = speech(rng, speaker, 300), speech(rng, speaker, 600)
    heard = heard.with_utterances(replace(each, text=None) for each in heard.utterances)
    confident, labels = pseudo_labelled(Adapter(seed), heard, PseudoLabelling(rounds=3))

    def errors(model):
        pairs = zip(decode(model, test).transcripts, test.utterances, strict=True)
        return sum(found.words != said.words for found, said in pairs)

    assert errors(train_map(seed, confident, labels=labels)) < 0.7 * errors(seed)


def test_a_doubtful_word_is_not_learnt_from():
    rng = np.random.default_rng(5)
    seed = toy.random_model(rng, dict.fromkeys("ab", left_to_right(2)), dimension=8, spread=4)
    means = seed.outputs.means
    clear, backwards = np.repeat(means[:2], 5, axis=0), np.repeat(means[[3, 2]], [5, 1], axis=0)
    features = toy.features_of([np.concatenate([clear, backwards]), backwards])
    settings = PseudoLabelling(loop=True, rounds=1, reject=0.9)
    confident, labels = pseudo_labelled(Adapter(seed), features, settings)
    assert [each.words for each in labels.transcripts] == [("a",)]
    adapted = train_map(seed, confident, labels=labels)
    assert adapted.occupancy[:2].sum() >= 9.99 and not adapted.occupancy[2:].any()
    with pytest.raises(InputError, match="lower --reject"):
        pseudo_labelled(Adapter(seed), features.take([1]), settings)
