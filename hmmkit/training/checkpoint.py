"""The checkpoint: the statistics of each finished pass, under a key made of all that went into the pass.

A run that resumes repeats its updates, which are quick, and finds its passes here. So it ends on the same
bytes as an unbroken run, whatever the method, and cannot take up the work of other inputs.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.atomic import check_writable
from hmmkit.data.container import container_kind, fingerprint, read_container, well_formed, write_container
from hmmkit.data.labels import Labels, label_lines
from hmmkit.errors import InputError
from hmmkit.model.outputs import Array, prefixed, unprefixed
from hmmkit.training.statistics import Statistics
from hmmkit.training.statistics_file import statistics_from_parts, statistics_parts

log = logging.getLogger(__name__)

VERSION = 1


class Checkpoint:
    """The passes of one run. Those already stored stay in the file's map, and take no memory."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        self._passes: dict[str, dict[str, Any]] = {}
        self._tensors: dict[str, Array] = {}
        self._reached: set[str] = set()
        check_writable(path)
        if self._path.exists():
            if container_kind(path) != "checkpoint":
                raise InputError(f"{path}: exists and is not a checkpoint; give --checkpoint another name")
            try:
                self._open()
            except InputError:
                log.warning(f"{path}: is damaged or from another version of hmmkit; starting again")

    def result_of(self, run: Callable[[], Statistics], inputs: Any) -> Statistics:
        """The stored statistics of the pass with these inputs. If there are none, run it and store them."""
        key = fingerprint({"inputs": _identity(inputs)}, {})
        statistics = self._recall(key)
        if statistics is None:
            self._keep(key, statistics := run())
        return statistics

    def _recall(self, key: str) -> Statistics | None:
        if key in self._passes:
            if not self._reached:
                log.info(f"{self._path}: resuming; it holds {len(self._passes)} passes")
            self._reached.add(key)
            with well_formed(self._path):
                return statistics_from_parts(self._passes[key], unprefixed(key, self._tensors))
        if foreign := len(self._passes) - len(self._reached):
            log.warning(f"{self._path}: ignoring {foreign} passes that had other inputs or settings")
            self._passes = {key: facts for key, facts in self._passes.items() if key in self._reached}
        return None

    def _keep(self, key: str, statistics: Statistics) -> None:
        """Add a pass to the file, atomically."""
        facts, tensors = statistics_parts(statistics)
        kept = {name: value for name, value in self._tensors.items() if name.split(".")[0] in self._passes}
        metadata = {"passes": self._passes | {key: facts}}
        write_container(self._path, "checkpoint", VERSION, metadata, kept | prefixed(key, tensors))
        self._reached.add(key)
        self._open()

    def _open(self) -> None:
        stored = read_container(self._path, "checkpoint", VERSION)
        with well_formed(self._path):
            self._passes, self._tensors = dict(stored.metadata["passes"]), stored.tensors


def _identity(value: Any) -> Any:
    """What tells one input of a pass from another, in JSON's types."""
    if hasattr(value, "fingerprint"):
        return value.fingerprint
    if isinstance(value, np.ndarray):
        return fingerprint({}, {"": value})
    if isinstance(value, Labels):
        return fingerprint({"lines": list(label_lines(value))}, {})
    if is_dataclass(value):
        return _identity([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, partial):
        return _identity([value.func, value.args, value.keywords])
    if isinstance(value, Mapping):
        return _identity(sorted(value.items()))
    if isinstance(value, list | tuple):
        return list(map(_identity, value))
    return getattr(value, "__qualname__", None) or repr(value)
