"""Codebook training by the algorithm of Linde, Buzo and Gray: split the cells, then refine by k-means."""

import logging

import numpy as np

from hmmkit.data.features import Features
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.codebook import Codebook
from hmmkit.frontend.k_means import Cells, KMeans
from hmmkit.frontend.settings import FrontEnd
from hmmkit.frontend.weighting import Weighting, load_weighting
from hmmkit.progress import Task, tracked

log = logging.getLogger(__name__)

MAX_SIZE = 65536
SAMPLE_FRAMES = 200_000  # the most that are held, unless that leaves a cell fewer than _LEAST_A_CELL
_LEAST_A_CELL = 50
_GROWING_A_CELL = 300  # frames used while the codebook is still short of its size
_GROWING_PASSES, _MOST_PASSES = 6, 100
_USUAL_PASSES = 30  # at the full size, for the progress bar
_TOLERANCE = 1e-3  # the relative fall in distortion at which k-means has converged
_CHUNK = 16384  # frames copied at a time


def train_codebook(
    features: Features,
    *,
    size: int,
    weighting: Weighting | str = "variance",
    seed: int = 0,
    jobs: int | None = None,
    iterations: int | None = None,
) -> Codebook:
    """A codebook of `size` codewords, none of them unused, for each stream of the features' front end.

    K-means makes `iterations` passes at each size, or else runs until it converges at the last.
    """
    if not 1 <= size <= MAX_SIZE:
        raise UsageError(f"a codebook's size must be from 1 to {MAX_SIZE}, not {size}")
    weighting = load_weighting(weighting) if isinstance(weighting, str) else weighting
    front_end = FrontEnd.from_dict(features.front_end, origin=features.name)
    total = int(features.lengths.sum())
    if not total:
        raise InputError(f"{features.name}: no utterance has frames to make a codebook from")
    if front_end.dimension != features.dimension:
        raise InputError(
            f"{features.name}: has {features.dimension} values a frame, "
            f"but its front end gives {front_end.dimension}; make it again"
        )
    rng = np.random.default_rng(seed)
    sample = _sample(features, min(total, max(SAMPLE_FRAMES, _LEAST_A_CELL * size)), rng)
    all_weights = weighting.weights(_variances(sample), front_end.named_groups)
    centroids, weights, distortions = [], [], []
    for number, columns in enumerate(tracked(front_end.streams, "clustering"), 1):
        title = f"stream {number}, " if len(front_end.streams) > 1 else ""
        frames = _with_enough_distinct(sample.take(columns, 1), features, columns, size, title)
        weights.append(all_weights[list(columns)])
        with Task(parts=(iterations or _USUAL_PASSES) * size * len(frames)):
            cells = _grow(frames, size, KMeans(weights[-1], jobs), rng, iterations, title)
        centroids.append(cells.centroids)
        distortions.append(round(cells.distortion, 6))
    history = {
        "size": size,
        "weighting": weighting.method,
        "given_weights": dict(weighting.given),
        "seed": seed,
        "iterations": iterations,
        "utterances": int(np.count_nonzero(features.lengths)),
        "frames": total,
        "sampled_frames": len(sample),
        "distortion": distortions,
    }
    return Codebook(features.front_end, front_end.streams, tuple(centroids), tuple(weights), history)


def _grow(
    frames: np.ndarray,
    size: int,
    k_means: KMeans,
    rng: np.random.Generator,
    iterations: int | None,
    title: str,
) -> Cells:
    """Double one stream's codebook until it has `size` cells. The frames are in random order."""
    centroids = frames.mean(axis=0, dtype=np.float64, keepdims=True).astype(np.float32)
    while True:
        last = len(centroids) == size
        used = frames if last else frames[: _GROWING_A_CELL * len(centroids) + 2000]
        if not last and not _has_distinct(used, len(centroids)):
            used = frames
        if iterations is None:
            cells = k_means.refine(used, centroids, _MOST_PASSES if last else _GROWING_PASSES, _TOLERANCE)
        else:
            cells = k_means.refine(used, centroids, iterations)
        if not cells.counts.all():
            raise InputError(f"the frames are too alike, or too large, for {len(centroids)} codewords")
        log.info(
            f"{title}{len(centroids)} codewords: distortion {cells.distortion:.5g}, passes {cells.passes}"
        )
        if last:
            return cells
        centroids = _split(cells, used, min(len(centroids), size - len(centroids)), rng)


def _split(cells: Cells, frames: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Split the `count` cells that distort most, each along the line to one of its frames."""
    chosen = np.argsort(-np.bincount(cells.codes, cells.distances), kind="stable")[:count]
    counts = cells.counts
    members = np.argsort(cells.codes, kind="stable")[np.cumsum(counts) - 1 - rng.integers(counts)]
    step = np.float32(0.1) * (frames[members[chosen]] - cells.centroids[chosen])
    centroids = np.concatenate([cells.centroids, cells.centroids[chosen] + step])
    centroids[chosen] -= step
    return centroids


def _sample(features: Features, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` frames in random order: one from each of as many equal stretches of the corpus."""
    ends = np.cumsum(features.lengths)
    bounds = np.arange(count + 1) * int(ends[-1]) // count
    picks, places = rng.integers(bounds[:-1], bounds[1:]), rng.permutation(count)
    sample = np.empty((count, features.dimension), np.float32)
    first = 0
    for index, last in enumerate(np.searchsorted(picks, ends).tolist()):
        if last > first:
            sample[places[first:last]] = features.frames(index)[picks[first:last] - ends[index]]
        first = last
    return sample


def _variances(frames: np.ndarray) -> np.ndarray:
    mean = frames.mean(axis=0, dtype=np.float64)
    chunks = (frames[start : start + _CHUNK] - mean for start in range(0, len(frames), _CHUNK))
    return np.sum([np.einsum("td,td->d", chunk, chunk) for chunk in chunks], axis=0) / len(frames)


def _distinct(frames: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(frames + np.float32(0))  # adding zero makes −0 and 0 the same bytes
    return np.unique(rows.view(f"V{rows[0].nbytes}")).view(np.float32).reshape(-1, frames.shape[1])


def _has_distinct(frames: np.ndarray, count: int) -> bool:
    return len(_distinct(frames[: 2 * count])) >= count or len(_distinct(frames)) >= count


def _with_enough_distinct(
    sample: np.ndarray, features: Features, columns: tuple[int, ...], size: int, title: str
) -> np.ndarray:
    """The sample, with rare frames that it missed if it has fewer than `size` distinct ones."""
    if _has_distinct(sample, size):
        return sample
    found = _distinct(sample)
    if len(sample) < features.lengths.sum():
        for index in np.flatnonzero(features.lengths).tolist():
            found = _distinct(np.concatenate([found, features.frames(index).take(columns, 1)]))
            if len(found) >= size:
                return np.concatenate([sample, found])
    raise InputError(
        f"{features.name}: {title}{len(found)} distinct frames are too few for {size} codewords; "
        f"use --size {len(found)} or less, or more speech"
    )
