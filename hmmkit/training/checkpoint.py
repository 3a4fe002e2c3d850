"""The checkpoint: the result of each finished pass and stage, under a key made of all that went into it.

A run that resumes repeats its updates, which are quick, and finds its passes here. So it ends on the same
bytes as an unbroken run, whatever the method, and cannot take up the work of other inputs. The same replay
lets batch jobs do any method's passes: each goes as far as the first pass that is missing, and does a shard.
"""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any

from hmmkit.data.atomic import check_writable
from hmmkit.data.container import container_kind, read_container, well_formed, write_container
from hmmkit.data.shards import Shard
from hmmkit.errors import InputError, listed
from hmmkit.model.outputs import Array, prefixed, unprefixed
from hmmkit.training.input_keys import key_of
from hmmkit.training.stage_file import read_stage, write_stage
from hmmkit.training.statistics import Statistics
from hmmkit.training.statistics_file import (
    StoredStatistics,
    read_statistics,
    statistics_from_parts,
    statistics_parts,
)

log = logging.getLogger(__name__)

VERSION = 1
_INLINE_BYTES = 1 << 21  # a larger pass gets a file of its own, since the checkpoint is rewritten each time
_OWN_FILE = re.compile(r"\.?([0-9a-f]{32})\..*")  # or the unfinished one that a kill has left
_NAME = 32  # digits of a key that begin the names of its files


class Paused(Exception):
    """The command has done all that it can until the other batch jobs have run."""


