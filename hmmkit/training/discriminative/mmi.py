"""Boosted maximum mutual information (MMI) training on lattices, with the extended Baum-Welch update."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hmmkit.failures import Failure
from hmmkit.language.building import spoken_sentences
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.ngram import MARKS
from hmmkit.model.gaussian import GaussianMixtures, moments
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy, Sums, prefixed, unprefixed
from hmmkit.model.projection import Speakers
from hmmkit.search._lattice import best_links, closest_links, through
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.supervision.oov import look_up
from hmmkit.supervision.references import references_of
from hmmkit.supervision.vocabulary import SENTENCE_MARKS
from hmmkit.training.discriminative.criterion import Criterion, Point
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.training_lattices import AlignedLattice, TrainingLattices
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import Outcome, Statistics, batch_pass

KAPPA = 0.5  # over the language model weight; flatter posteriors than decoding's generalise better
_SIDES = {"numerator": 1, "denominator": -1}
_NEGLIGIBLE = 1e-3  # of a frame
E = 2.0  # D is at least this many times a Gaussian's denominator count
_WEIGHT_TAU = 10.0  # frames that hold a mixture's weights to their present values
_WEIGHT_ROUNDS = 50


@dataclass(frozen=True)
class Mmi(Criterion):
    """Each corpus has its `lattices`, which serve every set of outputs."""

    title = "MMI"
    summary = "{errors} errors in {tokens} words; objective up {gain:.5f} a frame"
    nothing_to_do = "has no words to train on; --method mmi needs transcripts"

    lattices: list[TrainingLattices]

    @classmethod
    def of(cls, settings: Correction, runners: list[Runner], model: Model, speakers: list[Speakers]) -> Self:
        """`model` makes the lattices, through each corpus's `speakers`."""
        task = settings
        if not settings.has_task:
            task = replace(settings, language=_weak_language(model, runners[0], settings))
        return cls(settings, runners, [TrainingLattices(model, task, each) for each in speakers])

    def count(self, model: Model, corpus: int, speakers: Speakers, *, counting: bool) -> Statistics:
        return self.runners[corpus].statistics(
            mmi_counts, model, lattices=self.lattices[corpus], speakers=speakers, counting=counting
        )

    def figures(self, statistics: Statistics, first: Statistics) -> Point:
        now, start = (float(each.sums["objective"][0]) / each.frames for each in (statistics, first))
        return {"gain": now - start}

    def rank(self, point: Point) -> tuple[float, ...]:
        return (-point["gain"],)

    def updated(self, model: Model, statistics: Statistics, speakers: Speakers) -> Model:
        gaussians = model.outputs.only(GaussianMixtures, "MMI")
        numerator, denominator = (unprefixed(side, statistics.sums) for side in _SIDES)
        return replace(
            model, outputs=extended_baum_welch(gaussians, numerator, denominator, self.settings.tau)
        )


def _weak_language(model: Model, training: Runner, settings: Correction) -> Any:
    """A unigram of the transcripts, so that many words compete. Isolated words need none."""
    references = [each for each in references_of(training.features, training.labels) if each]
    sentences = [[w for w in each.words if w not in SENTENCE_MARKS and w not in MARKS] for each in references]
    if all(each.timed or len(words) <= 1 for each, words in zip(references, sentences, strict=True)):
        return None
    lexicon = settings.lexicon or model.lexicon
    spoken = spoken_sentences(sentences, lexicon.entries, complete=True, language=model.lexicon.language)
    spelling = look_up({word for words in spoken for word in words}, lexicon).spelling
    known = ([spelling[word] for word in words if word in spelling] for words in spoken)
    return estimate_ngram(known, order=1, smoothing="witten-bell")


