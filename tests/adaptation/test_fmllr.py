from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

from hmmkit.adaptation.fmllr import (
    Fmllr,
    FmllrEstimator,
    diagonal_transform,
    fmllr_statistics,
    full_transform,
    log_jacobian,
    prior_statistics,
)
from hmmkit.model.outputs import Occupancy
from hmmkit.model.topology import left_to_right
from tests import toy
from tests.training import voices


def auxiliary(transform, frames, quadratic, linear):
    """Q(W), which the row-by-row update maximises."""
    volume = np.linalg.slogdet(transform[:, : len(transform)])[1]
    spread = (quadratic @ transform[:, :, None])[:, :, 0]
    return float(frames * volume + np.sum(transform * (linear - spread / 2)))


def drawn(rng, outputs, count, voice):
    """Senones, and frames of them in a voice."""
    components = rng.choice(len(outputs.weights), count, p=outputs.weights / outputs.weights.sum())
    frames = rng.normal(outputs.means[components], np.sqrt(outputs.variances[components]))
    return outputs.owners[components].astype(np.int32), (frames @ voice[:, :-1].T + voice[:, -1]).astype(
        np.float32
    )


def statistics_of(outputs, senones, frames, transform=None):
    occupancy = Occupancy(np.arange(len(frames), dtype=np.int32), senones, np.ones(len(frames)))
    return fmllr_statistics(outputs, frames, occupancy, transform)


def objective(transform, statistics):
    return auxiliary(transform, statistics.frames, statistics.quadratic, statistics.linear)


def log_likelihood(outputs, senones, frames, transform):
    table = toy.senone_scores(outputs, frames @ transform[:, :-1].T + transform[:, -1])
    return table[np.arange(len(frames)), senones].sum() + len(frames) * log_jacobian(transform)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_for_single_gaussians_the_auxiliary_function_is_the_likelihood(rng):
    outputs = toy.random_outputs(rng, 6, 3)
    senones, frames = drawn(rng, outputs, 2500, voices.random_voice(rng, 3, 0.3))
    statistics, pair = (
        statistics_of(outputs, senones, frames),
        [voices.random_voice(rng, 3, 0.3) for _ in "ab"],
    )
    gain = np.diff([log_likelihood(outputs, senones, frames, each) for each in pair])
    assert np.diff([objective(each, statistics) for each in pair]) == pytest.approx(gain, rel=1e-6)


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_transform_is_the_one_that_an_optimiser_finds(rng, diagonal):
    outputs = toy.random_outputs(rng, 8, 3, spread=2)
    statistics = statistics_of(outputs, *drawn(rng, outputs, 200, voices.random_voice(rng, 3, 0.2)))
    free = np.c_[np.eye(3), np.ones(3)] if diagonal else np.ones((3, 4))
    found = minimize(lambda w: -objective(w.reshape(3, 4) * free, statistics), np.eye(3, 4).ravel())
    transform = diagonal_transform(statistics) if diagonal else full_transform(statistics, sweeps=50)
    assert transform == pytest.approx(found.x.reshape(3, 4), abs=1e-4)


def test_neither_a_sweep_nor_a_round_lowers_its_objective(rng):
    outputs = toy.random_outputs(rng, 5, 4, components=3)
    senones, frames = drawn(rng, outputs, 400, voices.random_voice(rng, 4, 0.4))
    statistics = statistics_of(outputs, senones, frames)
    sweeps = [objective(full_transform(statistics, sweeps=count), statistics) for count in range(8)]
    transforms = [np.eye(4, 5)]
    for _ in range(8):
        transforms.append(
            full_transform(statistics_of(outputs, senones, frames, transforms[-1]), transforms[-1])
        )
    rounds = [log_likelihood(outputs, senones, frames, each) for each in transforms]
    for scores in (sweeps, rounds):
        assert all(later > earlier for earlier, later in pairwise(scores))


def test_the_prior_is_what_the_models_own_speech_would_give(rng):
    outputs = toy.random_outputs(rng, 4, 3, components=2)
    prior = prior_statistics(outputs, np.full(4, 25_000.0))
    sampled = statistics_of(outputs, *drawn(rng, outputs, 100_000, np.eye(3, 4)))
    assert prior.quadratic == pytest.approx(sampled.quadratic, abs=0.02 * prior.quadratic.max())
    assert full_transform(prior, voices.random_voice(rng, 3, 0.1), 200) == pytest.approx(
        np.eye(3, 4), abs=1e-6
    )


def test_a_planted_voice_is_undone(rng):
    model, voice = voices.true_model(rng), voices.random_voice(rng, 4, 0.3)
    senones, frames = drawn(rng, model.outputs, 20_000, voice)
    estimator = FmllrEstimator(model, Fmllr(prior_frames=0))
    transform = estimator.transform(
        toy.features_of(np.split(frames, 4)), dict(enumerate(np.split(senones, 4))), rounds=6
    )
    assert transform @ np.r_[voice, np.eye(5)[4:]] == pytest.approx(np.eye(4, 5), abs=0.03)


@pytest.mark.parametrize(("count", "values"), [(19, None), (20, 4 + 4), (39, 4 + 4), (40, 4 * 5)])
def test_less_speech_gets_a_smaller_transform(rng, count, values):
    model = voices.true_model(rng)
    senones, frames = drawn(rng, model.outputs, count, voices.random_voice(rng, 4, 0.3))
    estimator = FmllrEstimator(model, Fmllr(diagonal_frames=20, full_frames=10))
    transform = estimator.transform(toy.features_of([frames]), {0: senones})
    assert (transform if transform is None else np.count_nonzero(transform)) == values


def test_silence_and_unaligned_frames_can_count_for_nothing(rng):
    model = toy.random_model(rng, {"a": left_to_right(5), "sil": left_to_right(1)}, silence="sil")
    senones, frames = drawn(rng, model.outputs, 600, voices.random_voice(rng, 2, 0.3))
    silence = next(hmm.senones[0] for unit, hmm in model.hmm_set.hmms.items() if unit.phone == "sil")
    senones[:50] = -1
    spoken = (senones >= 0) & (senones != silence)
    frames[~spoken] += 50
    estimator = FmllrEstimator(model, Fmllr(silence_weight=0))
    alone = estimator.transform(toy.features_of([frames[spoken]]), {0: senones[spoken]})
    assert estimator.transform(toy.features_of([frames]), {0: senones}) == pytest.approx(alone)
    counted = FmllrEstimator(model, replace(estimator.settings, silence_weight=1))
    assert counted.transform(toy.features_of([frames]), {0: senones}) != pytest.approx(alone, abs=0.1)


def test_frames_that_never_vary_give_a_finite_transform(rng):
    transform = FmllrEstimator(voices.true_model(rng)).transform(
        toy.features_of([np.zeros((500, 4))]), {0: np.zeros(500, int)}
    )
    assert np.isfinite(log_jacobian(transform))
