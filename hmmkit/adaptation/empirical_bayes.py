"""A prior from the way that classes of speech differ: speakers, sexes or phonetic contexts."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import reduce
from operator import add
from typing import Literal

import numpy as np

from hmmkit.adaptation.map import mode_of
from hmmkit.adaptation.prior import Prior
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.speakers import by_speaker
from hmmkit.errors import InputError, UsageError, listed, suggestion
from hmmkit.failures import report_skipped
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, prefixed, unprefixed
from hmmkit.supervision.references import references_of
from hmmkit.training.pass_log import PassLog
from hmmkit.training.runner import Part, Resources, Runner
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.update import PARAMETERS, PseudoCounts, updated

log = logging.getLogger(__name__)

CONTEXT = "context"
TIES = ("none", "state", "all")
_SMALL_CLASS = 360_000  # frames
MIN_TAU, MAX_TAU = 0.1, 1000.0
MIN_FRAMES = 2.0  # that a class must give a distribution to say anything about it


@dataclass(frozen=True, kw_only=True)
class PriorEstimation:
    """What the classes are, and how many values of tau to estimate."""

    by: str = "speaker"  # a column, or CONTEXT
    tie: Literal["none", "state", "all"] = "all"  # a tau for each Gaussian, for each state, or one in all
    alternations: int = 0  # rounds of the paper's eq. 30 and 31
    beam: float | None = None


@dataclass(frozen=True, eq=False)
class Variation:
    """The sums of a one-way analysis of variance for each of P distributions. Those of other classes add."""

    classes: Array  # [P], Q
    count: Array  # [P], N = Σ n_q
    squared_count: Array  # [P], Σ n_q²
    first: Array  # [P, D], Σ n_q x̄_q
    between: Array  # [P], Σ n_q |x̄_q|²
    second: Array  # [P], Σ |x|²

    @classmethod
    def of(cls, moments: tuple[Array, Array, Array], scales: Array | float, parents: Array) -> "Variation":
        """Each row is one class's sample of the distribution `parents[row]`; `scales` are variances."""
        seen = moments[0] >= MIN_FRAMES
        count, first = moments[0][seen], (moments[1] / np.sqrt(scales))[seen]
        second = (moments[2] / scales)[seen].sum(axis=1)
        parts = (np.ones(len(count)), count, count**2, first, (first**2).sum(axis=1) / count, second)
        return cls(*(summed_by(parents[seen], part, parents.max() + 1) for part in parts))

    def tau(self, ties: Array) -> Array:
        """Within-class over between-class variance, [P], pooled where `ties` [P] are equal.

        Class means differ by chance too: with m_q ~ N(μ, σ²/τ), their scatter Σ n_q (x̄_q − x̄)² is
        (Q − 1) σ² + (N − Σ n_q² / N) σ² / τ on average, and the first term is taken off.
        The result is NaN where no distribution of a tie was seen in two classes.
        """
        usable = self.classes > 1
        count = np.where(usable, self.count, 1.0)
        within = np.maximum(self.second - self.between, 0) / np.maximum(count - self.classes, 1)
        scatter = self.between - (self.first**2).sum(axis=1) / count
        excess = scatter - (self.classes - 1) * within
        expected = (count - self.squared_count / count) * within  # the excess that τ = 1 would give
        evidence, expected, excess = (
            np.bincount(ties, np.where(usable, part, 0))[ties] for part in (usable, expected, excess)
        )
        tau = np.divide(expected, excess, out=np.full(len(ties), MAX_TAU), where=excess > 0)
        return np.where(evidence > 0, np.clip(tau, MIN_TAU, MAX_TAU), np.nan)


def summed_by(groups: Array, values: Array, size: int) -> Array:
    """`values` [N, ...] summed over equal `groups` [N], [size, ...]."""
    totals = np.zeros((size, *values.shape[1:]))
    np.add.at(totals, groups, values)
    return totals


