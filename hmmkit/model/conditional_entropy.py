"""H(V|S) and the price of a boundary's move: all of entropic segmentation that depends on the outputs."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmmkit.model import _boundaries
from hmmkit.model.outputs import Array, Outputs, Sums

if TYPE_CHECKING:
    from hmmkit.model.gaussian import GaussianMixtures

# SENT2 counts an unseen codeword as seen so often. The ratio is then finite, and near the exact cost.
UNSEEN = 1 / math.e


class FrozenCounts(NamedTuple):
    """What one iteration of entropic segmentation knows of the segmentation before it."""

    entropy: float  # H(V|S), in nats a frame, summed over streams or dimensions
    scale: float  # what a change is relative to
    kernel: Callable[..., _boundaries.Criterion]
    tables: tuple[Array, ...]

    def criterion(self, observations: Any) -> _boundaries.Criterion:
        return self.kernel(observations, *self.tables)


def of_codewords(outputs: Outputs, sums: Sums, exact: bool) -> FrozenCounts:
    """H(V|S) = −Σ_i Σ_k p(s_i) p(v_k|s_i) log p(v_k|s_i) (eq. 3 and 4)."""
    counts, totals = sums["counts"], outputs.occupancy(sums)
    # A senone with no frames takes any frame at no cost, as it does exactly.
    logs = np.log(np.maximum(counts, UNSEEN) / np.maximum(totals, UNSEEN)[:, None])
    entropy = -float(np.vdot(counts, logs)) / float(totals.sum())
    if exact:
        return FrozenCounts(entropy, entropy, _boundaries.CodeEntropies, (counts, totals))
    return FrozenCounts(entropy, entropy, _boundaries.CodeRatios, (logs,))


def of_gaussians(outputs: "GaussianMixtures", sums: Sums, exact: bool) -> FrozenCounts:
    """h_i = ½ Σ_d log 2πe σ²_id; where the floor holds a variance up, the cross-entropy with that floor."""
    count, floor = sums["count"], outputs.floor
    seen, frames = count[:, None] > 0, np.maximum(count, 1)[:, None]
    means = np.where(seen, sums["first"] / frames, outputs.means)
    scatter = np.where(seen, np.maximum(sums["second"] / frames - means**2, 0), outputs.variances)
    variances = np.maximum(scatter, floor)
    log_determinants = np.log(2 * np.pi * variances).sum(axis=1)
    entropy = float(count @ (log_determinants + (scatter / variances).sum(axis=1)) / (2 * count.sum()))
    # A differential entropy has no natural zero, so changes are relative to the cohesion H(V) − H(V|S).
    cohesion = abs(float(np.log(2 * np.pi * np.e * outputs.overall_variance).sum() / 2) - entropy)
    if exact:
        moments = count, sums["first"], sums["second"], floor
        return FrozenCounts(entropy, cohesion, _boundaries.GaussianEntropies, moments)
    return FrozenCounts(
        entropy, cohesion, _boundaries.GaussianRatios, (log_determinants, means, 1 / variances)
    )
