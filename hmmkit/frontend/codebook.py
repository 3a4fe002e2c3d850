"""Vector quantisation: a codebook for each stream of a front end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.errors import InputError
from hmmkit.frontend._quantiser import nearest

VERSION = 1


@dataclass(frozen=True, eq=False)
class Codebook:
    """Centroids under the distance Σ_d w_d (x_d − c_d)², for each stream's columns of a frame."""

    front_end: dict[str, Any]
    streams: tuple[tuple[int, ...], ...]
    centroids: tuple[np.ndarray, ...]  # [K_s, d_s]
    weights: tuple[np.ndarray, ...]  # [d_s]
    history: dict[str, Any] = field(default_factory=dict)  # how it was made

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.centroids))

    @property
    def dimension(self) -> int:
        return 1 + max(map(max, self.streams))

    def quantise(self, frames: np.ndarray) -> np.ndarray:
        """The nearest codeword of each stream for frames [T, D]: int32 [T, S]."""
        if frames.ndim != 2 or frames.shape[1] < self.dimension:
            raise InputError(f"the codebook is for frames of {self.dimension} values, not {frames.shape[-1]}")
        codes = np.empty((len(frames), len(self.streams)), np.int32)
        for stream, columns in enumerate(self.streams):
            whole = tuple(columns) == tuple(range(frames.shape[1]))
            arrays = (
                frames if whole else frames.take(columns, 1),
                self.centroids[stream],
                self.weights[stream],
            )
            codes[:, stream] = nearest(*(np.ascontiguousarray(array, np.float32) for array in arrays))[0]
        return codes

    def to_parts(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Metadata and tensors, for a file of its own or a part of a model's."""
        streams = [list(map(int, columns)) for columns in self.streams]
        tensors = {
            f"{name}.{stream}": np.asarray(array, np.float32)
            for name, arrays in (("centroids", self.centroids), ("weights", self.weights))
            for stream, array in enumerate(arrays)
        }
        return {"front_end": self.front_end, "streams": streams, "history": self.history}, tensors

    @classmethod
    def from_parts(cls, metadata: Mapping[str, Any], tensors: Mapping[str, np.ndarray]) -> "Codebook":
        """The inverse of `to_parts`. Call it under `well_formed`, which reports parts that do not fit."""
        streams = tuple(tuple(map(int, columns)) for columns in metadata["streams"])
        centroids = tuple(tensors[f"centroids.{stream}"] for stream in range(len(streams)))
        weights = tuple(tensors[f"weights.{stream}"] for stream in range(len(streams)))
        if not streams:
            raise ValueError("the codebook has no streams")
        for columns, points, weight in zip(streams, centroids, weights, strict=True):
            fits = points.size and points.shape[1:] == weight.shape == (len(columns),) and min(columns) >= 0
            if not (fits and np.isfinite(points).all() and np.isfinite(weight).all() and weight.min() >= 0):
                raise ValueError("the codebook's centroids and weights do not fit its streams")
        return cls(dict(metadata["front_end"]), streams, centroids, weights, dict(metadata["history"]))

    def save(self, path: str | Path) -> None:
        write_container(path, "codebook", VERSION, *self.to_parts())


def read_codebook(path: str | Path) -> Codebook:
    container = read_container(path, "codebook", VERSION)
    with well_formed(path):
        return Codebook.from_parts(container.metadata, container.tensors)