class Checkpoint:
    """The results of one run. Those already stored stay in mapped files, and take no memory.

    Stages, large passes and shards are files in the folder `PATH.parts`. With `merge`, a missing pass is
    summed from its shards, or else is left to batch jobs. With `shard`, this is one of those jobs.
    """

    def __init__(self, path: str | Path, *, merge: bool = False, shard: Shard | None = None) -> None:
        self._path, self._folder = Path(path), Path(f"{path}.parts")
        self._merge, self._shard = merge, shard
        self._passes: dict[str, dict[str, Any]] = {}  # those in the checkpoint's own file
        self._tensors: dict[str, Array] = {}
        self._files: list[str] = []  # the keys of the results in the folder
        self._waiting: list[str] = []  # the pass that is left to batch jobs, after the stages that it is in
        self._begun: list[str] = []  # the stages that are under way
        self._reached: list[str] = []
        check_writable(path)
        if self._path.exists():
            if container_kind(path) != "checkpoint":
                raise InputError(f"{path}: exists and is not a checkpoint; give --checkpoint another name")
            try:
                self._open()
            except InputError:
                log.warning(f"{path}: is damaged or from another version of hmmkit; starting again")
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder}: exists and is not a folder; give --checkpoint another name")
        if shard and not self._waiting:
            raise InputError(f"{path}: has no pass for shards to do; first run this command with --merge")

    def result_of(self, run: Callable[[Shard | None], Statistics], inputs: Any) -> Statistics:
        """The stored statistics of the pass with these inputs. If there are none, get them and store them."""
        key = key_of(inputs)
        if found := self._recall(key):
            return found[0]
        if self._shard:
            self._check_awaited(key)
            self._write_shard(key, self._shard, run)
            raise Paused
        self._drop_foreign()
        statistics = self._merged(key) if self._merge else run(None)
        facts, tensors = statistics_parts(statistics)
        if sum(tensor.nbytes for tensor in tensors.values()) > _INLINE_BYTES:
            self._add_file(key, statistics)
        else:
            self._passes[key] = facts
            self._tensors |= prefixed(key, tensors)
        self._reached.append(key)
        self._save()
        return statistics

    def stage(self, make: "partial[Any]") -> Any:
        """The same for any result that `write_stage` takes. It replaces the passes and stages within it."""
        key = key_of(make)
        if found := self._recall(key):
            return found[0]
        if self._shard:
            self._check_awaited(key)
        before = len(self._reached)
        self._begun.append(key)
        try:
            result = make()
        finally:
            self._begun.pop()
        self._drop_foreign()
        self._add_file(key, result)
        self._reached[before:] = [key]
        self._keep_reached()
        self._save()
        return read_stage(self._file(key), verify=False)  # whose features Dask's workers can map

    @contextmanager
    def unsharded(self) -> Iterator[None]:
        merge, self._merge = self._merge, False
        try:
            yield
        finally:
            self._merge = merge

    def remove(self) -> None:
        """Delete it, and those files of its folder that are its own."""
        if container_kind(self._path) == "checkpoint":
            self._path.unlink()
        self._files, self._waiting = [], []
        self._sweep()

    def _recall(self, key: str) -> tuple[Any] | None:
        if key in self._passes:
            with well_formed(self._path):
                result = statistics_from_parts(self._passes[key], unprefixed(key, self._tensors))
        elif key in self._files:
            try:
                result = read_stage(self._file(key), verify=not (self._merge or self._shard))
            except InputError as error:
                log.warning(f"{self._path}: a part of it will be made again: {error}")
                self._files.remove(key)
                return None
        else:
            return None
        if not self._reached:
            log.info(f"{self._path}: resuming; it holds {len(self._passes) + len(self._files)} results")
        self._reached.append(key)
        return (result,)

    def _drop_foreign(self) -> None:
        """Call it when there is new work. By then, a run has come upon all the results that are its own."""
        if foreign := len({*self._passes, *self._files}.difference(self._reached)):
            log.warning(f"{self._path}: ignoring {foreign} results that had other inputs or settings")
            self._keep_reached()

    def _keep_reached(self) -> None:
        self._passes = {key: facts for key, facts in self._passes.items() if key in self._reached}
        self._files = [key for key in self._files if key in self._reached]

    def _check_awaited(self, key: str) -> None:
        if key not in self._waiting:
            raise InputError(
                f"{self._path}: waits for a pass with other inputs or settings; "
                "give --shard the same arguments as --merge"
            )

    def _write_shard(self, key: str, shard: Shard, run: Callable[[Shard], Statistics]) -> None:
        path = self._file(key, ".{}-of-{}.stats".format(*shard))
        with suppress(InputError):
            read_statistics(path)
            return log.info("shard %d/%d of this pass is done already", *shard)
        StoredStatistics(run(shard), key, "pass", shard).save(path)

    def _merged(self, key: str) -> Statistics:
        """The sum of a pass's shards. If any is missing, the pass is noted as the one for jobs to do."""
        runs: dict[int, dict[int, Path]] = {}
        for path in self._folder.glob(f"{key[:_NAME]}.*-of-*.stats"):
            index, count = map(int, path.suffixes[-2][1:].split("-of-"))
            runs.setdefault(count, {})[index] = path
        for count, paths in sorted(runs.items()):
            if len(paths) == count:
                return reduce(add, (read_statistics(paths[at]).statistics for at in sorted(paths)))
        for count, paths in runs.items():
            missing = (f"{index}/{count}" for index in range(1, count + 1) if index not in paths)
            log.warning(f"{self._path}: still waits for --shard {listed(missing)}")
        self._save(waiting=[*self._begun, key])
        self._folder.mkdir(exist_ok=True)
        raise Paused

    def _file(self, key: str, suffix: str = ".result") -> Path:
        return self._folder / (key[:_NAME] + suffix)

    def _add_file(self, key: str, result: Any) -> None:
        self._folder.mkdir(exist_ok=True)
        write_stage(self._file(key), result)
        self._files.append(key)

    def _save(self, waiting: list[str] | None = None) -> None:
        """Write the file atomically, and only then delete what it no longer names."""
        kept = {name: value for name, value in self._tensors.items() if name.split(".")[0] in self._passes}
        metadata = {"passes": self._passes, "files": self._files, "waiting": waiting or []}
        write_container(self._path, "checkpoint", VERSION, metadata, kept)
        self._open()
        self._sweep()

    def _sweep(self) -> None:
        if self._folder.is_dir():
            stored, awaited = ({key[:_NAME] for key in keys} for keys in (self._files, self._waiting))
            for path in self._folder.iterdir():
                own = _OWN_FILE.fullmatch(path.name)
                if own and own[1] not in (awaited if path.suffix == ".stats" else stored):
                    try:
                        path.unlink(missing_ok=True)
                    except PermissionError as error:  # as on Windows, while a large archive is mapped
                        log.warning(f"{path}: is no longer needed, but was not deleted: {error.strerror}")
            with suppress(OSError):
                self._folder.rmdir()  # if it is empty

    def _open(self) -> None:
        stored = read_container(self._path, "checkpoint", VERSION)
        with well_formed(self._path):
            self._passes, self._tensors = dict(stored.metadata["passes"]), stored.tensors
            self._files, self._waiting = (
                list(stored.metadata.get(name, ())) for name in ("files", "waiting")
            )
