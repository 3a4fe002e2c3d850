"""The `.stats` file: one pass's statistics, with the model, method and speech that they belong to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.container import read_container, well_formed, write_container
from hmmkit.data.portable_names import id_namer, path_shortener
from hmmkit.data.shards import Shard, as_shard, stored_shard
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, prefixed, unprefixed
from hmmkit.training.statistics import Statistics

VERSION = 1


@dataclass(frozen=True, eq=False)
class StoredStatistics:
    """Statistics, and all that decides which others they may be added to."""

    statistics: Statistics
    model: str  # the fingerprint of the model that aligned the speech
    method: str = "ml"  # or ct, sct or map: those of corrective training
    shard: Shard | None = None
    features: str = ""  # the fingerprint of the speech that was counted
    settings: Mapping[str, Any] = field(default_factory=dict)  # those that shaped the pass
    name: str = "the statistics"  # for messages

    def fits(self, model: Model) -> bool:
        """Whether it has all the sums that the model needs, in their shapes."""
        wanted = Statistics(model.outputs.zero_sums(), model.transitions)
        return wanted.shapes.items() <= self.statistics.shapes.items()

    def save(self, path: str | Path) -> None:
        """Write a `.stats` file, atomically."""
        counts, tensors = statistics_parts(self.statistics)
        stored_id, shortened = id_namer(path), path_shortener([path])
        counts["skipped"] = {stored_id(id): shortened(reason) for id, reason in counts["skipped"].items()}
        origin = {
            "model": self.model,
            "method": self.method,
            "shard": stored_shard(self.shard),
            "features": self.features,
            "settings": self.settings,
        }
        write_container(path, "statistics", VERSION, origin | counts, tensors)


def read_statistics(path: str | Path) -> StoredStatistics:
    """Open a `.stats` file."""
    stored = read_container(path, "statistics", VERSION)
    metadata = stored.metadata
    with well_formed(path):
        return StoredStatistics(
            statistics_from_parts(metadata, stored.tensors),
            model=str(metadata["model"]),
            method=str(metadata["method"]),
            shard=as_shard(metadata["shard"]),
            features=str(metadata["features"]),
            settings=dict(metadata["settings"]),
            name=str(path),
        )


def statistics_parts(statistics: Statistics) -> tuple[dict[str, Any], dict[str, Array]]:
    """Metadata and tensors for a file."""
    names = ("log_likelihood", "frames", "utterances", "skipped", "tallies")
    tensors = {"transitions": statistics.transitions, **prefixed("sums", statistics.sums)}
    return {name: getattr(statistics, name) for name in names}, tensors | prefixed("local", statistics.local)


def statistics_from_parts(metadata: Mapping[str, Any], tensors: Mapping[str, Array]) -> Statistics:
    """The inverse of `statistics_parts`. It copies nothing, so a thousand files may be open at once."""
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise ValueError("it holds NaN or infinity")
    return Statistics(
        unprefixed("sums", tensors),
        tensors["transitions"],
        float(metadata["log_likelihood"]),
        int(metadata["frames"]),
        int(metadata["utterances"]),
        dict(metadata["skipped"]),
        {name: int(count) for name, count in metadata["tallies"].items()},
        unprefixed("local", tensors),
    )
