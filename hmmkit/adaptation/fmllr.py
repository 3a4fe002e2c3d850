"""fMLLR: an affine map of one speaker's frames that makes them likeliest under a model's Gaussians."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.shards import in_batches
from hmmkit.data.speakers import by_speaker
from hmmkit.errors import UsageError
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.model.projection import FrameView, Projection
from hmmkit.parallel import ordered_map
from hmmkit.training.transforms.row_by_row import best_step, improved_rows
from hmmkit.training.transforms.senone_alignment import senone_weights

MAX_FMLLR_DIMENSION = 256  # the statistics grow as its cube
_SWEEPS = 10
_CHUNK = 2048  # rows, whose products stay in the cache


@dataclass(frozen=True, kw_only=True)
class Fmllr:
    """How much speech a transform needs. Frames are counted with their weights, and D is their dimension."""

    silence_weight: float = 0.05
    prior_frames: float = 200.0  # of the model's own speech, which draw the transform to the identity
    full_frames: float = 10.0  # times D, for a full matrix
    diagonal_frames: float = 100.0  # for a scale and an offset of each dimension; with fewer, no transform


@dataclass(frozen=True, eq=False)
class FmllrStatistics:
    """With ξ = [x; 1]: β = Σ c, G_i = Σ (c / σ²_i) ξ ξᵀ and k_i = Σ (c μ_i / σ²_i) ξᵀ. They add."""

    frames: float
    quadratic: Array  # [D, D + 1, D + 1]
    linear: Array  # [D, D + 1]

    def __add__(self, other: "FmllrStatistics") -> "FmllrStatistics":
        return FmllrStatistics(
            self.frames + other.frames, self.quadratic + other.quadratic, self.linear + other.linear
        )


def fmllr_statistics(
    gaussians: GaussianMixtures, frames: Array, occupancy: Occupancy, transform: Array | None = None
) -> FmllrStatistics:
    """The statistics of frames [T, D], whose components' shares are found under the `transform` so far."""
    adapted = frames if transform is None else Projection(frames.shape[1], 0, transform).apply(frames)
    _, rows, components, shares = gaussians.share(adapted, occupancy)
    used, starts = np.unique(rows, return_index=True)
    precisions = shares[:, None] / gaussians.variances[components]
    extended = np.c_[frames[used], np.ones(len(used))]
    return FmllrStatistics(
        float(shares.sum()),
        _weighted_products(extended, np.add.reduceat(precisions, starts)),
        np.add.reduceat(precisions * gaussians.means[components], starts).T @ extended,
    )


def prior_statistics(gaussians: GaussianMixtures, senone_counts: Array) -> FmllrStatistics:
    """The expected statistics of frames drawn from the model itself. Their best transform is the identity."""
    counts = senone_counts[gaussians.owners] * gaussians.weights
    precisions, extended = counts[:, None] / gaussians.variances, np.c_[gaussians.means, np.ones(len(counts))]
    quadratic, diagonal = _weighted_products(extended, precisions), np.arange(gaussians.dimension)
    quadratic[:, diagonal, diagonal] += precisions.T @ gaussians.variances
    return FmllrStatistics(float(counts.sum()), quadratic, (precisions * gaussians.means).T @ extended)


def full_transform(statistics: FmllrStatistics, start: Array | None = None, sweeps: int = _SWEEPS) -> Array:
    """W = [A b] [D, D + 1], improved row by row from `start` or from the identity."""
    start = np.eye(*statistics.linear.shape) if start is None else start
    return improved_rows(start, statistics.frames, statistics.quadratic, statistics.linear, sweeps)


def diagonal_transform(statistics: FmllrStatistics) -> Array:
    """The best W whose A is diagonal. Its rows do not interact, so each has a closed form."""
    transform = np.zeros_like(statistics.linear)
    for row, (quadratic, linear) in enumerate(zip(statistics.quadratic, statistics.linear, strict=True)):
        free = [row, len(transform)]
        inverse = np.linalg.inv(quadratic[np.ix_(free, free)])
        centre = inverse @ linear[free]
        transform[row, free] = centre + best_step(inverse[0, 0], centre[0], statistics.frames) * inverse[0]
    return transform


