import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import softmax

from hmmkit.frontend.codebook import Codebook
from hmmkit.model._outputs import GaussianScorer
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.outputs import Occupancy, floored_distributions
from tests import toy


def sums_of(outputs, frames, table, **options):
    """The sums for a dense table of occupancies, [frames, senones]."""
    times, senones = np.nonzero(table)
    sums = outputs.zero_sums()
    occupancy = Occupancy(times.astype(np.int32), senones.astype(np.int32), table[times, senones])
    outputs.add(sums, outputs.share(outputs.observe(frames), occupancy, **options))
    return sums


@given(st.integers(1, 45), st.integers(1, 19), st.integers(1, 150), st.booleans())
def test_gaussian_scores_and_sums_equal_numpy(dimension, components, length, any_order):
    rng = np.random.default_rng(dimension)
    outputs = toy.random_outputs(rng, 3, dimension, components, spread=0.5)
    frames, table = rng.normal(size=(length, dimension)).astype(np.float32), rng.random((length, 3))
    np.testing.assert_allclose(
        outputs.scorer(frames).table(), toy.senone_scores(outputs, frames), rtol=1e-5, atol=1e-5
    )
    shares = softmax(toy.component_scores(outputs, frames).reshape(length, 3, components), axis=2)
    weights = (shares * table[:, :, None]).reshape(length, -1)
    sums = sums_of(outputs, frames, table, any_order=any_order)
    for name, values in (("count", np.ones(length)), ("first", frames), ("second", frames**2)):
        np.testing.assert_allclose(sums[name], weights.T @ values, atol=1e-3)


@given(st.integers(1, 45), st.integers(1, 19), st.integers(1, 40))
def test_the_kernel_for_narrow_vectors_equals_numpy_on_any_processor(dimension, components, length):
    rng = np.random.default_rng(components)
    outputs = toy.random_outputs(rng, 3, dimension, components, spread=0.5)
    frames = rng.normal(size=(length, dimension)).astype(np.float32)
    scorer = GaussianScorer(outputs._packed, frames, wide=False)
    np.testing.assert_allclose(scorer.table(), toy.senone_scores(outputs, frames), rtol=1e-5, atol=1e-5)


def test_shares_keep_the_order_of_the_occupancy():
    rng = np.random.default_rng(0)
    outputs, frames = toy.random_outputs(rng, 5, components=3), rng.normal(size=(50, 2)).astype(np.float32)
    times, senones = np.arange(50, dtype=np.int32), rng.integers(5, size=50, dtype=np.int32)
    shares = outputs.share(frames, Occupancy(times, senones, np.ones(50)))
    assert (np.diff(shares.frames) >= 0).all()
    np.testing.assert_array_equal(outputs.owners[shares.components], senones[shares.frames])


def test_scores_do_not_cancel_far_from_the_origin():
    outputs = GaussianMixtures.flat(1, np.full(4, 3000.0), np.ones(4))
    frames = np.array([[3000.5, 2999, 3001, 3000]], np.float32)
    assert outputs.scorer(frames).table()[0, 0] == pytest.approx(
        toy.senone_scores(outputs, frames)[0, 0], abs=1e-3
    )


def test_reestimation_floors_variances_and_keeps_what_saw_no_data():
    outputs = toy.random_outputs(np.random.default_rng(0), 2).with_floors(variance=0.25)
    frames = np.array([[1, 5], [3, 5]], np.float32)
    sums = sums_of(outputs, frames, np.array([[1.0, 0], [1, 0]]))
    new = outputs.reestimate(sums)
    np.testing.assert_allclose(new.means, [[2, 5], outputs.means[1]])
    np.testing.assert_allclose(new.variances, [[1, 0.25], outputs.variances[1]])
    around_old_mean = outputs.reestimate(sums, frozenset({"variances"}))
    np.testing.assert_array_equal(around_old_mean.means, outputs.means)
    np.testing.assert_allclose(around_old_mean.variances[0], ((frames - outputs.means[0]) ** 2).mean(axis=0))


def test_splitting_keeps_each_mixture_s_mean_and_parts_its_components():
    outputs = toy.random_outputs(np.random.default_rng(0), 3, components=2)
    grown = outputs.split(np.array([1, 3, 9]))
    assert grown.sizes.tolist() == [2, 3, 9]
    np.testing.assert_allclose(grown.by_senone(grown.weights), 1)
    np.testing.assert_allclose(
        *(each.by_senone(each.weights[:, None] * each.means) for each in (grown, outputs))
    )
    assert len(np.unique(grown.means, axis=0)) == 14


def test_discrete_streams_multiply_and_count():
    points = np.array([[0.0], [10.0]], np.float32)
    outputs = DiscreteOutputs.flat(2, Codebook({}, ((0,), (1,)), (points, points), (np.ones(1), np.ones(1))))
    frames = np.array([[0, 0], [0, 9], [1, 9], [9, 9]], np.float32)
    trained = outputs.with_floors(probability=0.2).reestimate(
        sums_of(outputs, frames, np.array([[1.0, 0]] * 3 + [[0, 0]]))
    )
    np.testing.assert_allclose(trained.probabilities, [[0.9, 0.1, 1 / 3, 2 / 3], [0.5] * 4])
    table = trained.scorer(trained.observe(frames)).table()
    np.testing.assert_allclose(np.exp(table[:, 0]), [0.3, 0.6, 0.6, 0.1 * 2 / 3], rtol=1e-6)


def test_flooring_is_the_constrained_maximum():
    counts = np.array([50, 30, 9.5, 1, 0])
    found = floored_distributions(counts, np.zeros(5, int), 0.1)
    sums_to_one = {"type": "eq", "fun": lambda p: p.sum() - 1}
    best = minimize(
        lambda p: -counts @ np.log(p),
        np.full(5, 0.2),
        bounds=[(0.1, 1)] * 5,
        constraints=sums_to_one,
        tol=1e-10,
    )
    np.testing.assert_allclose(found, best.x, atol=1e-5)
