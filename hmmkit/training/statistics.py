"""Sufficient statistics: what one pass over some speech yields. Those of two sets of speech add."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from hmmkit.failures import messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums
from hmmkit.search.aligner import Aligner, Alignment, Batch
from hmmkit.search.pruning import search_failure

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
        return Statistics(
            other.sums | {name: value + other.sums.get(name, 0.0) for name, value in self.sums.items()},
            self.transitions + other.transitions,
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.utterances + other.utterances,
            {**self.skipped, **other.skipped},
            {
                name: self.tallies.get(name, 0) + other.tallies.get(name, 0)
                for name in {**self.tallies, **other.tallies}
            },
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


def gather(aligner: Aligner, model: Model, align: Callable[[Batch], Alignment]) -> Statistics:
    """One pass that accumulates the outputs' sums from each batch's alignment."""
    outputs = model.outputs
    sums = outputs.zero_sums()
    totals = aligned_pass(
        aligner,
        model,
        align,
        lambda _, alignment: outputs.share(alignment.observations, alignment.occupancy, any_order=True),
        partial(outputs.add, sums),
    )
    return replace(totals, sums=sums)


def aligned_pass(
    aligner: Aligner,
    model: Model,
    align: Callable[[Batch], Alignment],
    share: Callable[[Batch, Alignment], Shares],
    add: Callable[[Shares], None],
) -> Statistics:
    """`align` each batch and `share` it, in threads, then `add` the results in the corpus's order.

    The statistics hold the transitions' counts and the amount of speech, but no sums.
    """

    def work(batch: Batch) -> tuple[Shares, Array, list[float]]:
        alignment = align(batch)
        return share(batch, alignment), alignment.transitions, alignment.scores

    transitions = np.zeros(len(model.transitions))
    log_likelihood, frames, utterances, skipped = 0.0, 0, 0, messages(aligner.skipped)
    for batch, (shares, counts, scores) in zip(
        aligner.batches, aligner.map_batches(work, "aligning"), strict=True
    ):
        add(shares)
        transitions += counts
        used = set()
        for supervision, score in zip(batch.supervisions, scores, strict=True):
            if math.isfinite(score):
                log_likelihood += score
                frames += supervision.end - supervision.start
                used.add(supervision.utterance)
            else:
                skipped[aligner.features.utterances[supervision.utterance].id] = search_failure(score).message
        utterances += len(used)
    return Statistics({}, transitions, log_likelihood, frames, utterances, skipped)


def expected_counts(
    aligner: Aligner, model: Model, *, segmental: bool = False, scale: float = 1.0
) -> Statistics:
    """The statistics of forward-backward alignment or, if `segmental`, of Viterbi alignment."""
    return gather(
        aligner, model, lambda batch: aligner.align(model, batch, summing=not segmental, scale=scale)
    )
