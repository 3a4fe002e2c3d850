"""The `.stats` file: one pass's statistics, with the model, method and speech that they belong to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.data.shards import Shard, as_shard
from hmmkit.model.model import Model
from hmmkit.model.outputs import prefixed, unprefixed
from hmmkit.training.statistics import Statistics

VERSION = 1


@dataclass(frozen=True, eq=False)
class StoredStatistics:
    """Statistics, and all that decides which others they may be added to."""

    statistics: Statistics
    model: str  # the fingerprint of the model that aligned the speech
    method: str = "ml"  # or ct, sct or map: those of corrective training
    shard: Shard | None = None
    features: str = ""  # the fingerprint of the speech; for a shard, of the whole that it was cut from
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that shaped the pass
    part: str = ""  # the fingerprint of the speech in this shard alone
    name: str = "the statistics"  # for messages

    def save(self, path: str | Path) -> None:
        """Write a `.stats` file, atomically."""
        statistics = self.statistics
        metadata = {
            "model": self.model,
            "method": self.method,
            "shard": self.shard,
            "features": self.features,
            "part": self.part,
            "settings": self.settings,
            "log_likelihood": statistics.log_likelihood,
            "frames": statistics.frames,
            "utterances": statistics.utterances,
            "skipped": statistics.skipped,
            "tallies": statistics.tallies,
        }
        tensors = {"transitions": statistics.transitions, **prefixed("sums", statistics.sums)}
        write_container(path, "statistics", VERSION, metadata, tensors)


def write_statistics(
    path: str | Path,
    statistics: Statistics,
    *,
    model: Model | str,
    method: str = "ml",
    shard: Shard | None = None,
    features: str = "",
) -> None:
    """Write the statistics that `model`, or the model with that fingerprint, gave."""
    fingerprint = model if isinstance(model, str) else model.fingerprint
    StoredStatistics(statistics, fingerprint, method, shard, features).save(path)


def read_statistics(path: str | Path) -> StoredStatistics:
    """Open a `.stats` file."""
    stored = read_container(path, "statistics", VERSION)
    metadata = stored.metadata
    with well_formed(path):
        tensors = {name: np.array(tensor, float) for name, tensor in stored.tensors.items()}
        if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
            raise ValueError("it holds NaN or infinity")
        statistics = Statistics(
            unprefixed("sums", tensors),
            tensors["transitions"],
            float(metadata["log_likelihood"]),
            int(metadata["frames"]),
            int(metadata["utterances"]),
            dict(metadata["skipped"]),
            {name: int(count) for name, count in metadata["tallies"].items()},
        )
        return StoredStatistics(
            statistics,
            model=str(metadata["model"]),
            method=str(metadata["method"]),
            shard=as_shard(metadata["shard"]),
            features=str(metadata["features"]),
            settings=dict(metadata["settings"]),
            part=str(metadata["part"]),
            name=str(path),
        )
