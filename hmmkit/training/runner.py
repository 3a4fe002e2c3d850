"""Passes over a corpus, wherever they run: in threads, on Dask's workers, or out of a checkpoint."""

import hashlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hmmkit import __version__
from hmmkit.data.container import fingerprint
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, label_lines
from hmmkit.data.shards import shard_bounds
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner
from hmmkit.training.statistics import Statistics

if TYPE_CHECKING:
    from hmmkit.scheduler import Scheduler
    from hmmkit.training.checkpoint import Checkpoint

log = logging.getLogger(__name__)

Count = Callable[..., Statistics]  # of an Aligner and a Model; a module's function, or a partial of one
Pass = Callable[..., Statistics]  # of a Model

KEPT_FRAMES = 1_000_000  # up to these, near three hours, transcripts and graphs are kept between passes
STRETCH_FRAMES = 360_000  # more speech is taken an hour at a time


@dataclass(frozen=True, kw_only=True)
class Resources:
    """How to run. Only `scheduler` changes the resulting model, and only by the order of rounding."""

    jobs: int | None = None
    strict: bool = False  # fail if an utterance has to be skipped
    scheduler: str | None = None  # the address of a Dask scheduler
    checkpoint: str | Path | None = None  # keeps each pass; remove it once the result is saved

    @cached_property
    def finished_passes(self) -> "Checkpoint | None":
        """The open checkpoint. All the steps that are given these resources share it."""
        if self.checkpoint is None:
            return None
        from hmmkit.training.checkpoint import Checkpoint

        return Checkpoint(self.checkpoint)


@contextmanager
def passes_over(
    features: Features,
    count: Count,
    *,
    labels: Labels | None = None,
    beam: float | None = None,
    resources: Resources | None = None,
    facts: Mapping[str, Any] | None = None,
) -> Iterator[Pass]:
    """Yield a function from a model to its statistics over the speech. The models must share an HMM set.

    Its keyword arguments, of JSON's types, go on to `count`. For the checkpoint, `facts` must tell this
    `count` from any other.
    """
    resources = resources or Resources()
    speech, checkpoint = _Shard(features, labels, count, beam, resources.jobs), resources.finished_passes
    with ExitStack() as stack:
        run: Pass = speech.statistics
        if resources.scheduler is not None:
            from hmmkit.scheduler import connected

            run = _on_workers(speech, stack.enter_context(connected(resources.scheduler)))
        if checkpoint is not None:
            inputs = [__version__, features.fingerprint, labels_fingerprint(labels), beam, facts]
            run = _remembered(run, checkpoint, inputs)
        yield run


def labels_fingerprint(labels: Labels | None) -> str | None:
    """Identifies labels by their contents."""
    if labels is None:
        return None
    digest = hashlib.sha256()
    for line in label_lines(labels):
        digest.update(line.encode(errors="surrogatepass"))
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class _Shard:
    """A corpus or a shard, counted a stretch at a time so that memory does not grow with it."""

    features: Features
    labels: Labels | None
    count: Count
    beam: float | None
    jobs: int | None

    def statistics(self, model: Model, **extra: Any) -> Statistics:
        model.check_features(self.features)
        frames = self.features.lengths.sum()
        if frames <= KEPT_FRAMES:
            if not self._kept:
                self._kept.append(self._aligner(model, self.features))
            return self.count(self._kept[0], model, **extra)
        stretches = self.cut(math.ceil(frames / STRETCH_FRAMES))
        return reduce(add, (self.count(self._aligner(model, each), model, **extra) for each in stretches))

    def cut(self, count: int) -> Iterator[Features]:
        """So many runs of adjacent utterances, of nearly equal duration. As shards, they may lack text."""
        if count <= 1:
            return iter([self.features])
        bounds = shard_bounds(self.features.lengths, count)
        return (replace(self.features.take(range(*span)), shard=(1, count)) for span in bounds)

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs stay behind when Dask moves a shard to another worker."""
        return _Shard, (self.features, self.labels, self.count, self.beam, self.jobs)

    @cached_property
    def _kept(self) -> list[Aligner]:
        return []

    def _aligner(self, model: Model, stretch: Features) -> Aligner:
        return Aligner(model, stretch, self.labels, beam=self.beam, jobs=self.jobs)


def _on_workers(speech: _Shard, scheduler: "Scheduler") -> Pass:
    """The shards depend on the corpus alone, and are added in order, so the workers change no bit.

    Their number grows as the root of the corpus, which balances a shard's work against adding its result.
    """
    if not speech.features.sources:
        log.info("sending frames to the workers; given a feature archive, they would read their own")
    parts = speech.cut(math.ceil(math.sqrt(speech.features.lengths.sum() / 4096)))
    ranked = None if speech.labels is None else speech.labels.best()
    shards = []
    for part in parts:
        labels = None
        if ranked is not None:
            names = dict.fromkeys(name for u in part.utterances for name in (u.id, u.id.rpartition("/")[2]))
            labels = Labels(tuple(ranked[name] for name in names if name in ranked))
        shards.append(scheduler.place(replace(speech, features=part.detached(), labels=labels, jobs=1)))

    def run(model: Model, **extra: Any) -> Statistics:
        return reduce(add, scheduler.ordered_map(_on_worker, shards, scheduler.place((model, extra))))

    return run


def _on_worker(shard: _Shard, call: tuple[Model, dict[str, Any]]) -> Statistics:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)  # a task has one of its worker's CPUs
    return shard.statistics(call[0], **call[1])


def _remembered(run: Pass, checkpoint: "Checkpoint", inputs: list[Any]) -> Pass:
    def run_once(model: Model, **extra: Any) -> Statistics:
        key = fingerprint({"model": model.fingerprint, "inputs": inputs, "extra": extra}, {})
        statistics = checkpoint.recall(key)
        if statistics is None:
            checkpoint.keep(key, statistics := run(model, **extra))
        return statistics

    return run_once
