"""How far an error rate can be trusted, and whether two systems differ. Rates are in percent.

scipy.stats has some of these, but takes longer to import than `score` takes to run.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

Interval = tuple[float, float]

_Z = 1.959963984540054  # the normal quantile for 95%
_RESAMPLES = 10_000


class Comparison(NamedTuple):
    """Two systems on the same utterances. `test` names the test that `p_value` comes from."""

    difference: float | None  # the second's error rate less the first's
    interval: Interval | None  # of the difference, by paired bootstrap
    only_first_wrong: int  # utterances
    only_second_wrong: int
    mcnemar_p: float
    bootstrap_p: float
    test: str
    p_value: float
    significant: bool  # at the 5% level


def wilson_interval(errors: float, total: float) -> Interval:
    """Wilson's 95% score interval for `errors` in `total` independent trials."""
    centre = errors + _Z**2 / 2
    reach = _Z * math.sqrt(max(0.0, errors * (total - errors) / total) + _Z**2 / 4)
    low, high = (100 * (centre + sign * reach) / (total + _Z**2) for sign in (-1, 1))
    return (0.0 if errors <= 0 else low), (100.0 if errors >= total else high)


def poisson_interval(count: int) -> Interval:
    """The exact 95% interval for the mean of a count of rare, independent events."""
    from scipy.special import gammaincinv

    return float(gammaincinv(count, 0.025)) if count else 0.0, float(gammaincinv(count + 1, 0.975))


def error_interval(errors: Sequence[int], words: Sequence[int]) -> Interval | None:
    """The 95% interval of a word error rate, from each utterance's errors and reference words.

    Errors cluster in sentences, so this is Wilson's interval with the counts divided by the design
    effect: the variance between utterances over the variance of independent words. One imagined sentence,
    wholly wrong, joins both variances. With no errors the sentences are then the trials, and for isolated
    words the effect is 1. None if there are no reference words.
    """
    wrong, total = sum(errors), sum(words)
    if not total:
        return None
    trials = sum(map(max, errors, words))  # insertions can outnumber a sentence's words
    length = trials / len(words)
    between = sum((e - n * wrong / total) ** 2 for e, n in zip(errors, words, strict=True))
    independent = wrong * (1 - wrong / trials)
    effect = max(1.0, (between + length**2) / (independent + length))
    low, high = wilson_interval(wrong / effect, trials / effect)
    return low * trials / total, high * trials / total


def mcnemar(only_first: int, only_second: int) -> float:
    """The exact two-sided p value of McNemar's test, from the utterances that one system alone got wrong."""
    n = only_first + only_second
    tail = math.fsum(
        math.exp(math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) - n * math.log(2))
        for k in range(min(only_first, only_second) + 1)
    )
    return min(1.0, 2 * tail)


def paired_bootstrap(
    differences: Sequence[int], words: Sequence[int], *, seed: int = 0
) -> tuple[Interval, float]:
    """The 95% interval of a difference in error rate, and its two-sided p value, by resampling utterances."""
    import numpy as np

    # Utterances with the same counts are interchangeable, so only how many of each kind is drawn.
    kinds = sorted(Counter(zip(differences, words, strict=True)).items())
    values = np.array([kind for kind, _ in kinds], np.float64)
    shares = np.array([count for _, count in kinds]) / len(words)
    rng = np.random.default_rng(seed)
    sums = np.concatenate(
        [rng.multinomial(len(words), shares, 100) @ values for _ in range(_RESAMPLES // 100)]
    )
    rates = 100 * sums[:, 0] / np.maximum(sums[:, 1], 1)
    low, high = np.percentile(rates, [2.5, 97.5]).tolist()
    tail = (1 + min(int((rates <= 0).sum()), int((rates >= 0).sum()))) / (1 + _RESAMPLES)
    # Resampling overrates a handful of differences: k of them agree by chance once in 2^(k-1) times.
    chance = 0.5 ** sum(difference != 0 for difference in differences)
    return (low, high), min(1.0, 2 * max(tail, chance))


def compare_errors(
    first: Sequence[int], second: Sequence[int], words: Sequence[int], *, seed: int = 0
) -> Comparison:
    """Compare two systems' errors on each utterance: McNemar for isolated words, else the bootstrap."""
    pairs = list(zip(first, second, strict=True))
    only_first = sum(a > 0 and b == 0 for a, b in pairs)
    only_second = sum(b > 0 and a == 0 for a, b in pairs)
    interval, bootstrap_p = paired_bootstrap([b - a for a, b in pairs], words, seed=seed)
    mcnemar_p = mcnemar(only_first, only_second)
    isolated = max(*first, *second, *words) <= 1
    test, p_value = ("mcnemar", mcnemar_p) if isolated else ("bootstrap", bootstrap_p)
    total = sum(words)
    return Comparison(
        difference=100 * (sum(second) - sum(first)) / total if total else None,
        interval=interval if total else None,
        only_first_wrong=only_first,
        only_second_wrong=only_second,
        mcnemar_p=mcnemar_p,
        bootstrap_p=bootstrap_p,
        test=test,
        p_value=p_value,
        significant=p_value < 0.05,
    )
