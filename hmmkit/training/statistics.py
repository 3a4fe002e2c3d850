"""Sufficient statistics: what one pass over some speech yields. Those of two sets of speech add."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hmmkit.failures import Failure, messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.search.pruning import search_failure
from hmmkit.supervision.supervision_set import Supervision

Shares = TypeVar("Shares")


@dataclass(frozen=True, eq=False)
class Statistics:
    """The outputs' sums and the transitions' counts, and how much speech they came from."""

    sums: Sums
    transitions: Array
    log_likelihood: float = 0.0
    frames: int = 0
    utterances: int = 0
    skipped: Mapping[str, str] = field(default_factory=dict)  # the message, by id
    tallies: Mapping[str, int] = field(default_factory=dict)  # whatever else a method counts, such as errors
    local: Mapping[str, Array] = field(default_factory=dict)  # of one speaker or batch: joined, not added

    def __add__(self, other: "Statistics") -> "Statistics":
        tallied = {**self.tallies, **other.tallies}
        return Statistics(
            other.sums | {name: value + other.sums.get(name, 0.0) for name, value in self.sums.items()},
            self.transitions + other.transitions,
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.utterances + other.utterances,
            {**self.skipped, **other.skipped},
            {name: self.tallies.get(name, 0) + other.tallies.get(name, 0) for name in tallied},
            {**self.local, **other.local},
        )

    @property
    def per_frame(self) -> float:
        """The log likelihood a frame."""
        return self.log_likelihood / max(1, self.frames)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"": self.transitions.shape} | {name: value.shape for name, value in self.sums.items()}

    @property
    def usage(self) -> str:
        """How many utterances it came from, for the log."""
        return f"{self.utterances} utterances used, {len(self.skipped)} skipped"

    def __str__(self) -> str:
        return f"log likelihood {self.per_frame:.5f} a frame; {self.usage}"


class Outcome(NamedTuple):
    """One supervision's log likelihood, or why it has none, and whatever else a method counts of it."""

    supervision: Supervision
    score: float | Failure
    tallies: Mapping[str, int] = {}


def batch_pass(
    aligner: Aligner,
    model: Model,
    work: Callable[[Batch], tuple[Iterable[Outcome], Shares]],
    add: Callable[[Shares], None],
    title: str = "aligning",
) -> Statistics:
    """`work` on each batch in threads, then `add` its shares in the corpus's order.

    The statistics say how much speech there was, and hold no counts.
    """
    log_likelihood, frames, used = 0.0, 0, set[int]()
    skipped, tallies = messages(aligner.skipped), Counter[str]()
    for outcomes, shares in aligner.map_batches(work, title):
        add(shares)
        for supervision, score, own in outcomes:
            if isinstance(score, Failure):
                skipped[aligner.features.utterances[supervision.utterance].id] = score.message
                continue
            log_likelihood += score
            frames += supervision.end - supervision.start
            used.add(supervision.utterance)
            if own:
                tallies.update(own)
    return Statistics(
        {}, np.zeros(len(model.transitions)), log_likelihood, frames, len(used), skipped, tallies
    )


def aligned_pass(
    aligner: Aligner,
    model: Model,
    share: Callable[[Batch, Alignment], Shares],
    add: Callable[[Shares], None],
    align: Callable[[Batch], Alignment] | None = None,
) -> Statistics:
    """A `batch_pass` that `share`s each alignment, by default Viterbi's, and counts the transitions."""
    transitions = np.zeros(len(model.transitions))

    def work(batch: Batch) -> tuple[list[Outcome], tuple[Shares, Array]]:
        alignment = align(batch) if align else aligner.align(model, batch, summing=False)
        scores = (score if math.isfinite(score) else search_failure(score) for score in alignment.scores)
        return list(map(Outcome, batch.supervisions, scores)), (
            share(batch, alignment),
            alignment.transitions,
        )

    def add_both(shares: tuple[Shares, Array]) -> None:
        add(shares[0])
        transitions[:] += shares[1]

    return replace(batch_pass(aligner, model, work, add_both), transitions=transitions)


def gather(aligner: Aligner, model: Model, align: Callable[[Batch], Alignment]) -> Statistics:
    """An `aligned_pass` that accumulates the outputs' sums."""
    outputs, sums = model.outputs, model.outputs.zero_sums()

    def share(_: Batch, alignment: Alignment) -> Any:
        return outputs.share(alignment.observations, alignment.occupancy, any_order=True)

    return replace(aligned_pass(aligner, model, share, partial(outputs.add, sums), align), sums=sums)


def expected_counts(
    aligner: Aligner, model: Model, *, segmental: bool = False, scale: float = 1.0
) -> Statistics:
    """The statistics of forward-backward alignment or, if `segmental`, of Viterbi alignment."""
    return gather(
        aligner, model, lambda batch: aligner.align(model, batch, summing=not segmental, scale=scale)
    )
