"""Moment estimates of tau: how much classes differ, against how much frames differ within a class."""

from dataclasses import dataclass, fields

import numpy as np

from hmmkit.model.outputs import Array

MIN_TAU, MAX_TAU = 0.1, 1000.0
MIN_FRAMES = 2.0  # that a class must give a distribution to say anything about it


@dataclass(frozen=True, eq=False)
class Variation:
    """The sums of a one-way analysis of variance for each of P distributions. Those of other classes add."""

    classes: Array  # [P], Q
    count: Array  # [P], N = Σ n_q
    squared_count: Array  # [P], Σ n_q²
    first: Array  # [P, D], Σ n_q x̄_q
    between: Array  # [P], Σ n_q |x̄_q|²
    second: Array  # [P], Σ |x|²

    @classmethod
    def of(cls, moments: tuple[Array, Array, Array], scales: Array | float, parents: Array) -> "Variation":
        """Each row is one class's sample of the distribution `parents[row]`; `scales` are variances."""
        seen = moments[0] >= MIN_FRAMES
        count, first = moments[0][seen], (moments[1] / np.sqrt(scales))[seen]
        second = (moments[2] / scales)[seen].sum(axis=1)
        parts = (np.ones(len(count)), count, count**2, first, (first**2).sum(axis=1) / count, second)
        return cls(*(summed_by(parents[seen], part, parents.max() + 1) for part in parts))

    def __add__(self, other: "Variation") -> "Variation":
        return Variation(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))

    def tau(self, ties: Array) -> Array:
        """Within-class over between-class variance, [P], pooled where `ties` [P] are equal.

        Class means differ by chance too: with m_q ~ N(μ, σ²/τ), their scatter Σ n_q (x̄_q − x̄)² is
        (Q − 1) σ² + (N − Σ n_q² / N) σ² / τ on average, and the first term is taken off.
        The result is NaN where no distribution of a tie was seen in two classes.
        """
        usable = self.classes > 1
        count = np.where(usable, self.count, 1.0)
        within = np.maximum(self.second - self.between, 0) / np.maximum(count - self.classes, 1)
        scatter = self.between - (self.first**2).sum(axis=1) / count
        excess = scatter - (self.classes - 1) * within
        expected = (count - self.squared_count / count) * within  # the excess that τ = 1 would give
        evidence, expected, excess = (
            np.bincount(ties, np.where(usable, part, 0))[ties] for part in (usable, expected, excess)
        )
        tau = np.divide(expected, excess, out=np.full(len(ties), MAX_TAU), where=excess > 0)
        return np.where(evidence > 0, np.clip(tau, MIN_TAU, MAX_TAU), np.nan)


def summed_by(groups: Array, values: Array, size: int) -> Array:
    """`values` [N, ...] summed over equal `groups` [N], [size, ...]."""
    totals = np.zeros((size, *values.shape[1:]))
    np.add.at(totals, groups, values)
    return totals