def mmi_counts(
    aligner: Aligner, model: Model, *, lattices: TrainingLattices, speakers: Speakers, counting: bool = True
) -> Statistics:
    """The `numerator` and `denominator` sums, less what they share at each frame; and the `objective`."""
    lattices = aligner.kept.setdefault(lattices.fingerprint, lattices)
    aligner.speakers, outputs = speakers, model.outputs
    scale, boost = KAPPA / max(1.0, lattices.decoder.lm_weight), lattices.settings.boost
    sums, objective = {side: outputs.zero_sums() for side in _SIDES if counting}, np.zeros(1)

    def work(batch: Batch) -> tuple[list[Outcome], tuple[float, dict[str, Any]]]:
        observations = aligner.observations(model, batch)
        scorer, total, outcomes, cells, shares = outputs.scorer(observations), 0.0, [], [], {}
        for supervision, lattice in lattices.of(aligner, batch):
            if isinstance(lattice, Failure):
                outcomes.append(Outcome(supervision, lattice))
                continue
            scores = lattice.cell_scores(scorer)
            value, net, errors = boosted_mmi(lattice, scores, scale, boost)
            tallies, total = {"tokens": len(lattice.said), "errors": errors}, total + value
            outcomes.append(Outcome(supervision, float(scores[lattice.reference].sum()), tallies))
            cells.append((lattice.frames, lattice.senones, net))
        if counting and cells:
            frames, senones, net = map(np.concatenate, zip(*cells, strict=True))
            for side, sign in _SIDES.items():
                own = sign * net > _NEGLIGIBLE
                shares[side] = outputs.share(
                    observations, Occupancy(frames[own], senones[own], sign * net[own])
                )
        return outcomes, (total, shares)

    def add(counted: tuple[float, dict[str, Any]]) -> None:
        objective[0] += counted[0]
        for side, shares in counted[1].items():
            outputs.add(sums[side], shares)

    statistics = batch_pass(aligner, model, work, add, "MMI")
    both = {name: value for side, own in sums.items() for name, value in prefixed(side, own).items()}
    return replace(statistics, sums={"objective": objective} | both)


def boosted_mmi(
    lattice: AlignedLattice, cells: Array, scale: float, boost: float
) -> tuple[float, Array, int]:
    """F = κ log p(O | reference) − log Σ_paths exp(κ score + b × wrong frames), less a constant.

    Also each cell's occupancy in the reference less that in the sum, which is ∂F / ∂(κ × the cell's score);
    and the word errors of the best path.
    """
    scores = lattice.fixed + lattice.to_links(cells)
    total, totals = through(*lattice.links, scale * scores + boost * lattice.wrong, True)
    net = -lattice.to_cells(np.exp(totals - total))
    net[lattice.reference] += 1
    heard = lattice.word[best_links(*lattice.links, scores)]
    chain = np.arange(len(heard) + 1, dtype=np.int32)
    errors, _ = closest_links(len(chain), chain[:-1], chain[1:], heard, lattice.said)
    return scale * float(cells[lattice.reference].sum()) - total, net, errors


def extended_baum_welch(
    outputs: GaussianMixtures, numerator: Sums, denominator: Sums, tau: float
) -> GaussianMixtures:
    """The moments of the numerator less the denominator, plus D + τ frames of the present Gaussian.

    τ is I-smoothing to the present model. D = max(E × the denominator count, twice the least D that keeps
    every variance positive).
    """
    net = {name: numerator[name] - denominator[name] for name in numerator}
    smoothing = np.maximum(E * denominator["count"], 2 * (least_smoothing(outputs, net) - tau)) + tau
    prior = moments(smoothing, outputs.means, outputs.variances)
    moved = outputs.reestimate(net, frozenset({"means", "variances"}), prior)
    weights = mixture_weights(outputs, numerator["count"], denominator["count"])
    return moved.reestimate(moments(weights, moved.means, moved.variances), frozenset({"weights"}))


def least_smoothing(outputs: GaussianMixtures, net: Sums) -> Array:
    """For each Gaussian, the greatest root over its dimensions of σ²D² + (y + cσ²) D + (yc − x²).

    c is the count, and x and y are the first and second moments about the present mean.
    """
    means, variances, count = outputs.means, outputs.variances, net["count"][:, None]
    x = net["first"] - count * means
    y = net["second"] - 2 * net["first"] * means + count * means**2
    root = np.sqrt((y - count * variances) ** 2 + 4 * variances * x**2)
    return ((root - y - count * variances) / (2 * variances)).max(axis=1)


def mixture_weights(outputs: GaussianMixtures, numerator: Array, denominator: Array) -> Array:
    """The weights that maximise Σ (numerator × log w − denominator × w / present w), by Povey's iteration."""
    present, owners = np.maximum(outputs.weights, 1e-10), outputs.owners
    numerator, ratios = numerator + _WEIGHT_TAU * present, denominator / present
    slack = np.maximum.reduceat(ratios, outputs.first[:-1])[owners] - ratios
    weights = present
    for _ in range(_WEIGHT_ROUNDS):
        weights = numerator + slack * weights
        weights = weights / outputs.by_senone(weights)[owners]
    return weights
