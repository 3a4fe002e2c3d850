from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from hmmkit.training.tying.cooccurrence import cooccurrence, deleted_interpolation, similar_states
from hmmkit.training.tying.smoothing import Smoothing, smooth
from tests.training.triphones import discrete_outputs, monophones, speech, triphones


def by_the_equation(p, weights):
    size, states = range(p.shape[1]), range(len(p))
    matrix = np.empty((len(size), len(size)))
    for i, j in product(size, size):
        above = sum(p[d, i] * p[d, j] * weights[d] for d in states)
        matrix[i, j] = above / sum(p[d, k] * p[d, j] * weights[d] for k in size for d in states)
    return matrix


def test_worked_cooccurrence_matrix():
    """The joint is 4 [¼ ¼; ¼ ¼] + 2 [1 0; 0 0] = [3 1; 1 1]."""
    matrix = cooccurrence(np.array([[0.5, 0.5], [1, 0]]), np.array([4.0, 2]))
    assert matrix == pytest.approx(np.array([[0.75, 0.5], [0.25, 0.5]]))


@pytest.mark.parametrize("method", ["csm", "phone-csm", "clustered-csm"])
def test_smoothing_follows_the_equation_in_each_group_and_stream(method):
    model = monophones("discrete")
    clusters = 3 if method == "clustered-csm" else None
    groups = {
        "csm": [np.arange(12)],
        "phone-csm": np.arange(12).reshape(4, 3),
        "clustered-csm": similar_states(model.outputs, model.occupancy, 3),
    }[method]
    assert sorted(np.concatenate(groups)) == list(range(12))
    result = smooth(model, Smoothing(smooth=(method,), csm_weight=0.3, csm_clusters=clusters)).outputs
    for group, stream in product(groups, model.outputs.streams):
        own = model.outputs.probabilities[group, stream]
        matrix = by_the_equation(own, model.occupancy[group])
        expected = [[0.7 * p[i] + 0.3 * sum(matrix[i] * p) for i in range(len(p))] for p in own]
        assert result.probabilities[group, stream] == pytest.approx(np.array(expected))
        assert result.probabilities[group, stream].sum(axis=1) == pytest.approx(1)
        assert result.probabilities[group, stream].min() >= result.floor / own.shape[1] - 1e-12


def test_similar_states_are_found():
    rng = np.random.default_rng(0)
    table = np.array([rng.dirichlet(1 + 30 * (np.arange(8) // 2 == row % 4)) for row in range(40)])
    groups = similar_states(discrete_outputs(table), rng.uniform(5, 100, 40), 4)
    assert sorted(group.tolist() for group in groups) == [list(range(k, 40, 4)) for k in range(4)]
    assert len(similar_states(discrete_outputs(table[[0, 0, 0]]), np.ones(3), 4)) == 1


def test_deleted_interpolation_recovers_the_mixture_behind_the_held_out_counts():
    own, other = np.random.default_rng(0).dirichlet(np.ones(9), (2, 4))
    truth = np.array([0.8, 0.8, 0.1, 0.1])[:, None]
    fold = np.array([2.0, 3, 500, 600]), own, other, 1000 * ((1 - truth) * own + truth * other)
    weights = deleted_interpolation(iter([fold]), np.array([700.0, 1, 30]), np.full(3, 0.42))
    assert weights == pytest.approx([0.1, 0.8, 0.42], abs=1e-4)


def test_held_out_speech_smooths_rare_states_more():
    def moved(model):
        result = smooth(model, Smoothing(smooth=("phone-csm",)), speech())
        return np.abs(result.outputs.probabilities - model.outputs.probabilities)[model.occupancy > 0].mean()

    untied = train_bw(triphones("discrete"), speech(), Training(iterations=1))
    assert moved(untied) > 5 * moved(monophones("discrete"))


@pytest.mark.parametrize(
    "threshold, variances",
    [(10, [0.25, 1, 4]), (1.5, [1.75, 1, 4]), (0.7, [1.75, 2.125, 4]), (0.1, [1.75, 2.125, 3.625])],
)
def test_worked_covariance_smoothing(threshold, variances):
    """Deviations of ½, 1 and 2 give R = 2, 1 and ½. The whole has a variance of 1.375 + 1.875."""
    means = np.array([[0.0], [1], [-1]]) * np.sqrt(3.75)
    one = np.ones(1)
    mixture = GaussianMixtures(
        np.array([0, 3]), np.array([0.5, 0.25, 0.25]), means, np.array([[0.25], [1], [4]]), one / 99, one
    )
    assert mixture.with_smooth_covariances(threshold, 0.5).variances[:, 0] == pytest.approx(variances)
    assert mixture.with_smooth_covariances(threshold, 1).variances[:, 0] == pytest.approx([0.25, 1, 4])


@pytest.mark.parametrize(
    "kind, options",
    [
        ("discrete", {"smooth": ("csm",)}),
        ("discrete", {"smooth": ("clustered-csm",), "csm_clusters": 3}),
        ("semicontinuous", {"smooth": ("phone-csm", "covariance")}),
        ("mixtures", {"smooth": ("covariance",), "covariance_weight": 0.2}),
    ],
)
def test_smoothing_inside_training_is_an_update_and_then_smoothing(kind, options):
    plain = train_bw(monophones(kind), speech(), Training(iterations=1))
    inside = train_bw(monophones(kind), speech(), Training(iterations=1, **options))
    plain, inside, after = (
        replace(m, history=()) for m in (plain, inside, smooth(plain, Smoothing(**options)))
    )
    assert inside.fingerprint == after.fingerprint != plain.fingerprint


def test_a_floor_raises_the_least_probabilities():
    result = smooth(monophones("discrete"), Smoothing(smooth=("floor",), probability_floor=0.5)).outputs
    for stream, size in zip(result.streams, (12, 5), strict=True):
        assert result.probabilities[:, stream].min() == pytest.approx(0.5 / size)
        assert result.probabilities[:, stream].sum(axis=1) == pytest.approx(1)
