"""Semicontinuous outputs: every senone weighs the same Gaussians, of one codebook for each stream."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hmmkit.frontend.codebook import Codebook
from hmmkit.model._outputs import Scorer
from hmmkit.model._semicontinuous import SemicontinuousScorer, add_codewords, likeliest, share_codewords
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import ComponentShares, GaussianMixtures
from hmmkit.model.outputs import OUTPUT_PARAMETERS, Array, Occupancy, Sums, prefixed, unprefixed


class Candidates(NamedTuple):
    """Frames with the likeliest Gaussians of each stream."""

    parts: tuple[Array, ...]  # each stream's values, [T, d]
    codes: Array  # [T, streams, ranks], as columns of the probabilities
    densities: Array  # [T, streams, ranks], over that of the likeliest
    scales: Array  # [T], the log of the product of those likeliest


@dataclass(frozen=True, eq=False)
class SemicontinuousOutputs(DiscreteOutputs):
    """b(x) = Π_streams Σ_k p(k | senone) N_k(x), over the four Gaussians k with the highest N_k(x).

    With a `beam`, as in HTK's tied mixtures, it is over all whose log N_k(x) is that near the highest.
    Each stream's Gaussians are held as one mixture, whose weights say how much all senones use them.
    Beside `counts`, the sums hold those mixtures' own as "0.count", "0.first", "0.second", "1.count"...
    The probabilities are float32, which halves the model's file.
    """

    kind = "semicontinuous"

    gaussians: tuple[GaussianMixtures, ...]
    beam: float | None = None

    def __post_init__(self) -> None:
        narrow = np.ascontiguousarray(self.probabilities, np.float32)
        object.__setattr__(self, "probabilities", narrow)
        super().__post_init__()
        shapes = [(each.senones, each.means.shape) for each in self.gaussians]
        if shapes != [(1, centroids.shape) for centroids in self.codebook.centroids]:
            raise ValueError("the Gaussians do not fit the codebook")
        if self.beam is not None and not 0 < self.beam <= 50:
            raise ValueError("the Gaussians' beam is out of range")

    @property
    def language_weight(self) -> float:
        return 2.0 * len(self.streams) + 1

    @property
    def observer(self) -> object | None:
        return self.gaussians

    @cached_property
    def _singles(self) -> list[GaussianMixtures]:
        """Each stream's Gaussians, as so many senones of one."""
        return [
            replace(each, first=np.arange(len(each.weights) + 1), weights=np.ones(len(each.weights)))
            for each in self.gaussians
        ]

    def observe(self, frames: Array) -> Candidates:
        parts = tuple(np.asarray(frames, np.float32).take(columns, 1) for columns in self.codebook.streams)
        scorers = [each.scorer(part) for each, part in zip(self._singles, parts, strict=True)]
        found = list(map(likeliest, scorers)) if self.beam is None else _within_beam(scorers, self.beam)
        codes, densities, peaks = (np.stack(arrays, axis=1) for arrays in zip(*found, strict=True))
        codes += np.array([[stream.start] for stream in self.streams], np.int32)
        return Candidates(parts, codes, densities, peaks.sum(axis=1))

    def scorer(self, observations: Candidates) -> Scorer:
        return SemicontinuousScorer(self.probabilities, *observations[1:])

    def zero_sums(self) -> Sums:
        return super().zero_sums() | joined_streams([each.zero_sums() for each in self.gaussians])

    def share(self, observations: Candidates, occupancy: Occupancy, *, any_order: bool = False) -> Any:
        _, codes, densities, _ = observations
        return observations, occupancy, *share_codewords(self.probabilities, codes, densities, *occupancy)

    def add(self, sums: Sums, shares: Any) -> None:
        (parts, codes, _, _), occupancy, by_senone, by_frame = shares
        add_codewords(codes, occupancy.frames, occupancy.senones, by_senone, sums["counts"])
        frames = np.arange(len(codes), dtype=np.int32).repeat(codes.shape[2])
        for number, (gaussians, stream) in enumerate(zip(self.gaussians, self.streams, strict=True)):
            components = (codes[:, number] - stream.start).ravel()
            own = ComponentShares(parts[number], frames, components, by_frame[number].ravel())
            gaussians.add(unprefixed(str(number), sums), own)

    def pseudo_counts(self, tau: float | Array) -> Sums:
        """The Dirichlet of discrete outputs, and `tau` frames (or their mean) for each Gaussian."""
        strength = float(np.mean(tau))
        return super().pseudo_counts(tau) | joined_streams(
            [each.pseudo_counts(strength) for each in self.gaussians]
        )

    def log_prior(self, prior: Sums) -> float:
        shared = (
            each.log_normal_wishart(unprefixed(str(at), prior)) for at, each in enumerate(self.gaussians)
        )
        return super().log_prior(prior) + sum(shared)

    def posterior(self, prior: Sums, sums: Sums) -> Sums:
        counts = {f"{at}.weights": sums[f"{at}.count"] for at in range(len(self.gaussians))}
        return super().posterior(prior, sums | counts)

    def reestimate(
        self, sums: Sums, update: frozenset[str] = OUTPUT_PARAMETERS, prior: Sums | None = None
    ) -> Self:
        """The senones' probabilities are the weights; means and variances are the codebooks'."""
        result = super().reestimate(sums, update, prior)
        if not update & {"means", "variances"}:
            return result
        gaussians = tuple(
            each.reestimate(
                unprefixed(str(number), sums), update | {"weights"}, unprefixed(str(number), prior or {})
            )
            for number, each in enumerate(self.gaussians)
        )
        return replace(result, gaussians=gaussians)

    def with_floors(self, *, variance: float | None = None, probability: float | None = None) -> Self:
        result = super().with_floors(probability=probability)
        if variance is None:
            return result
        return replace(
            result, gaussians=tuple(each.with_floors(variance=variance) for each in self.gaussians)
        )

    def with_smooth_covariances(self, sharpness: float, weight: float) -> Self:
        smooth = tuple(each.with_smooth_covariances(sharpness, weight) for each in self.gaussians)
        return replace(self, gaussians=smooth)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"gaussians": sum(self.codebook.sizes)}

    def to_parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        metadata, tensors = super().to_parts()
        metadata |= {"beam": self.beam} if self.beam else {}
        return metadata, tensors | joined_streams([each.to_parts()[1] for each in self.gaussians])

    @classmethod
    def from_parts(cls, metadata: Mapping[str, Any], tensors: Mapping[str, Array]) -> Self:
        codebook = Codebook.from_parts(metadata["codebook"], unprefixed("codebook", tensors))
        gaussians = tuple(
            GaussianMixtures.from_parts({}, unprefixed(str(number), tensors))
            for number in range(len(codebook.streams))
        )
        return cls(codebook, tensors["probabilities"], metadata["floor"], gaussians, metadata.get("beam"))


def _within_beam(scorers: list[Scorer], beam: float) -> list[tuple[Array, Array, Array]]:
    """As `likeliest` for each stream, with as many ranks as any frame needs. Spare ones have no density."""
    tables = [scorer.table() for scorer in scorers]
    peaks = [table.max(axis=1) for table in tables]
    kept = [table >= peak[:, None] - beam for table, peak in zip(tables, peaks, strict=True)]
    ranks = max(int(each.sum(axis=1).max(initial=1)) for each in kept)
    found = []
    for table, peak, chosen in zip(tables, peaks, kept, strict=True):
        frames, codewords = np.nonzero(chosen)
        places = frames, np.arange(len(frames)) - np.searchsorted(frames, frames)
        codes, densities = np.zeros((len(table), ranks), np.int32), np.zeros((len(table), ranks), np.float32)
        codes[places], densities[places] = codewords, np.exp(table[chosen] - peak[frames])
        found.append((codes, densities, peak))
    return found


def joined_streams(streams: list[Sums]) -> Sums:
    return {name: array for at, each in enumerate(streams) for name, array in prefixed(str(at), each).items()}
