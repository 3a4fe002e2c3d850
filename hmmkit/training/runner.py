"""The one runner of passes over a corpus: in threads, on Dask's workers, or out of a checkpoint."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial, reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hmmkit import __version__
from hmmkit.data.features import Features
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels
from hmmkit.data.shards import shard_bounds
from hmmkit.data.speakers import speaker_shards
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner
from hmmkit.training.pass_log import PassLog
from hmmkit.training.statistics import Statistics

if TYPE_CHECKING:
    from hmmkit.training.checkpoint import Checkpoint

KEPT_FRAMES = 1_000_000  # up to these, near three hours, supervisions and graphs are kept between passes
PART_FRAMES = 360_000  # more speech is taken an hour at a time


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


@dataclass(frozen=True, eq=False)
class Part:
    """The utterances that one call of a pass's work gets. `indices` place them in the whole corpus."""

    features: Features
    indices: Sequence[int]
    labels: Labels | None
    beam: float | None
    jobs: int | None
    whole_speakers: bool

    def aligner(self, model: Model) -> Aligner:
        """The part's supervisions and graphs. They are built once, so the models must share an HMM set."""
        if not self._aligners:
            self._aligners.append(Aligner(model, self.features, self.labels, beam=self.beam, jobs=self.jobs))
        return self._aligners[0]

    def cut(self, count: int) -> Iterator["Part"]:
        """So many parts of nearly equal duration. They are marked as shards, since some may lack text."""
        if min(count, len(self.features)) <= 1:
            yield self
            return
        utterances, lengths = self.features.utterances, self.features.lengths
        if self.whole_speakers:
            parts: Iterable[Sequence[int]] = speaker_shards(utterances, lengths.tolist(), count)
        else:
            parts = (range(*span) for span in shard_bounds(lengths, count))
        ranked = None if self.labels is None else labels_for(self.labels, (u.id for u in utterances)).best()
        for chosen in filter(None, parts):
            features, labels = replace(self.features.take(chosen), shard=(1, count)), None
            if ranked is not None:
                labels = Labels(tuple(ranked[u.id] for u in features.utterances if u.id in ranked))
            yield replace(self, features=features, indices=[self.indices[at] for at in chosen], labels=labels)

    def total(self, work: Callable[["Part"], Any]) -> Any:
        """The sum of `work` over pieces that are small enough for memory not to grow with the corpus."""
        frames = self.features.lengths.sum()
        count = 1 if frames <= KEPT_FRAMES else math.ceil(frames / PART_FRAMES)
        return reduce(add, map(work, self.cut(count)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Graphs stay behind when Dask moves a part to another worker."""
        return Part, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _aligners(self) -> list[Aligner]:
        return []


class Runner(ExitStack):
    """Runs passes over one corpus, inside a `with` block. Work must be a module's function, to be pickled.

    On Dask the parts depend on the corpus alone and are added in order, so the workers change no bit. Their
    number grows as the root of the corpus, which balances a part's work against adding its result. Work whose
    result does not depend on the cut may ask for `two_a_worker`.
    """

    def __init__(
        self,
        features: Features,
        labels: Labels | None = None,
        resources: Resources | None = None,
        *,
        beam: float | None = None,
        whole_speakers: bool = False,
        two_a_worker: bool = False,
    ) -> None:
        super().__init__()
        self._resources, self._two_a_worker = resources or Resources(), two_a_worker
        self._whole = Part(features, range(len(features)), labels, beam, self._resources.jobs, whole_speakers)
        self.log = PassLog(features.name, self._resources.strict)

    def __enter__(self) -> Self:
        if self._resources.scheduler is not None:
            from hmmkit.scheduler import connected

            self._scheduler = self.enter_context(connected(self._resources.scheduler))
            self._placed: list[Any] = []
        return self

    def total(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """One pass: the sum of `work(part, *arguments, **options)`: of statistics, lists or counts."""
        call = partial(_call, work, arguments, options)
        if self._resources.scheduler is None:
            return self._whole.total(call)
        if not self._placed:
            count = math.ceil(math.sqrt(self._whole.features.lengths.sum() / 4096))
            for part in self._whole.cut(max(count, 2 * self._scheduler.threads * self._two_a_worker)):
                sent = replace(part, features=part.features.detached(), jobs=1)
                self._placed.append(self._scheduler.place(sent))
        return reduce(add, self._scheduler.ordered_map(Part.total, self._placed, self._scheduler.place(call)))

    def statistics(self, count: Callable[..., Statistics], model: Model, **options: Any) -> Statistics:
        """One pass of `count(aligner, model, **options)`, unless the checkpoint holds its result."""
        whole, checkpoint = self._whole, self._resources.finished_passes
        model.check_features(whole.features)
        run = partial(self.total, _count, count, model, options)
        if checkpoint is None:
            return run()
        inputs = [__version__, whole.features, whole.labels, whole.beam, count, model, options]
        return checkpoint.result_of(run, inputs)


def _call(work: Callable[..., Any], arguments: Sequence[Any], options: dict[str, Any], part: Part) -> Any:
    return work(part, *arguments, **options)


def _count(part: Part, count: Callable[..., Statistics], model: Model, options: dict[str, Any]) -> Statistics:
    return count(part.aligner(model), model, **options)
