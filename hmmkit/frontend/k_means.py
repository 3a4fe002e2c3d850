"""K-means, under the distance Σ_d w_d (x_d − c_d)²."""

from typing import NamedTuple

import numpy as np

from hmmkit.frontend._quantiser import cell_sums, nearest
from hmmkit.parallel import ordered_map
from hmmkit.progress import Task

_CHUNK = 16384  # frames handed to a thread at once


class Cells(NamedTuple):
    """Centroids [K, d], with each frame's nearest one and its distance from it."""

    centroids: np.ndarray
    codes: np.ndarray
    distances: np.ndarray
    counts: np.ndarray  # [K]; 0 only if there are too few distinct frames
    passes: int = 0

    @property
    def distortion(self) -> float:
        return float(self.distances.mean(dtype=np.float64))


class KMeans(NamedTuple):
    """All arrays are contiguous float32."""

    weights: np.ndarray  # [d]
    jobs: int | None = 1

    def refine(
        self, frames: np.ndarray, centroids: np.ndarray, passes: int, tolerance: float | None = None
    ) -> Cells:
        """So many passes over frames [T, d], or until the distortion falls by under a share `tolerance`."""
        cells = self._partition(frames, centroids)
        for done in range(1, passes + 1):
            sums, counts = cell_sums(frames, cells.codes, len(centroids)), cells.counts[:, None]
            means = np.where(counts, sums / np.maximum(counts, 1), cells.centroids).astype(np.float32)
            before, cells = cells.distortion, self._partition(frames, means)._replace(passes=done)
            if tolerance is not None and before - cells.distortion <= tolerance * before:
                break
        return cells

    def _partition(self, frames: np.ndarray, centroids: np.ndarray) -> Cells:
        """Give each frame to its nearest centroid. One that gets none moves to a badly coded frame."""
        chunks = [frames[start : start + _CHUNK] for start in range(0, len(frames), _CHUNK)]
        centroids = centroids.copy()
        while True:
            with Task(weight=len(centroids) * len(frames)):
                found = list(
                    ordered_map(lambda run: nearest(run, centroids, self.weights), chunks, self.jobs)
                )
            codes, distances = (np.concatenate(parts) for parts in zip(*found, strict=True))
            counts = np.bincount(codes, minlength=len(centroids))
            if counts.all() or not 0 < distances.max() < np.inf:
                return Cells(centroids, codes, distances, counts)
            # Each round takes at least one frame's distance to zero and lengthens none, so the loop ends.
            empty, worst = np.flatnonzero(counts == 0), np.argsort(-distances, kind="stable")
            firsts = worst[np.r_[True, (np.diff(frames[worst], axis=0) != 0).any(axis=1)]][: len(empty)]
            centroids[empty[: len(firsts)]] = frames[firsts]
