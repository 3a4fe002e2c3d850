"""The next model from statistics: maximum likelihood, or MAP when a prior adds its pseudo-counts."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmkit.errors import UsageError, suggestion
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import MIN_OCCUPANCY, OUTPUT_PARAMETERS, Array, Sums, floored_distributions
from hmmkit.training.statistics import Statistics

PARAMETERS = OUTPUT_PARAMETERS | {"transitions", "initial"}
_TRANSITION_FLOOR = 1e-4  # a transition that training never saw stays possible


class PseudoCounts(NamedTuple):
    """A conjugate prior, as the statistics that it adds. None leaves those parameters to the data."""

    sums: Sums | None = None
    transitions: Array | None = None  # η − 1


def parameters_named(names: Iterable[str]) -> frozenset[str]:
    """The parameters that these names choose; "outputs" and "all" stand for several."""
    groups = {"outputs": OUTPUT_PARAMETERS, "all": PARAMETERS} | {name: {name} for name in sorted(PARAMETERS)}
    chosen: set[str] = set()
    for name in names:
        if name not in groups:
            raise UsageError(
                f"cannot update '{name}'{suggestion(name, groups)}; choose among {', '.join(groups)}"
            )
        chosen.update(groups[name])
    return frozenset(chosen)


def updated(
    model: Model,
    statistics: Statistics,
    update: frozenset[str] = PARAMETERS,
    prior: PseudoCounts | None = None,
    pdf_smoothing: float = 0.0,
) -> Model:
    """Re-estimate the parameters that `update` names. Those that saw no data stay as they are.

    `pdf_smoothing` is a second prior: so many frames of its senone's single Gaussian for each component.
    """
    sums, transitions = prior or PseudoCounts()
    if pdf_smoothing:
        gaussians = model.outputs.only(GaussianMixtures, "p.d.f. smoothing")
        smoothing = gaussians.smoothing_counts(statistics.sums, pdf_smoothing)
        sums = {name: part + sums[name] for name, part in smoothing.items()} if sums else smoothing
    counts = statistics.transitions if transitions is None else statistics.transitions + transitions
    return replace(
        model,
        outputs=model.outputs.reestimate(statistics.sums, update, sums),
        transitions=updated_transitions(model, counts, update),
        occupancy=model.outputs.occupancy(statistics.sums),
        corrective_counts=None,
    )


def updated_transitions(model: Model, counts: Array, update: frozenset[str] = PARAMETERS) -> Array:
    """a_ij = n_ij / Σ_j n_ij, for initial probabilities as for the rest."""
    rows = model.hmm_set.transition_rows
    chosen = np.where(model.hmm_set.initial_transitions, "initial" in update, "transitions" in update)
    trained = np.bincount(rows, counts)[rows] >= MIN_OCCUPANCY
    return np.where(
        chosen & trained, floored_distributions(counts, rows, _TRANSITION_FLOOR), model.transitions
    )