class FmllrEstimator:
    """Finds speakers' transforms to a model's `outputs`, for its frames after its own projection."""

    def __init__(self, model: Model, settings: Fmllr | None = None) -> None:
        gaussians = model.outputs.only(GaussianMixtures, "fMLLR")
        if model.outputs.dimension > MAX_FMLLR_DIMENSION:
            raise UsageError(
                f"fMLLR takes at most {MAX_FMLLR_DIMENSION} dimensions; reduce them with train-lda"
            )
        self.model, self.settings, self._gaussians = model, settings or Fmllr(), gaussians
        self._weights = senone_weights(model, self.settings.silence_weight)

    def transforms(
        self,
        features: Features,
        senones: Mapping[int, Array],
        starts: Mapping[str, Array] | None = None,
        *,
        rounds: int = 1,
        jobs: int | None = None,
    ) -> dict[str, Array]:
        """The transform of each speaker who says enough, from `starts` on if they have one there.

        `senones` aligns utterances, by index: a senone for each frame, or -1. No speaker bears on another.
        """
        speakers = by_speaker(features.utterances)

        def work(speaker: str) -> Array | None:
            aligned = {index: senones[index] for index in speakers[speaker] if index in senones}
            return self.transform(features, aligned, (starts or {}).get(speaker), rounds=rounds)

        found = zip(speakers, ordered_map(work, list(speakers), jobs, "adapting"), strict=True)
        return {speaker: transform for speaker, transform in found if transform is not None}

    def transform(
        self, features: Features, senones: Mapping[int, Array], start: Array | None = None, *, rounds: int = 1
    ) -> Array | None:
        """One transform for all the aligned utterances, by `rounds` of EM; None if they say too little."""
        frames, transform = self.speech_frames(senones), start
        if not self.is_enough(frames):
            return None
        for _ in range(rounds):
            transform = self.maximise(self.statistics(features, senones, transform), frames, transform)
        return transform

    def speech_frames(self, senones: Mapping[int, Array]) -> float:
        return sum(self._weights[each[each >= 0]].sum() for each in senones.values())

    def is_enough(self, frames: float) -> bool:
        return frames > 0 and frames >= self.settings.diagonal_frames

    def maximise(self, parts: Iterable[FmllrStatistics], frames: float, start: Array | None) -> Array:
        """A full transform if so many frames of speech suffice for one, or else a diagonal one."""
        statistics = sum(parts, self._prior)
        if frames >= self.settings.full_frames * self._gaussians.dimension:
            return full_transform(statistics, start)
        return diagonal_transform(statistics)

    def projections(self, transforms: Mapping[str, Array]) -> dict[str, Projection]:
        """Each speaker's whole map, from the front end's frames."""
        return {speaker: self.projection(transform) for speaker, transform in transforms.items()}

    def projection(self, transform: Array) -> Projection:
        return (self.model.projection or Projection.identity(len(transform))).then(transform)

    @cached_property
    def _prior(self) -> FmllrStatistics:
        counts = self._weights * (self.model.occupancy + 1)  # an imported model may have no occupancies
        frames = max(self.settings.prior_frames, 1e-3)  # some prior keeps every G_i invertible
        return prior_statistics(self._gaussians, counts * frames / counts.sum())

    def statistics(
        self, features: Features, senones: Mapping[int, Array], transform: Array | None
    ) -> Iterator[FmllrStatistics]:
        view, indices = FrameView(features, self.model.projection), list(senones)
        for places in in_batches(range(len(indices)), [len(each) for each in senones.values()]):
            batch = [indices[place] for place in places]
            aligned = np.concatenate([senones[index] for index in batch]).astype(np.int32)
            rows = np.flatnonzero((aligned >= 0) & (self._weights[aligned] > 0)).astype(np.int32)
            if len(rows):
                occupancy = Occupancy(rows, aligned[rows], self._weights[aligned[rows]])
                yield fmllr_statistics(self._gaussians, view.stack(batch), occupancy, transform)


def log_jacobian(transform: Array) -> float:
    """log |det A|: what a frame's log likelihood needs, to be compared with one under another transform."""
    return float(np.linalg.slogdet(transform[:, :-1])[1])


def transform_summary(transforms: Mapping[str, Array], features: Features) -> str:
    """How many speakers got which kind of transform, for the log."""
    full = sum(np.count_nonzero(each[:, :-1]) > len(each) for each in transforms.values())
    none = len(by_speaker(features.utterances)) - len(transforms)
    return f"speakers' transforms: {full} full, {len(transforms) - full} diagonal, {none} left unadapted"


def _weighted_products(vectors: Array, weights: Array) -> Array:
    """Σ_t w_ti v_t v_tᵀ [D, N, N], for vectors [T, N] and weights [T, D]."""
    size = vectors.shape[1]
    upper = np.zeros((size, size, weights.shape[1]))
    for start in range(0, len(vectors), _CHUNK):
        columns = np.ascontiguousarray(vectors[start : start + _CHUNK].T)
        for row in range(size):
            upper[row, row:] += (columns[row] * columns[row:]) @ weights[start : start + _CHUNK]
    products = upper.transpose(2, 0, 1)
    return products + np.triu(products, 1).transpose(0, 2, 1)
