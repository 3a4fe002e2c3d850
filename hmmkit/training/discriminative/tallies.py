"""Counting the tokens, errors and adjustments of a pass of corrective training."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hmmkit.failures import Failure, messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Sums
from hmmkit.search.aligner import Aligner
from hmmkit.search.competitors import Competitors
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.training.statistics import Statistics

TALLIES = ("tokens", "errors", "rivals_ahead", "adjustments")


@dataclass
class Tally:
    """The totals of some batches' tokens. Utterances are known by their index."""

    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(TALLIES, 0))
    log_likelihood: float = 0.0
    frames: int = 0
    used: set[int] = field(default_factory=set)
    skipped: dict[int, str] = field(default_factory=dict)

    def successes(self, found: Iterable[tuple[Supervision, Competitors | Failure]]) -> Iterator[Competitors]:
        """The tokens that have competitors. The others are noted as skipped."""
        for token, competitors in found:
            if isinstance(competitors, Failure):
                self.skipped[token.utterance] = competitors.message
            else:
                yield competitors

    def note(self, competitors: Competitors, adjustments: int) -> None:
        ahead = sum(margin <= 0 for margin in competitors.margins())
        self.counts["tokens"] += 1
        self.counts["errors"] += ahead > 0
        self.counts["rivals_ahead"] += ahead
        self.counts["adjustments"] += adjustments
        self.log_likelihood += competitors.likelihood
        self.frames += competitors.token.end - competitors.token.start
        self.used.add(competitors.token.utterance)

    def add(self, other: "Tally") -> None:
        for name, count in other.counts.items():
            self.counts[name] += count
        self.log_likelihood += other.log_likelihood
        self.frames += other.frames
        self.used |= other.used
        self.skipped |= other.skipped

    def statistics(self, aligner: Aligner, model: Model, sums: Sums) -> Statistics:
        skipped = {aligner.features.utterances[index].id: reason for index, reason in self.skipped.items()}
        transitions, skipped = np.zeros(len(model.transitions)), messages(aligner.skipped) | skipped
        return Statistics(
            sums, transitions, self.log_likelihood, self.frames, len(self.used), skipped, self.counts
        )
