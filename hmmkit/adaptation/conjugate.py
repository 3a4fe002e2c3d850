"""The two conjugate families, read from sums: normal-Wishart for moments, Dirichlet for counts."""

from dataclasses import dataclass

import numpy as np

from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Outputs, Sums
from hmmkit.training.statistics import Statistics
from hmmkit.training.update import PseudoCounts


@dataclass(frozen=True, eq=False)
class Rows:
    """Moments of the R distributions that each have a tau: Gaussians, or senones' codeword distributions."""

    count: Array  # [R]
    first: Array  # [R, D]
    second: Array  # [R, D]


def rows_of(outputs: Outputs, sums: Sums) -> Rows:
    """A codeword counts as a vector of zeros with a single one, which is its own square."""
    if "counts" in sums:
        return Rows(outputs.occupancy(sums), sums["counts"], sums["counts"])
    return Rows(sums["count"], sums["first"], sums["second"])


def row_names(sums: Sums) -> tuple[str, ...]:
    """The pseudo-counts that have a row for each tau. Any others are shared by all senones."""
    return ("counts",) if "counts" in sums else tuple(sums)


def row_senones(outputs: Outputs) -> Array:
    """The senone of each row, [R]. A senone's rows lie together."""
    ones = {name: np.ones_like(part) for name, part in outputs.zero_sums().items()}
    sizes = 1 if "counts" in ones else outputs.occupancy(ones).astype(int)
    return np.repeat(np.arange(outputs.senones), sizes)


def row_scales(outputs: Outputs) -> Array | float:
    """What a squared deviation is measured against, so that the dimensions count alike."""
    unit = outputs.pseudo_counts(1.0)
    return 1.0 if "counts" in unit else _gaussians(unit)[1]


def log_density(model: Model, prior: PseudoCounts) -> float:
    """log G(λ) of the paper's eq. 16, less a constant: the log likelihood of the pseudo-counts."""
    total = 0.0 if prior.transitions is None else _dirichlet(prior.transitions, model.transitions)
    if prior.sums is None:
        return total
    unit = model.outputs.pseudo_counts(1.0)  # the parameters themselves, laid out as the prior is
    total += sum(_dirichlet(prior.sums[name], unit[name]) for name in ("weights", "counts") if name in unit)
    for stream in (name.removesuffix("first") for name in unit if name.endswith("first")):
        means, variances = _gaussians(unit, stream)
        count, first, second = (prior.sums[stream + name] for name in ("count", "first", "second"))
        scatter = second - 2 * first * means + count[:, None] * means**2
        total -= 0.5 * float((count[:, None] * np.log(variances) + scatter / variances).sum())
    return total


def posterior(prior: PseudoCounts, statistics: Statistics) -> PseudoCounts:
    """The density after some speech, which is the prior of the next (the paper's eq. 6 to 10)."""
    assert prior.sums is not None
    sums = {
        name: part + statistics.sums[name.replace("weights", "count")] for name, part in prior.sums.items()
    }
    return PseudoCounts(sums, prior.transitions + statistics.transitions)


def _gaussians(unit: Sums, stream: str = "") -> tuple[Array, Array]:
    """The means and variances behind the pseudo-counts of tau = 1."""
    means = unit[f"{stream}first"]
    return means, np.maximum(unit[f"{stream}second"] - means**2, np.finfo(np.float32).tiny)


def _dirichlet(counts: Array, probabilities: Array) -> float:
    possible = probabilities > 0
    return float(counts[possible] @ np.log(probabilities[possible]))
