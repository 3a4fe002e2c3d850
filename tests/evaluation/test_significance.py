import numpy as np
import pytest
from scipy import stats

from hmmkit.evaluation.significance import compare_errors, error_interval, mcnemar, wilson_interval


@pytest.mark.parametrize(("errors", "total"), [(0, 300), (1, 300), (36, 300), (5, 5), (0, 1)])
def test_isolated_words_get_wilsons_interval(errors, total):
    expected = 100 * np.array(stats.binomtest(errors, total).proportion_ci(method="wilson"))
    assert wilson_interval(errors, total) == pytest.approx(expected)
    assert error_interval([1] * errors + [0] * (total - errors), [1] * total) == pytest.approx(expected)


def test_with_no_errors_the_sentences_are_the_trials():
    assert error_interval([0] * 50, [8] * 50) == pytest.approx(wilson_interval(0, 50))


def test_the_interval_holds_a_rate_above_100_percent():
    low, high = error_interval([3, 0, 4, 2], [1, 1, 1, 1])
    assert low < 225 < high
    assert error_interval([2], [0]) is None


@pytest.mark.parametrize(("sentences", "rate"), [(130, 0.09), (30, 0.09), (130, 0.01), (130, 0.5)])
def test_the_interval_covers_the_truth_when_errors_cluster(sentences, rate):
    rng = np.random.default_rng(0)
    covered = naive = 0
    for _ in range(1000):
        words = rng.integers(1, 15, sentences)
        errors = rng.binomial(words, rng.beta(2 * rate, 2 * (1 - rate), sentences))
        low, high = error_interval(errors.tolist(), words.tolist())
        covered += low <= 100 * rate <= high
        low, high = wilson_interval(errors.sum(), words.sum())
        naive += low <= 100 * rate <= high
    print(f"coverage {covered / 10}%, taking words as independent {naive / 10}%")
    assert 930 <= covered <= 995
    assert naive < 800


@pytest.mark.parametrize(("a", "b"), [(0, 1), (0, 6), (3, 12), (7, 7), (5000, 5200)])
def test_mcnemar_is_the_exact_binomial_test(a, b):
    assert mcnemar(a, b) == pytest.approx(stats.binomtest(a, a + b).pvalue)


def test_equal_systems_do_not_differ():
    result = compare_errors([0, 2, 1], [0, 2, 1], [3, 4, 5])
    assert (result.difference, result.interval, result.p_value, result.mcnemar_p) == (0, (0, 0), 1, 1)


def test_the_bootstrap_agrees_with_scipys_and_is_seeded():
    rng = np.random.default_rng(1)
    words = rng.integers(2, 12, 200)
    first, second = rng.binomial(words, 0.15), rng.binomial(words, 0.10)
    lists = first.tolist(), second.tolist(), words.tolist()
    result = compare_errors(*lists)
    expected = stats.bootstrap(
        (second - first, words),
        lambda d, n, axis: 100 * d.sum(axis) / n.sum(axis),
        paired=True,
        method="percentile",
        random_state=rng,
    )
    assert result.interval == pytest.approx(tuple(expected.confidence_interval), abs=0.15)
    assert (result.test, result.significant) == ("bootstrap", True)
    assert result == compare_errors(*lists) != compare_errors(*lists, seed=1)


def test_four_differences_prove_nothing():
    assert compare_errors([2] * 4 + [0] * 96, [0] * 100, [5] * 100).p_value == 0.125
