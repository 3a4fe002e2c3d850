"""Mixtures of diagonal Gaussians."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hmmkit.model._boundaries import GaussianEntropies, GaussianRatios
from hmmkit.model._entropy import entropies
from hmmkit.model._outputs import GaussianScorer, PackedGaussians, Scorer, add_moments
from hmmkit.model.outputs import (
    MIN_OCCUPANCY,
    OUTPUT_PARAMETERS,
    Array,
    FrozenCounts,
    Occupancy,
    Outputs,
    Pool,
    PriorRows,
    Sums,
    floored_distributions,
    log_dirichlet,
)

VARIANCE_FLOOR = 0.01  # of the overall variance
MAX_COMPONENTS = 4096
_WEIGHT_FLOOR = 1e-5
_SPLIT_OFFSET = 0.2  # standard deviations
_POOLING_PASSES = 3


class ComponentShares(NamedTuple):
    """How much of each frame of `data` belongs to each component: c_t in the MAP equations."""

    data: Array
    frames: Array
    components: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class GaussianMixtures(Outputs):
    """Senone s has the components `first[s]` to `first[s + 1]` of G in all.

    Its sums are `count` [G], `first` [G, D] and `second` [G, D]: the moments of each component's frames.
    A prior adds `weights` [G], the Dirichlet's ν − 1.
    """

    kind = "gaussian"
    family = "Gaussian mixtures"

    first: Array  # [senones + 1]
    weights: Array  # [G]
    means: Array  # [G, D]
    variances: Array  # [G, D]
    floor: Array  # [D], the least variance that re-estimation gives
    overall_variance: Array  # [D], of all training frames

    def __post_init__(self) -> None:
        count, dimension = self.means.shape
        shapes = (self.weights.shape, self.variances.shape, self.floor.shape, self.overall_variance.shape)
        if shapes != ((count,), (count, dimension), (dimension,), (dimension,)):
            raise ValueError("the Gaussians' arrays differ in shape")
        if self.first[0] != 0 or self.first[-1] != count or self.sizes.min() < 1:
            raise ValueError("the mixtures' sizes do not add up")
        if not all(np.isfinite(array).all() for array in self._tensors().values()):
            raise ValueError("a Gaussian has a parameter that is not finite")
        if self.variances.min() <= 0 or self.floor.min() <= 0 or self.weights.min() < 0:
            raise ValueError("a variance is not positive, or a weight is negative")

    @classmethod
    def flat(cls, senones: int, mean: Array, variance: Array) -> Self:
        """Every senone is the same single Gaussian."""
        # A constant dimension has no variance; this one stays above float32's rounding of the mean.
        variance = np.maximum(variance, np.maximum(1e-12, np.square(1e-5 * mean)))
        means, variances = np.tile(mean, (senones, 1)), np.tile(variance, (senones, 1))
        return cls(
            np.arange(senones + 1), np.ones(senones), means, variances, VARIANCE_FLOOR * variance, variance
        )

    @property
    def senones(self) -> int:
        return len(self.first) - 1

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def language_weight(self) -> float:
        return self.dimension / 3

    @property
    def components(self) -> int:
        return int(self.sizes.max())

    @cached_property
    def sizes(self) -> Array:
        """The number of components of each senone."""
        return np.diff(self.first)

    @cached_property
    def owners(self) -> Array:
        """The senone of each component."""
        return np.repeat(np.arange(self.senones), self.sizes)

    @cached_property
    def _packed(self) -> PackedGaussians:
        return PackedGaussians(self.first, self.weights, self.means, self.variances)

    def scorer(self, observations: Array) -> Scorer:
        return GaussianScorer(self._packed, observations)

    def zero_sums(self) -> Sums:
        shape = self.means.shape
        return {"count": np.zeros(shape[0]), "first": np.zeros(shape), "second": np.zeros(shape)}

    def share(self, observations: Array, occupancy: Occupancy, *, any_order: bool = False) -> ComponentShares:
        return ComponentShares(observations, *self._packed.share(observations, *occupancy, any_order))

    def add(self, sums: Sums, shares: ComponentShares) -> None:
        add_moments(*shares, sums["count"], sums["first"], sums["second"])

    def by_senone(self, values: Array) -> Array:
        """Values [G, ...] summed over each senone's components."""
        return np.add.reduceat(values, self.first[:-1])

    def occupancy(self, sums: Sums) -> Array:
        return self.by_senone(sums["count"])

    def pseudo_counts(self, tau: float | Array) -> Sums:
        """Normal-Wishart with μ the mean, u = τσ² and α − p = τ, and Dirichlet with ν − 1 = τwK.

        `tau` may be given for each component; the Dirichlet then takes their sum in place of τK.
        """
        count = np.broadcast_to(tau, self.weights.shape).astype(float)
        weights = self.by_senone(count)[self.owners] * self.weights
        return moments(count, self.means, self.variances) | {"weights": weights}

    def log_prior(self, prior: Sums) -> float:
        return log_dirichlet(prior["weights"], self.weights) + self.log_normal_wishart(prior)

    def log_normal_wishart(self, prior: Sums) -> float:
        count = prior["count"][:, None]
        scatter = prior["second"] - 2 * prior["first"] * self.means + count * self.means**2
        return -0.5 * float((count * np.log(self.variances) + scatter / self.variances).sum())

    def posterior(self, prior: Sums, sums: Sums) -> Sums:
        return super().posterior(prior, sums | {"weights": sums["count"]})

    def prior_rows(self, sums: Sums) -> PriorRows:
        names, own = ("count", "first", "second", "weights"), (sums["count"], sums["first"], sums["second"])
        return PriorRows(names, self.owners, self.variances, own)

    def conditional_entropy(self, sums: Sums, *, exact: bool) -> FrozenCounts:
        """h_i = ½ Σ_d log 2πe σ²_id; where the floor holds a variance up, the cross-entropy with it."""
        count = sums["count"]
        seen, frames = count[:, None] > 0, np.maximum(count, 1)[:, None]
        means = np.where(seen, sums["first"] / frames, self.means)
        scatter = np.where(seen, np.maximum(sums["second"] / frames - means**2, 0), self.variances)
        variances = np.maximum(scatter, self.floor)
        log_determinants = np.log(2 * np.pi * variances).sum(axis=1)
        entropy = float(count @ (log_determinants + (scatter / variances).sum(axis=1)) / (2 * count.sum()))
        # A differential entropy has no natural zero, so changes are relative to the cohesion H(V) − H(V|S).
        cohesion = abs(float(np.log(2 * np.pi * np.e * self.overall_variance).sum() / 2) - entropy)
        if exact:
            tables = count, sums["first"], sums["second"], self.floor
            return FrozenCounts(entropy, cohesion, GaussianEntropies, tables)
        return FrozenCounts(entropy, cohesion, GaussianRatios, (log_determinants, means, 1 / variances))

    def smoothing_counts(self, sums: Sums, tau: float) -> Sums:
        """The prior of p.d.f. smoothing: each senone's single Gaussian, for all its components."""
        count = self.occupancy(sums)[self.owners]
        total = np.maximum(count, MIN_OCCUPANCY)[:, None]
        means = self.by_senone(sums["first"])[self.owners] / total
        variances = self.by_senone(sums["second"])[self.owners] / total - means**2
        strength = np.where(count < MIN_OCCUPANCY, 0.0, tau)
        return moments(strength, means, variances) | {"weights": strength}

    def reestimate(
        self, sums: Sums, update: frozenset[str] = OUTPUT_PARAMETERS, prior: Sums | None = None
    ) -> Self:
        weights, means, variances = self.weights, self.means, self.variances
        if "weights" in update:
            counts = np.maximum(sums["count"] + (prior["weights"] if prior else 0), 0)
            trained = (self.by_senone(counts) >= MIN_OCCUPANCY)[self.owners]
            weights = np.where(trained, floored_distributions(counts, self.owners, _WEIGHT_FLOOR), weights)
        totals = {name: value + prior[name] for name, value in sums.items()} if prior else sums
        means, variances = estimate_gaussians(totals, means, variances, self.floor, update)
        return replace(self, weights=weights, means=means, variances=variances)

    def with_floors(self, *, variance: float | None = None, probability: float | None = None) -> Self:
        if variance is None:
            return self
        floor = variance * self.overall_variance
        return replace(self, floor=floor, variances=np.maximum(self.variances, floor))

    def split(self, sizes: Array) -> Self:
        """Grow each mixture to `sizes` [senones], by halving its heaviest components."""
        sources: list[int] = []
        weights: list[float] = []
        offsets: list[float] = []
        for start, end, size in zip(self.first[:-1], self.first[1:], sizes, strict=True):
            mixture = [(float(self.weights[k]), k, 0.0) for k in range(start, end)]
            while len(mixture) < size:
                # Each component splits once before any splits twice, so that no two new means coincide.
                for index in sorted(range(len(mixture)), key=lambda k: -mixture[k][0])[: size - len(mixture)]:
                    weight, source, offset = mixture[index]
                    step = abs(offset) / 3 or _SPLIT_OFFSET
                    mixture[index] = (weight / 2, source, offset + step)
                    mixture.append((weight / 2, source, offset - step))
            for weight, source, offset in mixture:
                weights.append(weight)
                sources.append(source)
                offsets.append(offset)
        variances = self.variances[sources]
        means = self.means[sources] + np.array(offsets)[:, None] * np.sqrt(variances)
        first = np.concatenate([[0], np.cumsum(np.maximum(sizes, self.sizes))])
        return replace(self, first=first, weights=np.array(weights), means=means, variances=variances)

    def components_of(self, senones: Array) -> Array:
        """The components of these senones, in order."""
        sizes = self.sizes[senones]
        return np.repeat(self.first[senones] - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())

    def take(self, senones: Array) -> Self:
        rows = self.components_of(senones)
        first = np.concatenate([[0], np.cumsum(self.sizes[senones])])
        return replace(
            self,
            first=first,
            weights=self.weights[rows],
            means=self.means[rows],
            variances=self.variances[rows],
        )

    def expected_sums(self, occupancy: Array) -> Sums:
        return moments(occupancy[self.owners] * self.weights, self.means, self.variances)

    def pooled(self, sums: Sums, starts: Array, pools: Mapping[int, Pool]) -> Self:
        """K-means over components: each old one joins the new one under which its frames are likeliest."""
        result = self.take(starts)
        table = np.column_stack([sums["count"], sums["first"], sums["second"]])
        members = {
            senone: table[self.components_of(senones)] * np.repeat(shares, self.sizes[senones])[:, None]
            for senone, (senones, shares) in pools.items()
        }
        for _ in range(_POOLING_PASSES if result.components > 1 else 1):
            totals = np.zeros((len(result.weights), table.shape[1]))
            precisions = 1 / result.variances
            constants = (np.log(result.variances) + result.means**2 * precisions).sum(axis=1)
            costs = np.column_stack([constants, -2 * result.means * precisions, precisions])
            for senone, rows in members.items():
                first, end = result.first[senone : senone + 2]
                nearest = (rows @ costs[first:end].T).argmin(axis=1)
                totals[first:end] = (nearest == np.arange(end - first)[:, None]) @ rows
            first, second = np.split(totals[:, 1:], 2, axis=1)
            result = result.reestimate({"count": totals[:, 0], "first": first, "second": second})
        return result

    def _overall(self) -> tuple[Array, Array]:
        """The mean and variance of each senone's whole mixture, [senones, D]."""
        weights = (self.weights / self.by_senone(self.weights)[self.owners])[:, None]
        means = self.by_senone(weights * self.means)
        return means, self.by_senone(weights * (self.variances + (self.means - means[self.owners]) ** 2))

    def unmixed(self) -> Self:
        means, variances = self._overall()
        first = np.arange(self.senones + 1)
        return replace(self, first=first, weights=np.ones(self.senones), means=means, variances=variances)

    def summaries(self, sums: Sums) -> Array:
        return self.by_senone(np.column_stack([sums["count"], sums["first"], sums["second"]]))

    def entropies(self, summaries: Array, added: Array | None = None) -> Array:
        return entropies(summaries, added, np.asarray(self.floor, float))

    def with_smooth_covariances(self, sharpness: float, weight: float) -> Self:
        """Where R_i = (Π_k |C_k|^½)^(1/M) / |C_i|^½ passes the threshold, C_i ← λ C_i + (1 − λ) C."""
        log_volumes = 0.5 * np.log(self.variances).sum(axis=1)
        log_sharpness = (self.by_senone(log_volumes) / self.sizes)[self.owners] - log_volumes
        smooth = weight * self.variances + (1 - weight) * self._overall()[1][self.owners]
        sharp = (log_sharpness > np.log(sharpness))[:, None]
        return replace(self, variances=np.where(sharp, np.maximum(smooth, self.floor), self.variances))

    def describe(self) -> dict[str, Any]:
        return {"gaussians": len(self.weights), "largest mixture": self.components}

    def _tensors(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {}, self._tensors()

    @classmethod
    def from_parts(cls, metadata: Mapping[str, Any], tensors: Mapping[str, Array]) -> Self:
        return cls(**{**tensors, "first": tensors["first"].astype(np.int64)})


def mixtures_of(outputs: Outputs) -> GaussianMixtures | None:
    """Each senone's own Gaussians, if it has any, for the methods that transform or export them."""
    return outputs if isinstance(outputs, GaussianMixtures) else None


def moments(count: Array, means: Array, variances: Array) -> Sums:
    """The sums of `count` [G] frames with these means and variances [G, D]."""
    weight = count[:, None]
    return {"count": count, "first": weight * means, "second": weight * (variances + means**2)}


def estimate_gaussians(
    sums: Sums, means: Array, variances: Array, floor: Array, update: frozenset[str]
) -> tuple[Array, Array]:
    """New means and variances from moments; a Gaussian with no frames keeps its own.

    With a prior's pseudo-counts among the sums, these are the MAP equations
    m = (τμ + Σ c x) / (τ + c) and σ² = (u + Σ c (x − m)² + τ (μ − m)²) / (α − p + c).
    """
    trained = (sums["count"] >= MIN_OCCUPANCY)[:, None]
    count = np.where(trained, sums["count"][:, None], 1.0)
    average = sums["first"] / count
    if "means" in update:
        means = np.where(trained, average, means)
    if "variances" in update:
        scatter = sums["second"] / count - average**2 + (average - means) ** 2
        variances = np.where(trained, np.maximum(scatter, floor), variances)
    return means, variances