def estimate_prior(
    model: Model,
    features: Features,
    settings: PriorEstimation | None = None,
    *,
    labels: Labels | None = None,
    resources: Resources | None = None,
) -> Prior:
    """The empirical-Bayes prior for adapting `model` to a class. Only alternation moves its mode."""
    settings, resources = settings or PriorEstimation(), resources or Resources()
    if settings.tie not in TIES:
        raise UsageError(f"cannot tie by '{settings.tie}'; choose among {', '.join(TIES)}")
    corpus = _Classes(model, features, settings, labels, resources)
    mode, counts = model, None
    for number in range(settings.alternations + 1):
        variation, average = corpus.variation(mode, counts)
        if average is not None:
            mode = mode_of(mode, average, PARAMETERS)
        overall = float(variation.tau(np.zeros_like(corpus.ties))[0])
        if np.isnan(overall):
            raise InputError(
                f"{features.name}: no state was heard in two classes of '{settings.by}', so they cannot be "
                "compared; give more speech, or another --by"
            )
        tau = np.nan_to_num(variation.tau(corpus.ties), nan=overall)[corpus.parents]
        counts = PseudoCounts(mode.outputs.pseudo_counts(tau), overall * mode.transitions)
        low, high = np.percentile(tau, [10, 90])
        spread = "" if settings.tie == "all" else f"; four fifths are from {low:.3g} to {high:.3g}"
        log.info(f"{f'alternation {number}' if number else 'moments'}: tau {overall:.3g} overall{spread}")
    assert counts is not None and counts.sums is not None and counts.transitions is not None
    facts = asdict(settings) | {"tau": overall, "features": features.fingerprint}
    del facts["beam"]
    return Prior(counts.sums, counts.transitions, model.fingerprint, facts)


class _Classes:
    """A corpus in classes. Row r of the sums is a sample of the distribution `parents[r]`.

    By a column, each class has statistics of its own, and each row is its own parent. By context, one pass
    serves all classes, and the copies that `expand` made of a Gaussian have the same parent.
    """

    def __init__(
        self,
        model: Model,
        features: Features,
        settings: PriorEstimation,
        labels: Labels | None,
        resources: Resources,
    ) -> None:
        self._features, self._labels, self._beam, self._resources = features, labels, settings.beam, resources
        self._by, self._passes = settings.by, PassLog(features.name, resources.strict)
        names, senones, *_ = model.outputs.prior_rows(model.outputs.zero_sums())
        self.parents = np.arange(len(senones))
        if settings.by == CONTEXT and not any(CONTEXT in each.columns for each in features.utterances):
            self._members = [list(range(len(features)))]
            self.parents = _context_parents(model, names, senones)
        else:
            self._members = _by_column(features, labels, settings.by, resources.strict)
        _, originals, self.parents = np.unique(self.parents, return_index=True, return_inverse=True)
        ties = {"none": originals, "state": senones[originals], "all": np.zeros_like(originals)}
        self.ties = ties[settings.tie]

    def variation(self, mode: Model, prior: PseudoCounts | None) -> tuple[Variation, PseudoCounts | None]:
        """How the classes vary and, given a prior, the mean of their MAP estimates (eq. 31)."""
        self._passes.check(statistics := reduce(add, self._summaries(mode, prior)))
        variation = Variation(**unprefixed("variation", statistics.sums))
        if prior is None:
            log.info(statistics.usage)
            return variation, None
        unit, heard = mode.outputs.pseudo_counts(1.0), variation.classes[self.parents]
        for name, total in unprefixed("estimates", statistics.sums).items():
            classes = heard.reshape(-1, *[1] * (unit[name].ndim - 1))
            unit[name] = np.where(classes > 0, total[self.parents] / np.maximum(classes, 1), unit[name])
        return variation, PseudoCounts(unit, statistics.transitions)

    def _summaries(self, mode: Model, prior: PseudoCounts | None) -> Iterator[Statistics]:
        """One pass serves all the small classes. A large one has its own, which divide it as a corpus."""
        small: list[tuple[int, int]] = []
        for number, members in enumerate(self._members):
            if len(self._members) > 1 and self._features.lengths[members].sum() <= _SMALL_CLASS:
                small += ((index, number) for index in members)
                continue
            with Runner(self._features.take(members), self._labels, self._resources, beam=self._beam) as own:
                yield _summary(own, mode, prior, self.parents)
        if small:
            speech = self._features.take([index for index, _ in small])
            if self._by != "speaker":
                pairs = zip(speech.utterances, small, strict=True)
                speech = speech.with_utterances(
                    replace(u, columns={"speaker": str(n)}) for u, (_, n) in pairs
                )
            with Runner(
                speech, self._labels, self._resources, beam=self._beam, whole_speakers=True
            ) as runner:
                yield runner.summed(_small_classes, mode, prior=prior, parents=self.parents)


