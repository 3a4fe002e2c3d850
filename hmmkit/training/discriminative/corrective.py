"""Corrective training: counts move towards what was said, and away from what it was nearly taken for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hmmkit.model.gaussian import GaussianMixtures, mixtures_of
from hmmkit.model.model import Model
from hmmkit.model.outputs import Occupancy, Sums
from hmmkit.model.projection import Speakers
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Competitors, Rescorer
from hmmkit.training.discriminative.aligned_competitors import adaptation_counts, recognition_counts
from hmmkit.training.discriminative.criterion import Criterion, Point
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.tokens import tokens_of
from hmmkit.training.statistics import Outcome, Statistics, batch_pass


class Corrective(Criterion):
    """The errors and near misses among tokens."""

    title = "correcting"
    summary = "{errors} errors in {tokens} tokens, {adjustments} adjustments"
    nothing_to_do = "has nothing but silence to correct; check the labels and --rivals"

    def count(self, model: Model, corpus: int, speakers: Speakers, *, counting: bool) -> Statistics:
        options = {"counting": counting, "keeping": counting and self.settings.method == "map"}
        return self.runners[corpus].statistics(
            corrective_counts, model, settings=self.settings, speakers=speakers, **options
        )

    def rank(self, point: Point) -> tuple[float, ...]:
        return point["errors"], point["adjustments"]

    def updated(self, model: Model, statistics: Statistics, speakers: Speakers) -> Model:
        """MAP goes on to update on the kept competitors of the tokens that were wrong or barely right."""
        settings, tables = self.settings, statistics.local
        model = corrective_update(model, statistics, settings)
        for _ in range(settings.adaptations - 1 if tables else 0):
            statistics = self.runners[0].statistics(
                adaptation_counts, model, settings=settings, tables=tables, speakers=speakers
            )
            if not statistics.tallies["adjustments"]:
                break
            model = corrective_update(model, statistics, settings)
        return model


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
        rescorer = Rescorer(model, aligner.observations(model, batch), summing=settings.summing)

        def adjust(competitors: Competitors) -> int:
            delta = settings.delta * abs(competitors.likelihood)
            weights = [gamma(margin, delta, settings.beta) for margin in competitors.margins()]
            if counting and any(weights):
                rescorer.count(competitors.reference.graph, competitors.token, sum(weights))
                for competitor, weight in zip(competitors.hypotheses, weights, strict=True):
                    if weight:
                        rescorer.count(competitor.graph, competitors.token, -weight)
            return sum(weight > 0 for weight in weights)

        outcomes = tokens.outcomes(rescorer, batch, adjust)
        if starting:
            for supervision in batch.supervisions:
                aligner.count(rescorer.search, supervision, summing=settings.summing)
        return outcomes, outputs.share(rescorer.observations, Occupancy(*rescorer.search.counts()[0]))

    sums = outputs.zero_sums()
    return replace(batch_pass(aligner, model, work, partial(outputs.add, sums), "correcting"), sums=sums)


def corrective_update(model: Model, statistics: Statistics, settings: Correction) -> Model:
    """The next model. Only discrete probabilities, or means and mixture weights, change."""
    settings = settings.for_model(model)
    outputs, sums = model.outputs, dict(statistics.sums)
    if gaussians := mixtures_of(outputs):
        prior = _safe_prior(gaussians, sums, settings.tau)
        del sums["opposed"]
        return replace(model, outputs=outputs.reestimate(sums, frozenset({"means", "weights"}), prior))
    running = model.corrective_counts
    if running is None:
        from_model = settings.counts == "model"
        running = outputs.pseudo_counts(np.maximum(model.occupancy, 1) * from_model)["counts"]
    sums["counts"] = np.maximum(running + sums["counts"], 0)
    outputs = outputs.reestimate(sums, frozenset({"weights"}))
    return replace(model, outputs=outputs, corrective_counts=sums["counts"])


def _safe_prior(outputs: GaussianMixtures, sums: Sums, tau: float) -> Sums:
    """A prior of `tau` frames a component at the present model; stronger where negative counts are large.

    τ + c stays above τ / 2, τ is at least twice the frames that push a mean away, and the numerator
    ν − 1 + c of a weight is at least half its prior part.
    """
    opposed = np.maximum(sums["opposed"][outputs.owners] * outputs.weights, -sums["count"])
    prior = outputs.pseudo_counts(np.maximum(tau, 2 * opposed))
    return prior | {"weights": np.maximum(prior["weights"], prior["weights"] / 2 - sums["count"])}
