"""One pass of corrective training: signed counts for the tokens that were wrong, or nearly so."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmmkit.failures import Failure, messages
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Competitors, Rescorer
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.tokens import Tokens
from hmmkit.training.statistics import Statistics

MARGIN = 2.0  # language weights; within it a sentence is barely right
TALLIES = ("tokens", "errors", "rivals_ahead", "adjustments")
_ADJUSTED = "adjusted "  # and an id: the name of a tally that lists an utterance


def gamma(margin: float, delta: float, beta: float) -> float:
    """Kim and Lee's γ: β for an error, falling in a line to 0 as the margin grows to δ."""
    if margin <= 0:
        return beta
    return beta * (1 - margin / delta) if margin < delta else 0.0


def competitor_weights(competitors: Competitors, model: Model, settings: Correction) -> list[float]:
    """How much of each competitor's counts to subtract. The reference's are added with their sum."""
    margins = competitors.margins()
    if settings.method != "map":
        return [
            gamma(margin, settings.delta * abs(competitors.likelihood), settings.beta) for margin in margins
        ]
    limit = MARGIN * model.outputs.language_weight if settings.margin is None else settings.margin
    close = [margin <= limit for margin in margins[: settings.nbest or 1]]
    return [settings.beta / sum(close) if each else 0.0 for each in close]


@dataclass
class _Tally:
    """The totals of some batches' tokens. Utterances are known by their index."""

    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(TALLIES, 0))
    log_likelihood: float = 0.0
    frames: int = 0
    used: set[int] = field(default_factory=set)
    adjusted: set[int] = field(default_factory=set)
    skipped: dict[int, str] = field(default_factory=dict)

    def note(self, competitors: Competitors, weights: list[float]) -> None:
        ahead = sum(margin <= 0 for margin in competitors.margins())
        self.counts["tokens"] += 1
        self.counts["errors"] += ahead > 0
        self.counts["rivals_ahead"] += ahead
        self.counts["adjustments"] += sum(weight > 0 for weight in weights)
        self.log_likelihood += competitors.likelihood
        self.frames += competitors.token.end - competitors.token.start
        self.used.add(competitors.token.utterance)
        if any(weights):
            self.adjusted.add(competitors.token.utterance)

    def add(self, other: "_Tally") -> None:
        for name, count in other.counts.items():
            self.counts[name] += count
        self.log_likelihood += other.log_likelihood
        self.frames += other.frames
        self.used |= other.used
        self.adjusted |= other.adjusted
        self.skipped |= other.skipped


def corrective_counts(
    aligner: Aligner,
    model: Model,
    settings: Correction,
    *,
    counting: bool = True,
    listing: bool = False,
    only: Collection[str] | None = None,
) -> Statistics:
    """The signed sums of all utterances' adjustments, or of `only` those with these ids.

    For ct and sct, a model that carries no running counts yet gets the plain counts of the speech too.
    Without `counting` there are only tallies; with `listing` they also name the adjusted utterances. For map,
    the sums also hold `opposed` [senones]: the frames that count against each senone.
    """
    if (key := repr(settings)) not in aligner.kept:
        aligner.kept[key] = Tokens(aligner, model, settings)
    tokens, outputs = aligner.kept[key], model.outputs
    utterances, is_map, wanted = aligner.features.utterances, settings.method == "map", frozenset(only or ())
    chosen = None if only is None else {index for index, each in enumerate(utterances) if each.id in wanted}
    starting = counting and not is_map and model.corrective_counts is None and settings.counts == "speech"

    def work(batch: Batch) -> tuple[_Tally, Any, Array]:
        rescorer = Rescorer(model, aligner.observations(model, batch), summing=settings.summing)
        tally = _Tally()
        for token, competitors in tokens.of(rescorer, batch, chosen):
            if isinstance(competitors, Failure):
                tally.skipped[token.utterance] = competitors.message
                continue
            weights = competitor_weights(competitors, model, settings)
            tally.note(competitors, weights)
            if counting and any(weights):
                rescorer.count(competitors.reference.graph, token, sum(weights))
                for competitor, weight in zip(competitors.hypotheses, weights, strict=False):
                    if weight:
                        rescorer.count(competitor.graph, token, -weight)
        if starting:
            for supervision in batch.supervisions:
                aligner.count(rescorer.search, supervision, summing=settings.summing)
        occupancy = Occupancy(*rescorer.search.counts()[0])
        if is_map:
            occupancy = _netted(occupancy, outputs.senones)
        opposed = np.bincount(occupancy.senones, np.maximum(-occupancy.weights, 0), outputs.senones)
        return tally, outputs.share(rescorer.observations, occupancy), opposed

    sums, total, all_opposed = outputs.zero_sums(), _Tally(), np.zeros(outputs.senones)
    for tally, shares, opposed in aligner.map_batches(work, "correcting"):
        outputs.add(sums, shares)
        total.add(tally)
        all_opposed += opposed
    skipped = {utterances[index].id: reason for index, reason in total.skipped.items()}
    named = {_ADJUSTED + utterances[index].id: 1 for index in sorted(total.adjusted) if listing}
    return Statistics(
        sums | {"opposed": all_opposed} if is_map else sums,
        np.zeros(len(model.transitions)),
        total.log_likelihood,
        total.frames,
        len(total.used),
        messages(aligner.skipped) | skipped,
        total.counts | named,
    )


def adjusted_ids(statistics: Statistics) -> list[str]:
    """The utterances that a pass with `listing` adjusted."""
    return sorted(name.removeprefix(_ADJUSTED) for name in statistics.tallies if name.startswith(_ADJUSTED))


def _netted(occupancy: Occupancy, senones: int) -> Occupancy:
    """One weight for each frame and senone, so that where reference and competitor agree nothing is left."""
    keys, which = np.unique(
        occupancy.frames.astype(np.int64) * senones + occupancy.senones, return_inverse=True
    )
    weights = np.bincount(which, occupancy.weights, len(keys)).astype(float)
    kept = np.abs(weights) > 1e-6
    frames, owners = np.divmod(keys[kept], senones)
    return Occupancy(frames.astype(np.int32), owners.astype(np.int32), weights[kept])
