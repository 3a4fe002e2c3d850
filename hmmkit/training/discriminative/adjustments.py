"""One pass of corrective training: signed counts for the tokens that were wrong, or nearly so."""

from dataclasses import replace
from functools import partial
from typing import Any

from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.model.outputs import Occupancy
from hmmkit.model.projection import Speakers
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Rescorer
from hmmkit.training.discriminative.aligned_competitors import recognition_counts
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.tokens import outcome_of, tokens_of
from hmmkit.training.statistics import Outcome, Statistics, batch_pass


def gamma(margin: float, delta: float, beta: float) -> float:
    """Kim and Lee's γ: β for an error, falling in a line to 0 as the margin grows to δ."""
    if margin <= 0:
        return beta
    return beta * (1 - margin / delta) if margin < delta else 0.0


def corrective_counts(
    aligner: Aligner,
    model: Model,
    settings: Correction,
    *,
    counting: bool = True,
    keeping: bool = False,
    speakers: Speakers | None = None,
) -> Statistics:
    """The signed sums of all utterances' adjustments. Without `counting` there are only tallies.

    For ct and sct, a model that carries no running counts yet gets the plain counts of the speech too.
    For map, see `recognition_counts`.
    """
    aligner.speakers = speakers or {}
    if settings.method == "map":
        return recognition_counts(aligner, model, settings, counting=counting, keeping=keeping)
    tokens, outputs = tokens_of(aligner, model, settings), model.outputs
    starting = counting and model.corrective_counts is None and settings.counts == "speech"

    def work(batch: Batch) -> tuple[list[Outcome], Any]:
        rescorer, outcomes = Rescorer(model, aligner.observations(model, batch), summing=settings.summing), []
        for token, competitors in tokens.of(rescorer, batch):
            if isinstance(competitors, Failure):
                outcomes.append(Outcome(token, competitors))
                continue
            delta = settings.delta * abs(competitors.likelihood)
            weights = [gamma(margin, delta, settings.beta) for margin in competitors.margins()]
            outcomes.append(outcome_of(competitors, sum(weight > 0 for weight in weights)))
            if counting and any(weights):
                rescorer.count(competitors.reference.graph, competitors.token, sum(weights))
                for competitor, weight in zip(competitors.hypotheses, weights, strict=True):
                    if weight:
                        rescorer.count(competitor.graph, competitors.token, -weight)
        if starting:
            for supervision in batch.supervisions:
                aligner.count(rescorer.search, supervision, summing=settings.summing)
        return outcomes, outputs.share(rescorer.observations, Occupancy(*rescorer.search.counts()[0]))

    sums = outputs.zero_sums()
    return replace(batch_pass(aligner, model, work, partial(outputs.add, sums), "correcting"), sums=sums)
