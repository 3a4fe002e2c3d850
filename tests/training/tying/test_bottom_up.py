from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.training.tying.bottom_up import agglomerate, merges
from hmmkit.training.tying.context_classes import classes_from_data
from tests.training.triphones import discrete_outputs, random_states


def brute_force(groups, entropy, frames, below):
    """The clusters and the cost after each merge, trying every pair each time."""
    clusters = {frozenset([state]): at for at, group in enumerate(groups) for state in group.tolist()}
    while True:
        options = [
            (entropy(a | b) - entropy(a) - entropy(b), a, b)
            for a, b in combinations(clusters, 2)
            if clusters[a] == clusters[b] and min(frames[list(a)].sum(), frames[list(b)].sum()) < below
        ]
        if not options:
            return
        cost, a, b = min(options)
        clusters[a | b] = clusters.pop(a)
        del clusters[b]
        yield set(clusters), cost


@pytest.mark.parametrize("kind", ["discrete", "gaussian"])
@pytest.mark.parametrize("below", [np.inf, 30])
def test_every_merge_is_the_cheapest_allowed(kind, below):
    outputs, summaries, entropy = random_states(np.random.default_rng(1), kind, 16)
    entropy = cache(entropy)
    everything = [np.arange(16)]
    costs = [cost for _, cost in brute_force(everything, entropy, summaries[:, 0], below)]
    assert [merge.cost for merge in merges(summaries, outputs, below)] == pytest.approx(costs, abs=1e-3)
    assert (len(costs) == 15) == (below == np.inf)

    groups = [np.arange(0, 16, 2), np.arange(1, 15, 2), np.array([15])]
    for expected, _ in brute_force(groups, entropy, summaries[:, 0], below):
        assert (
            set(map(frozenset, agglomerate(summaries, groups, outputs, len(expected), below=below)))
            == expected
        )
    assert set(map(frozenset, agglomerate(summaries, groups, outputs, 1, below=below))) == expected


def test_worked_merge_cost():
    """Four frames of one codeword and four of another: 8 ln 2 − 0 − 0."""
    outputs = discrete_outputs([[0.5, 0.5]])
    (merge,) = merges(outputs.summaries({"counts": np.array([[4.0, 0], [0, 4]])}), outputs)
    assert merge.cost == pytest.approx(8 * np.log(2))


def test_entropy_under_the_variance_floor_is_the_floored_gaussians_cross_entropy():
    frames = np.array([1.0, 1.02, 0.97])
    outputs = GaussianMixtures.flat(1, np.zeros(1), np.ones(1))
    summary = np.array([[3, frames.sum(), (frames**2).sum()], [0, 0, 0]])
    assert outputs.entropies(summary) == pytest.approx([-norm.logpdf(frames, frames.mean(), 0.1).sum(), 0])


def test_classes_from_data_join_phones_that_sound_alike():
    means = {"a": 0, "e": 0.5, "o": 1.2, "s": 20, "z": 20.4, "m": -15, "n": -15.3}
    counts = dict(zip(means, [5, 900, 40, 7, 300, 60, 10], strict=True))
    phones = {p: counts[p] * np.tile([1, mean, 1 + mean**2], (3, 1)) * 1.0 for p, mean in means.items()}
    classes = classes_from_data(phones, GaussianMixtures.flat(1, np.zeros(1), np.ones(1)))
    assert {frozenset(each) for each in ("aeo", "sz", "mn")} <= set(classes.questions.values())
    assert classes.groups["s"] == classes.groups["z"] != classes.groups["m"]
