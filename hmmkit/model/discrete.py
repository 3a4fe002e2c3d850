"""Discrete outputs: a probability for each codeword of each stream."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from hmmkit.frontend.codebook import Codebook
from hmmkit.model._boundaries import CodeEntropies, CodeRatios
from hmmkit.model._entropy import entropies
from hmmkit.model._outputs import CodeScorer, Scorer, add_codes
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
    log_dirichlet,
    prefixed,
    unprefixed,
)

PROBABILITY_FLOOR = 0.03  # of a uniform probability
_ROWS = 256  # senones normalised at a time, which stay in the cache
# SENT2 counts an unseen codeword as seen so often. The ratio is then finite, and near the exact cost.
_UNSEEN = 1 / np.e


@dataclass(frozen=True, eq=False)
class DiscreteOutputs(Outputs):
    """The streams' codewords lie side by side in K columns. The sums are `counts` [senones, K]."""

    kind = "discrete"
    family = "discrete or semicontinuous outputs"

    codebook: Codebook
    probabilities: Array  # [senones, K]; each stream's part of a row sums to one
    floor: float  # the least probability that re-estimation gives, as a fraction of a uniform one

    def __post_init__(self) -> None:
        if self.probabilities.ndim != 2 or self.probabilities.shape[1] != sum(self.codebook.sizes):
            raise ValueError("the probabilities do not fit the codebook")
        if not (
            np.isfinite(self.probabilities).all() and self.probabilities.min() > 0 and 0 < self.floor < 1
        ):
            raise ValueError("a probability or its floor is not a positive number")

    @classmethod
    def flat(cls, senones: int, codebook: Codebook) -> "DiscreteOutputs":
        """Every senone is uniform."""
        uniform = np.repeat(1 / np.array(codebook.sizes), codebook.sizes)
        return DiscreteOutputs(codebook, np.tile(uniform, (senones, 1)), PROBABILITY_FLOOR)

    @property
    def senones(self) -> int:
        return len(self.probabilities)

    @property
    def dimension(self) -> int:
        return 1 + max(max(columns) for columns in self.codebook.streams)

    @property
    def language_weight(self) -> float:
        return 2.0 * len(self.streams)

    @cached_property
    def streams(self) -> tuple[slice, ...]:
        """The columns of each stream's codewords."""
        ends = np.cumsum(self.codebook.sizes).tolist()
        return tuple(slice(end - size, end) for end, size in zip(ends, self.codebook.sizes, strict=True))

    @property
    def observer(self) -> object | None:
        return self.codebook

    def observe(self, frames: Array) -> Any:
        """Each frame's column in each stream, [T, streams]."""
        return self.codebook.quantise(frames) + np.array([stream.start for stream in self.streams], np.int32)

    @cached_property
    def _log_probabilities(self) -> Array:
        return np.log(self.probabilities, out=np.empty(self.probabilities.shape, np.float32))

    def scorer(self, observations: Any) -> Scorer:
        return CodeScorer(self._log_probabilities, observations)

    def zero_sums(self) -> Sums:
        return {"counts": np.zeros(self.probabilities.shape)}

    def add(self, sums: Sums, shares: tuple[Any, Occupancy]) -> None:
        codes, occupancy = shares
        add_codes(codes, *occupancy, sums["counts"])

    def occupancy(self, sums: Sums) -> Array:
        return sums["counts"][:, self.streams[0]].sum(axis=1)

    def pseudo_counts(self, tau: float | Array) -> Sums:
        """A Dirichlet of `tau` frames in all; `tau` may be given for each senone."""
        return {"counts": np.reshape(tau, (-1, 1)) * self.probabilities}

    def log_prior(self, prior: Sums) -> float:
        return log_dirichlet(prior["counts"], self.probabilities.astype(float))

    def prior_rows(self, sums: Sums) -> PriorRows:
        """A codeword counts as a vector of zeros with a single one, which is its own square."""
        moments = self.occupancy(sums), sums["counts"], sums["counts"]
        return PriorRows(("counts",), np.arange(self.senones), 1.0, moments)

    def conditional_entropy(self, sums: Sums, *, exact: bool) -> FrozenCounts:
        """H(V|S) = −Σ_i Σ_k p(s_i) p(v_k|s_i) log p(v_k|s_i) (Peinado et al., eq. 3 and 4)."""
        counts, totals = sums["counts"], self.occupancy(sums)
        # A senone with no frames takes any frame at no cost, as it does exactly.
        logs = np.log(np.maximum(counts, _UNSEEN) / np.maximum(totals, _UNSEEN)[:, None])
        entropy = -float(np.vdot(counts, logs)) / float(totals.sum())
        if exact:
            return FrozenCounts(entropy, entropy, CodeEntropies, (counts, totals))
        return FrozenCounts(entropy, entropy, CodeRatios, (logs,))

    def normalised(self, counts: Array) -> Array:
        """Floored distributions from counts [senones, K]; a senone with none keeps its own."""
        probabilities = self.probabilities.copy()
        for start, stream in product(range(0, len(counts), _ROWS), self.streams):
            part = np.maximum(counts[start : start + _ROWS, stream], 0, dtype=float)
            trained = np.flatnonzero(part.sum(axis=1) >= MIN_OCCUPANCY)
            probabilities[start + trained, stream] = _floored_rows(part[trained], self.floor / part.shape[1])
        return probabilities

    def reestimate(
        self, sums: Sums, update: frozenset[str] = OUTPUT_PARAMETERS, prior: Sums | None = None
    ) -> Self:
        if "weights" not in update:
            return self
        counts = sums["counts"] + prior["counts"] if prior else sums["counts"]
        return replace(self, probabilities=self.normalised(counts))

    def with_floors(self, *, variance: float | None = None, probability: float | None = None) -> Self:
        if probability is None:
            return self
        floored = replace(self, floor=probability)
        return replace(floored, probabilities=floored.normalised(self.probabilities))

    def take(self, senones: Array) -> Self:
        return replace(self, probabilities=self.probabilities[senones])

    def expected_sums(self, occupancy: Array) -> Sums:
        return {"counts": occupancy[:, None] * self.probabilities}

    def pooled(self, sums: Sums, starts: Array, pools: Mapping[int, Pool]) -> Self:
        targets = np.array(list(pools), int)
        probabilities = self.probabilities[starts]
        if pools:
            counts = np.array([shares @ sums["counts"][senones] for senones, shares in pools.values()])
            probabilities[targets] = self.take(starts[targets]).normalised(counts)
        return replace(self, probabilities=probabilities)

    def summaries(self, sums: Sums) -> Array:
        return np.column_stack([self.occupancy(sums), sums["counts"]])

    def entropies(self, summaries: Array, added: Array | None = None) -> Array:
        return entropies(summaries, added)

    def describe(self) -> dict[str, Any]:
        return {"codewords": list(self.codebook.sizes), "probability floor": self.floor}

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        metadata, tensors = self.codebook.to_parts()
        own = {"probabilities": self.probabilities}
        return {"codebook": metadata, "floor": self.floor}, prefixed("codebook", tensors) | own

    @classmethod
    def from_parts(cls, metadata: Mapping[str, Any], tensors: Mapping[str, Array]) -> Self:
        codebook = Codebook.from_parts(metadata["codebook"], unprefixed("codebook", tensors))
        return cls(codebook, tensors["probabilities"], metadata["floor"])


def _floored_rows(counts: Array, floor: float) -> Array:
    """`floored_distributions` for the rows of a table, none of them empty."""
    free = counts > 0
    while True:
        spare = 1 - floor * (counts.shape[1] - np.count_nonzero(free, axis=1))
        scaled = counts * (spare / np.einsum("dk,dk->d", counts, free))[:, None]
        still_free = free & (scaled >= floor)
        if np.array_equal(still_free, free):
            return np.maximum(scaled, floor)
        free = still_free