def _small_classes(part: Part, mode: Model, *, prior: PseudoCounts | None, parents: Array) -> Statistics:
    """The sum of their summaries. Each is named as a speaker, and one's statistics are held at a time."""
    total = Statistics({}, np.zeros(len(mode.transitions)))
    resources = Resources(jobs=part.jobs, strict=part.strict)
    for members in by_speaker(part.features.utterances).values():
        with Runner(part.features.take(members), part.labels, resources, beam=part.beam) as own:
            total += _summary(own, mode, prior, parents)
    return total


def _summary(runner: Runner, mode: Model, prior: PseudoCounts | None, parents: Array) -> Statistics:
    """One class's `Variation` and, given a prior, its segmental MAP estimate (eq. 30), as sums that add."""
    estimate, statistics = mode, runner.statistics(expected_counts, mode, segmental=True)
    if prior is not None:
        estimate = updated(mode, statistics, PARAMETERS, prior)
        statistics = runner.statistics(expected_counts, estimate, segmental=True)
        estimate = updated(estimate, statistics, PARAMETERS, prior)
    names, _, scales, rows = mode.outputs.prior_rows(statistics.sums)
    sums = prefixed("variation", vars(Variation.of(rows, scales, parents)))
    if prior is not None:
        seen, parameters = rows[0] >= MIN_FRAMES, estimate.outputs.pseudo_counts(1.0)
        totals = {name: summed_by(parents[seen], parameters[name][seen], parents.max() + 1) for name in names}
        sums |= prefixed("estimates", totals)
    return replace(statistics, sums=sums, transitions=estimate.transitions)


def _by_column(features: Features, labels: Labels | None, column: str, strict: bool) -> list[list[int]]:
    """The transcribed utterances of each value of a column."""
    values = [utterance.value(column) for utterance in features.utterances]
    if not any(values):
        columns = sorted(
            {name for each in features.utterances for name, cell in each.columns.items() if cell}
        )
        hint = suggestion(column, [*columns, CONTEXT])
        raise InputError(
            f"{features.name}: has no values in a column '{column}'{hint}; "
            f"--by takes {listed([*columns, CONTEXT])}"
        )
    members: dict[str, list[int]] = {}
    skipped = {}
    for index, (value, said) in enumerate(zip(values, references_of(features, labels), strict=True)):
        if value and said:
            members.setdefault(value, []).append(index)
        else:
            skipped[features.utterances[index].id] = "no transcript" if value else f"no {column}"
    report_skipped(skipped, strict=strict)
    if len(members) < 2:
        raise InputError(
            f"{features.name}: has transcribed speech of only one {column} or none ({listed(members)}); "
            "a prior needs at least two to compare"
        )
    return list(members.values())


def _context_parents(model: Model, names: tuple[str, ...], senones: Array) -> Array:
    """For each row, the first row that stands for the same Gaussian of the same state of the same phone."""
    states: dict[tuple[str, int], int] = {}
    parent = np.arange(model.outputs.senones)
    for unit, hmm in model.hmm_set.hmms.items():
        for position, senone in enumerate(hmm.senones):
            parent[senone] = states.setdefault((unit.phone, position), senone)
    sizes = np.bincount(senones)
    first = np.cumsum(sizes) - sizes
    rows = first[parent[senones]] + np.arange(len(senones)) - first[senones]
    parameters = model.outputs.pseudo_counts(1.0)
    copied = (sizes == sizes[parent]).all() and all(
        np.array_equal(parameters[name], parameters[name][rows]) for name in names
    )
    if (parent == np.arange(len(parent))).all() or not copied:
        raise InputError(
            f"{model.name}: --by context needs context-dependent phones that are still copies of their "
            f"monophones; give the output of: hmmkit expand MONOPHONES FEATURES --context triphone"
        )
    return rows
