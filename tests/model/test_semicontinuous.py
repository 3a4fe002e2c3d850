from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.outputs import Occupancy
from hmmkit.model.semicontinuous import SemicontinuousOutputs
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from tests.training.triphones import discrete_outputs, monophones, speech

SIZES = [21, 3]  # the second codebook has fewer than four Gaussians


@pytest.fixture
def outputs():
    rng, one = np.random.default_rng(0), np.ones(1)
    discrete = discrete_outputs(np.hstack([rng.dirichlet(np.ones(size), 5) for size in SIZES]), SIZES)
    gaussians = tuple(
        GaussianMixtures(
            np.array([0, k]),
            np.full(k, 1 / k),
            rng.normal(size=(k, 1)),
            rng.uniform(0.2, 1, (k, 1)),
            one / 99,
            one,
        )
        for k in SIZES
    )
    return SemicontinuousOutputs(discrete.codebook, discrete.probabilities, 0.03, gaussians)


def terms(outputs, frames):
    """For each stream, log p(k | senone) N_k(x) as [T, senones, K], or −inf outside the four likeliest."""
    for at, (each, stream) in enumerate(zip(outputs.gaussians, outputs.streams, strict=True)):
        scores = norm.logpdf(frames[:, at, None].astype(float), each.means[:, 0], each.variances[:, 0] ** 0.5)
        scores[np.argsort(np.argsort(-scores)) >= 4] = -np.inf
        yield scores[:, None] + np.log(outputs.probabilities[:, stream])


def test_scores_are_mixtures_of_the_four_likeliest_gaussians(outputs):
    frames = np.random.default_rng(1).normal(size=(37, 2)).astype(np.float32)
    frames[5] = 300  # every density underflows here
    expected = sum(logsumexp(each, axis=2) for each in terms(outputs, frames))
    assert outputs.scorer(outputs.observe(frames)).table() == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert outputs.scorer(outputs.observe(frames[:0])).table().shape == (0, 5)


def test_reestimation_equals_the_equations(outputs):
    rng = np.random.default_rng(2)
    frames, weights = rng.normal(size=(300, 2)).astype(np.float32), rng.dirichlet(np.ones(5), 300)
    times, senones = (index.ravel().astype(np.int32) for index in np.indices(weights.shape))
    sums = outputs.zero_sums()
    outputs.add(sums, outputs.share(outputs.observe(frames), Occupancy(times, senones, weights.ravel())))
    result = replace(outputs, floor=1e-9).reestimate(sums)
    assert outputs.occupancy(sums) == pytest.approx(weights.sum(axis=0))
    for at, each in enumerate(terms(outputs, frames)):
        shares = weights[:, :, None] * np.exp(each - logsumexp(each, axis=2, keepdims=True))
        counts, by_frame, x = shares.sum(axis=0), shares.sum(axis=1), frames[:, at, None]
        expected = counts / counts.sum(axis=1, keepdims=True)
        assert result.probabilities[:, outputs.streams[at]] == pytest.approx(expected, abs=1e-5)
        used = by_frame.sum(axis=0) > 0
        by_frame = by_frame[:, used] / by_frame[:, used].sum(axis=0)
        means = (by_frame * x).sum(axis=0)
        variances = np.maximum((by_frame * (x - means) ** 2).sum(axis=0), 1 / 99)
        assert result.gaussians[at].means[used, 0] == pytest.approx(means, abs=1e-4)
        assert result.gaussians[at].variances[used, 0] == pytest.approx(variances, abs=1e-4)
        assert (result.gaussians[at].means[~used] == outputs.gaussians[at].means[~used]).all()

    assert outputs.reestimate({"counts": sums["counts"]}, frozenset({"weights"})).observer is outputs.observer
    assert result.observer is not outputs.observer
    held = replace(outputs, floor=1e-9).reestimate(sums, prior=outputs.pseudo_counts(1e9))
    assert held.probabilities == pytest.approx(outputs.probabilities, abs=1e-5)
    assert held.gaussians[0].variances == pytest.approx(outputs.gaussians[0].variances, abs=1e-5)


def test_conversion_fits_each_cell_and_training_moves_the_codebooks():
    model = monophones("semicontinuous")
    frames = speech().stack(range(len(speech())))
    cell = frames[model.outputs.codebook.quantise(frames)[:, 0] == 4, :2]
    assert model.outputs.gaussians[0].means[4] == pytest.approx(cell.mean(axis=0), abs=0.01)
    assert model.outputs.gaussians[0].variances[4] == pytest.approx(cell.var(axis=0), rel=0.15)
    one, two = (
        train_bw(model, speech(), Training(iterations=4), resources=Resources(jobs=n)) for n in (1, 2)
    )
    assert one.fingerprint == two.fingerprint
    assert (np.diff([point["log_likelihood"] for point in one.history[-1]["curve"]]) > 0).all()
    assert np.abs(one.outputs.gaussians[1].means - model.outputs.gaussians[1].means).max() > 0.05
