"""The paired difference between two systems, and the verdict that it gives on a claim."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "too little data"
UNSTATED_CHANGE = -5.0  # percent, where a paper claims a gain and gives no figure
MARGIN = 10.0  # percent; a method that is less worse than this is as good
_RESAMPLES = 10_000


class Change(NamedTuple):
    """The method's errors against the baseline's, in percent, with the 95% interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        estimate, low, high = (f"{each:+.1f}".replace("-", "−") if round(each, 1) else "0.0" for each in self)
        return f"{estimate}% ({low} to {high})"


def paired_change(baseline: ArrayLike, method: ArrayLike) -> Change:
    """From each group's errors, by a paired bootstrap over the groups."""
    pairs = np.column_stack([baseline, method]).astype(float)
    kinds, counts = np.unique(pairs, axis=0, return_counts=True)
    sums = np.random.default_rng(0).multinomial(len(pairs), counts / len(pairs), _RESAMPLES) @ kinds
    sums = np.vstack([pairs.sum(axis=0), sums])
    changes = 100 * (sums[:, 1] - sums[:, 0]) / np.maximum(sums[:, 0], 1e-9)
    return Change(float(changes[0]), *np.percentile(changes[1:], [2.5, 97.5]).tolist())


def verdict(found: Change, claimed: float | None, *, as_good: bool = False) -> str:
    """A gain holds if it is significant and may be half the paper's, and fails if it cannot be all."""
    if as_good:
        return HOLDS if found.high < MARGIN else FAILS if found.low > 0 else UNDECIDED
    claimed = UNSTATED_CHANGE if claimed is None else claimed
    if found.high < 0 and found.low <= claimed / 2:
        return HOLDS
    return FAILS if found.low > claimed else UNDECIDED
