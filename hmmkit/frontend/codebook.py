"""Vector quantisation: a codebook for each stream of a front end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.data.encoder_folders import without_path
from hmmkit.errors import InputError
from hmmkit.frontend._quantiser import nearest

VERSION = 1
ROOT = -1


class SearchTree(NamedTuple):
    """A frame goes from the root to its likeliest child, until it is at a leaf. Each node is a Gaussian."""

    parents: np.ndarray  # [N], an earlier node or ROOT
    codes: np.ndarray  # [N], a leaf's codeword; -1 for other nodes
    means: np.ndarray  # [N, d]
    weights: np.ndarray  # [N, d], the inverse variances

    def children(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for node, parent in enumerate(self.parents.tolist()):
            found.setdefault(parent, []).append(node)
        return found

    def leaves(self, frames: np.ndarray) -> np.ndarray:
        """The codeword of each of frames [T, d]."""
        codes, children = np.empty(len(frames), np.int32), self.children()
        pending = [(ROOT, np.arange(len(frames)))]
        while pending:
            node, rows = pending.pop()
            if node not in children:
                codes[rows] = self.codes[node]
                continue
            own, least, best = frames[rows], np.full(len(rows), np.inf), np.full(len(rows), children[node][0])
            for child in children[node]:
                weights = self.weights[child]
                distances = np.square(own - self.means[child]) @ weights - np.log(weights).sum()
                best[distances < least], least = child, np.minimum(distances, least)
            pending += [(child, rows[best == child]) for child in np.unique(best).tolist()]
        return codes

    def fits(self, centroids: np.ndarray) -> bool:
        nodes = np.arange(len(self.parents))
        return bool(
            self.parents.shape == self.codes.shape == nodes.shape
            and self.means.shape == self.weights.shape == (len(nodes), centroids.shape[1])
            and np.isfinite([self.means, self.weights]).all()
            and (self.weights > 0).all()
            and ((self.parents >= ROOT) & (self.parents < nodes)).all()
            and sorted(self.codes[~np.isin(nodes, self.parents)].tolist()) == list(range(len(centroids)))
        )


@dataclass(frozen=True, eq=False)
class Codebook:
    """Centroids under the distance Σ_d w_d (x_d − c_d)², for each stream's columns of a frame."""

    front_end: dict[str, Any]
    streams: tuple[tuple[int, ...], ...]
    centroids: tuple[np.ndarray, ...]  # [K_s, d_s]
    weights: tuple[np.ndarray, ...]  # [d_s]
    history: dict[str, Any] = field(default_factory=dict)  # how it was made
    trees: tuple[SearchTree, ...] = ()  # where each stream is searched in another way, as HTK's may be

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.centroids))

    @property
    def dimension(self) -> int:
        return 1 + max(map(max, self.streams))

    @cached_property
    def of_symbols(self) -> bool:
        """Whether frames are already the numbers of codewords, from 1, as in HTK's DISCRETE files."""
        return self.front_end.get("htk_kind") == "DISCRETE" and all(
            each.ravel().tolist() == list(range(1, len(each) + 1)) for each in self.centroids
        )

    def quantise(self, frames: np.ndarray) -> np.ndarray:
        """The nearest codeword of each stream for frames [T, D]: int32 [T, S]."""
        if frames.ndim != 2 or frames.shape[1] < self.dimension:
            raise InputError(f"the codebook is for frames of {self.dimension} values, not {frames.shape[-1]}")
        codes = np.empty((len(frames), len(self.streams)), np.int32)
        for stream, columns in enumerate(self.streams):
            own = frames.take(columns, 1)
            if self.trees:
                codes[:, stream] = self.trees[stream].leaves(own)
            else:
                arrays = own, self.centroids[stream], self.weights[stream]
                codes[:, stream] = nearest(*(np.ascontiguousarray(array, np.float32) for array in arrays))[0]
        if self.of_symbols and len(strange := frames[frames != codes + 1]):
            raise InputError(f"the features hold the symbol {strange[0]:g}, which the model does not have")
        return codes

    def to_parts(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Metadata and tensors, for a file of its own or a part of a model's."""
        streams = [list(map(int, columns)) for columns in self.streams]
        tensors = {
            f"{name}.{stream}": np.asarray(array, np.float32)
            for name, arrays in (("centroids", self.centroids), ("weights", self.weights))
            for stream, array in enumerate(arrays)
        }
        for stream, tree in enumerate(self.trees):
            tensors |= {f"tree.{name}.{stream}": array for name, array in tree._asdict().items()}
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
        trees = tuple(
            SearchTree(*(tensors[f"tree.{name}.{stream}"] for name in SearchTree._fields))
            for stream in range(len(streams) if "tree.parents.0" in tensors else 0)
        )
        if not all(map(SearchTree.fits, trees, centroids)):
            raise ValueError("the codebook's trees do not fit its centroids")
        front_end = without_path(metadata["front_end"])
        return cls(front_end, streams, centroids, weights, dict(metadata["history"]), trees)

    def save(self, path: str | Path) -> None:
        write_container(path, "codebook", VERSION, *self.to_parts())


def read_codebook(path: str | Path) -> Codebook:
    container = read_container(path, "codebook", VERSION)
    with well_formed(path):
        return Codebook.from_parts(container.metadata, container.tensors)
