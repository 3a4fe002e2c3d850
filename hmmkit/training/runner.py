"""The one runner of passes over a corpus: in threads, on Dask's workers, as shards, or from a checkpoint."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial, reduce
from itertools import chain
from operator import add
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from hmmkit.data.features import Features
from hmmkit.data.frame_labels import FrameLabels
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.scratch import spilled
from hmmkit.data.shards import Shard, shard_bounds
from hmmkit.data.speakers import speaker_shards
from hmmkit.model.model import Model
from hmmkit.progress import tracked
from hmmkit.search.aligner import Aligner
from hmmkit.supervision.supervision_set import SupervisionSet
from hmmkit.training.pass_log import PassLog
from hmmkit.training.statistics import Statistics

if TYPE_CHECKING:
    from hmmkit.training.checkpoint import Checkpoint

KEPT_FRAMES = 1_000_000  # up to these, near three hours, supervisions and graphs are kept between passes
PART_FRAMES = 360_000  # more speech is taken an hour at a time
_SPILLED_BYTES = 1 << 20

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Resources:
    """How to run. Only `scheduler` changes the resulting model, and only by the order of rounding."""

    jobs: int | None = None
    strict: bool = False  # guess no pronunciation, and fail if an utterance has to be skipped
    scheduler: str | None = None  # the address of a Dask scheduler
    checkpoint: "str | Path | Checkpoint | None" = None  # keeps each pass; remove it once the result is saved

    @property
    def inputs(self) -> bool:
        """What of these a stored result depends on."""
        return self.strict

    @cached_property
    def finished_passes(self) -> "Checkpoint | None":
        """The open checkpoint. All the steps that are given these resources share it."""
        if not isinstance(self.checkpoint, str | PathLike):
            return self.checkpoint
        from hmmkit.training.checkpoint import Checkpoint

        return Checkpoint(self.checkpoint)


def staged(resources: Resources, make: Callable[..., Result], /, *arguments: Any, **options: Any) -> Result:
    """`make(*arguments, **options)`, unless the checkpoint holds its result. It must have no other input."""
    if (checkpoint := resources.finished_passes) is None:
        return make(*arguments, **options)
    return checkpoint.stage(partial(make, *arguments, **options))


def unsharded(resources: Resources) -> AbstractContextManager[None]:
    """Within it, passes are not left to batch jobs. It is for stages that take a sample of the speech."""
    checkpoint = resources.finished_passes
    return nullcontext() if checkpoint is None else checkpoint.unsharded()


@dataclass(frozen=True, eq=False)
class Part:
    """The utterances that one call of a pass's work gets. `indices` place them in the whole corpus."""

    features: Features
    indices: Sequence[int]
    labels: Labels | None
    beam: float | None
    jobs: int | None
    whole_speakers: bool
    strict: bool

    def supervisions(self, model: Model) -> SupervisionSet:
        return SupervisionSet(model, self.features, self.labels, guess=not self.strict)

    def aligner(self, model: Model) -> Aligner:
        """The part's supervisions and graphs. They are built once, so the models must share an HMM set."""
        if not self._aligners:
            self._aligners.append(Aligner(self.supervisions(model), beam=self.beam, jobs=self.jobs))
        return self._aligners[0]

    def cut(self, count: int) -> Iterator["Part"]:
        """So many parts of nearly equal duration. They are marked as shards, since some may lack text."""
        if min(count, len(self.features)) <= 1:
            return iter([self])
        return (self._take(chosen, count) for chosen in self._members(count) if chosen)

    def shard(self, index: int, count: int) -> "Part":
        """One of them, counted from 1. It may be empty."""
        return self._take(self._members(count)[index - 1], count)

    @property
    def is_long(self) -> bool:
        return bool(self.features.lengths.sum() > KEPT_FRAMES)

    def pieces(self) -> Iterator["Part"]:
        """Parts that are small enough for memory not to grow with the corpus."""
        if not self.is_long:
            return iter([self])
        count = math.ceil(self.features.lengths.sum() / PART_FRAMES)
        return tracked(self.cut(count), total=count)

    def total(self, work: Callable[["Part"], Any]) -> Any:
        """The sum of `work` over the pieces."""
        return reduce(add, map(work, self.pieces()))

    def listed(self, work: Callable[["Part"], Iterable[Any]]) -> list[Any]:
        """All that `work` yields for the pieces."""
        return [each for piece in self.pieces() for each in work(piece)]

    def _members(self, count: int) -> Sequence[Sequence[int]]:
        if self.whole_speakers:
            return speaker_shards(self.features.utterances, self.features.lengths.tolist(), count)
        return [range(*span) for span in shard_bounds(self.features.lengths, count)]

    def _take(self, chosen: Sequence[int], count: int) -> "Part":
        features, labels = replace(self.features.take(chosen), shard=(1, count)), None
        if (ranked := self._transcripts) is not None:
            labels = Labels(tuple(ranked[u.id] for u in features.utterances if u.id in ranked))
        return replace(self, features=features, indices=[self.indices[at] for at in chosen], labels=labels)

    @cached_property
    def _transcripts(self) -> dict[str, Transcript] | None:
        ids = (utterance.id for utterance in self.features.utterances)
        return None if self.labels is None else labels_for(self.labels, ids).best()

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
    result does not depend on the cut may ask for `two_a_worker`. Of an option that is `FrameLabels`, a worker
    is sent only its own part.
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
        self.resources, self._two_a_worker = resources or Resources(), two_a_worker
        jobs, strict = self.resources.jobs, self.resources.strict
        self._whole = Part(features, range(len(features)), labels, beam, jobs, whole_speakers, strict)
        self.features, self.labels = features, labels
        self._placed: list[tuple[Any, Sequence[int]]] = []  # each part's future, and its indices
        self.log = PassLog(features.name, self.resources.strict)

    @property
    def inputs(self) -> list[Any]:
        """What the result of every pass depends on. Only a strict run adds to the keys of released files."""
        return [self.features, self._whole.labels, self._whole.beam, *["strict"] * self._whole.strict]

    def __enter__(self) -> Self:
        if self.resources.scheduler is not None:
            from hmmkit.scheduler import connected

            self._scheduler = self.enter_context(connected(self.resources.scheduler))
        return self

    def total(self, work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """One pass: the sum of `work(part, *arguments, **options)`: of statistics, lists or counts."""
        return reduce(add, self._results(Part.total, work, arguments, options))

    def each(self, work: Callable[..., Iterable[Any]], *arguments: Any) -> Iterator[Any]:
        """One pass: all that `work(part, *arguments)` yields, for results that are too many to hold."""
        return chain.from_iterable(self._results(Part.listed, work, arguments, {}))

    def statistics(self, count: Callable[..., Statistics], model: Model, **options: Any) -> Statistics:
        """One pass of `count(aligner, model, **options)`, unless the checkpoint holds its result."""
        return self.summed(_count, model, count=count, options=options)

    def summed(self, work: Callable[..., Statistics], model: Model, **options: Any) -> Statistics:
        """The same for `work(part, model, **options)`. Only these two kinds of pass can run as shards."""
        whole, checkpoint = self._whole, self.resources.finished_passes
        model.check_features(whole.features)

        def run(shard: Shard | None = None) -> Statistics:
            runner = self if shard is None else self._for_shard(shard)
            results = runner._results(Part.total, work, [model], options)
            return reduce(add, map(_spilled, results) if whole.is_long else results)

        if checkpoint is None:
            return run()
        return checkpoint.result_of(run, [self, work, model, options])

    def _for_shard(self, shard: Shard) -> "Runner":
        runner = Runner(self.features, resources=self.resources)
        runner._whole = self._whole.shard(*shard)
        runner._whole.features.verify()
        return self.enter_context(runner)

    def _results(
        self,
        remote: Callable[..., Any],
        work: Callable[..., Any],
        given: Sequence[Any],
        options: dict[str, Any],
    ) -> Iterator[Any]:
        """The result of each part, in order. On a worker, `remote` joins those of a part's own pieces."""
        if self.resources.scheduler is None:
            return (work(part, *given, **options) for part in self._whole.pieces())
        if not self._placed:
            count = math.ceil(math.sqrt(self._whole.features.lengths.sum() / 4096))
            for part in self._whole.cut(max(count, 2 * self._scheduler.threads * self._two_a_worker)):
                sent = replace(part, features=part.features.detached(), jobs=1)
                self._placed.append((self._scheduler.place(sent), part.indices))
        divided = {name: value for name, value in options.items() if isinstance(value, FrameLabels)}
        shared = {name: value for name, value in options.items() if name not in divided}
        call = self._scheduler.place(partial(_call, work, given, shared))
        items = (
            [part, {name: value.only(indices) for name, value in divided.items()}]
            for part, indices in self._placed
        )
        results = self._scheduler.ordered_map(partial(_on_worker, remote), items, call)
        return tracked(results, "on the workers", total=len(self._placed))


def _on_worker(remote: Callable[..., Any], item: Sequence[Any], call: Callable[..., Any]) -> Any:
    part, own = item
    return remote(part, partial(call, **own))


def _call(
    work: Callable[..., Any], given: Sequence[Any], options: dict[str, Any], part: Part, **own: Any
) -> Any:
    return work(part, *given, **options, **own)


def _count(part: Part, model: Model, count: Callable[..., Statistics], options: dict[str, Any]) -> Statistics:
    return count(part.aligner(model), model, **options)


def _spilled(statistics: Statistics) -> Statistics:
    """`local` grows with the corpus, so each part's goes to a temporary file."""
    if sum(array.nbytes for array in statistics.local.values()) < _SPILLED_BYTES:
        return statistics
    return replace(statistics, local=spilled(statistics.local))
