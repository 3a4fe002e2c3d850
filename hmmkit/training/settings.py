"""The settings of re-estimation, and what each does to a model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import OUTPUT_PARAMETERS
from hmmkit.training.history import settings_facts
from hmmkit.training.statistics import Statistics
from hmmkit.training.tying import smoothing
from hmmkit.training.tying.backoff import with_backoff_occupancy, with_fresh_backoffs
from hmmkit.training.tying.smoothing import Smoothing, with_smooth_covariances, with_smooth_distributions
from hmmkit.training.update import parameters_named, updated


@dataclass(frozen=True, kw_only=True)
class Training(Smoothing):
    """What to re-estimate and for how long: all that changes the resulting model."""

    iterations: int | None = None  # at each mixture size; None: until convergence
    tolerance: float = 0.01  # converged when the log likelihood a frame gains less
    mixtures: int | None = None  # double the mixtures until they have this many components
    frames_per_component: float = 0.0  # but at most one component for so many frames of a senone
    update: tuple[str, ...] = ("all",)
    pdf_smoothing: float = 0.0  # frames of its senone's single Gaussian that each component starts with
    beam: float | None = None

    def facts(self) -> dict[str, Any]:
        """The settings, for a model's history."""
        return settings_facts(self) | {"smooth": self.smooth or None}


def likelihood_update(model: Model, statistics: Statistics, settings: Training) -> Model:
    """The ML update, with whatever smoothing the settings ask for."""
    update = parameters_named(settings.update)
    model = updated(model, statistics, update, pdf_smoothing=settings.pdf_smoothing)
    if "weights" in update:
        model = with_smooth_distributions(model, settings)
    if "variances" in update:
        model = with_smooth_covariances(model, settings)
    return with_fresh_backoffs(model) if update & OUTPUT_PARAMETERS else model


def with_floors(model: Model, settings: Training) -> Model:
    """The model under the settings' floors, less the adaptive outputs if the others are to change.

    Settings that cannot work are refused here, before any pass.
    """
    update = parameters_named(settings.update)
    if settings.pdf_smoothing:
        model.outputs.only(GaussianMixtures, "p.d.f. smoothing")
    model = smoothing.with_floors(model, settings)
    splitting = (settings.mixtures or 0) > model.outputs.components
    return model.before_changing("outputs") if splitting or update & OUTPUT_PARAMETERS else model


def split_mixtures(model: Model, size: int, frames_per_component: float = 0.0) -> Model:
    """Grow each mixture to `size` components, or to one for every `frames_per_component`."""
    if size <= model.outputs.components:
        return model
    sizes = np.full(model.outputs.senones, size)
    if frames_per_component:
        sizes = np.clip(with_backoff_occupancy(model) // frames_per_component, 1, size).astype(int)
    return replace(model, outputs=model.outputs.only(GaussianMixtures, "--mixtures").split(sizes))
