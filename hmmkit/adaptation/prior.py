"""A prior over a model's parameters, held as the statistics that it adds, and the `.prior` file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.container import fingerprint, read_container, well_formed, write_container
from hmmkit.errors import InputError, UsageError
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, log_dirichlet, prefixed, unprefixed
from hmmkit.training.statistics import Statistics
from hmmkit.training.update import PseudoCounts

VERSION = 1


@dataclass(frozen=True, eq=False)
class Prior:
    """Dirichlet and normal-Wishart densities for the model whose fingerprint is `model`."""

    sums: Mapping[str, Array]  # the outputs' pseudo-counts
    transitions: Array  # η − 1
    model: str
    facts: Mapping[str, Any] = field(default_factory=dict)  # how it was estimated
    name: str = field(default="the prior", repr=False)  # for messages

    def __post_init__(self) -> None:
        if not all(np.isfinite(counts).all() for counts in (self.transitions, *self.sums.values())):
            raise ValueError("a pseudo-count is not finite")
        if (self.transitions < 0).any():
            raise ValueError("a transition's pseudo-count is negative")

    @property
    def counts(self) -> PseudoCounts:
        return PseudoCounts(dict(self.sums), self.transitions)

    @cached_property
    def fingerprint(self) -> str:
        """The checksum of this prior's file."""
        return fingerprint(*self._parts())

    def check(self, model: Model, tau: float | None = None, *, iterating: bool = False) -> None:
        """Refuse another model than this prior's. If `iterating`, an estimate under this prior will do."""
        if tau is not None:
            raise UsageError("give --tau or --prior, not both: a prior has its own tau")
        adapted = iterating and model.map_origin is not None and model.map_origin.prior == self.fingerprint
        shapes = {name: counts.shape for name, counts in model.outputs.pseudo_counts(1.0).items()}
        fits = shapes == {name: counts.shape for name, counts in self.sums.items()}
        if not (
            (adapted or model.fingerprint == self.model)
            and fits
            and self.transitions.shape == model.transitions.shape
        ):
            raise InputError(
                f"{self.name}: was estimated for another model than {model.name}; "
                f"run: hmmkit prior {model.name} FEATURES --by {self.facts.get('by', 'speaker')}"
            )

    def save(self, path: str | Path) -> None:
        """Write a `.prior` file, atomically."""
        write_container(path, "prior", VERSION, *self._parts())

    def _parts(self) -> tuple[dict[str, Any], dict[str, Array]]:
        metadata = {"model": self.model, "facts": dict(self.facts)}
        return metadata, prefixed("sums", self.sums) | {"transitions": self.transitions}


def seed_prior(model: Model, tau: float) -> PseudoCounts:
    """The prior whose mode is `model`, with the weight of `tau` frames."""
    return PseudoCounts(model.outputs.pseudo_counts(tau), tau * model.transitions)


def log_density(model: Model, prior: PseudoCounts) -> float:
    """log G(λ) of the paper's eq. 16, less a constant: the log likelihood of the pseudo-counts."""
    total = 0.0 if prior.transitions is None else log_dirichlet(prior.transitions, model.transitions)
    return total if prior.sums is None else total + model.outputs.log_prior(prior.sums)


def posterior(model: Model, prior: PseudoCounts, statistics: Statistics) -> PseudoCounts:
    """The density after some speech, which is the prior of the next (the paper's eq. 6 to 10)."""
    assert prior.sums is not None
    sums = model.outputs.posterior(prior.sums, statistics.sums)
    return PseudoCounts(sums, prior.transitions + statistics.transitions)


def read_prior(path: str | Path) -> Prior:
    """Open a `.prior` file."""
    stored = read_container(path, "prior", VERSION)
    with well_formed(path):
        return Prior(
            unprefixed("sums", stored.tensors),
            np.array(stored.tensors["transitions"], float),
            str(stored.metadata["model"]),
            dict(stored.metadata["facts"]),
            str(path),
        )
