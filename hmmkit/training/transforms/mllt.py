"""MLLT, or one semi-tied covariance: the rotation under which diagonal Gaussians lose least."""

from dataclasses import dataclass

import numpy as np

from hmmkit.model.gaussian import ComponentShares
from hmmkit.model.outputs import MIN_OCCUPANCY, Array, Sums
from hmmkit.training.transforms.row_by_row import improved_rows

_ITERATIONS, _SWEEPS = 12, 3
_PRIOR_FRAMES = 5.0  # of the pooled covariance, so that no Gaussian's is singular


@dataclass(frozen=True, eq=False)
class FullMoments:
    """Each component's `count` [G], `first` [G, D] and full `second` [G, D, D] moments."""

    count: Array
    first: Array
    second: Array

    @classmethod
    def zeros(cls, components: int, dimension: int) -> "FullMoments":
        shape = (components, dimension, dimension)
        return cls(np.zeros(shape[:1]), np.zeros(shape[:2]), np.zeros(shape))

    def add(self, shares: ComponentShares) -> None:
        order = np.argsort(shares.components, kind="stable")
        components, starts = np.unique(shares.components[order], return_index=True)
        frames, weights = shares.data[shares.frames[order]].astype(float), shares.weights[order]
        weighted = frames * weights[:, None]
        self.count[components] += np.add.reduceat(weights, starts)
        bounds = [*starts.tolist(), len(order)]
        for component, start, end in zip(components.tolist(), bounds, bounds[1:], strict=False):
            self.first[component] += weights[start:end] @ frames[start:end]
            self.second[component] += weighted[start:end].T @ frames[start:end]

    def rotated(self, rotation: Array) -> Sums:
        """The diagonal sums of the same frames after a linear map."""
        return {
            "count": self.count,
            "first": self.first @ rotation.T,
            "second": _diagonals(self.second, rotation),
        }

    def covariances(self, weights: Array) -> tuple[Array, Array]:
        """The weighted counts of the components that have frames, and their smoothed covariances."""
        seen = self.count >= MIN_OCCUPANCY
        count, first, scatter = self.count[seen], self.first[seen], self.second[seen]
        scatter -= first[:, :, None] * (first / count[:, None])[:, None, :]
        pooled = scatter.sum(axis=0) / count.sum()
        scatter += _PRIOR_FRAMES * (pooled + 1e-3 * np.eye(len(pooled)))  # after LDA, variances are near 1
        scatter /= (count + _PRIOR_FRAMES)[:, None, None]
        return count * weights[seen], scatter


def estimate_mllt(count: Array, covariances: Array, iterations: int = _ITERATIONS) -> Array:
    """The A [D, D] that raises `diagonal_likelihood`, by turns with the variances. Rows are scaled so that
    the mean variance is 1, which changes no likelihood.
    """
    size = covariances.shape[1]
    rotation = np.eye(size)
    for _ in range(iterations):
        weights = count[:, None] / _diagonals(covariances, rotation)
        quadratic = (weights.T @ covariances.reshape(len(count), -1)).reshape(size, size, size)
        rotation = improved_rows(rotation, count.sum(), quadratic, np.zeros((size, size)), _SWEEPS)
    return rotation / np.sqrt(count @ _diagonals(covariances, rotation) / count.sum())[:, None]


def diagonal_likelihood(rotation: Array, count: Array, covariances: Array) -> float:
    """log |det A| − ½ Σ_m (c_m / β) log |diag(A W_m Aᵀ)|: the log likelihood a frame, less a constant."""
    spread = np.log(_diagonals(covariances, rotation)).sum(axis=1)
    return float(np.linalg.slogdet(rotation)[1] - count @ spread / count.sum() / 2)


def _diagonals(matrices: Array, rotation: Array) -> Array:
    """diag(A M Aᵀ) [G, D] for each M of [G, D, D]."""
    products = rotation[:, :, None] * rotation[:, None, :]
    return matrices.reshape(len(matrices), -1) @ products.reshape(len(rotation), -1).T
