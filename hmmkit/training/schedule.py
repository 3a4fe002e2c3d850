"""The training schedule: how many passes each mixture size gets, and when mixtures are split."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from hmmkit.errors import UsageError
from hmmkit.model.gaussian import MAX_COMPONENTS, GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.training.pass_log import PassLog
from hmmkit.training.settings import Training, likelihood_update, split_mixtures, with_floors
from hmmkit.training.statistics import Statistics

log = logging.getLogger(__name__)

MAX_ITERATIONS = 40  # at each mixture size, when waiting for convergence

Update = Callable[[Model, Statistics, Training], Model]


@dataclass(frozen=True)
class Progress:
    """A model that is ready for its next pass, or finished if no `sizes` are left."""

    model: Model
    settings: Training
    sizes: tuple[int, ...]  # the present mixture size, and those to come
    curve: tuple[dict[str, Any], ...] = ()  # a point for each pass so far

    @classmethod
    def begin(cls, model: Model, settings: Training) -> Self:
        sizes = mixture_sizes(model, settings)
        return cls(with_floors(model, settings), settings, sizes)._split_if_due()

    def advance(self, statistics: Statistics, pass_log: PassLog, update: Update = likelihood_update) -> Self:
        """One iteration, whether its pass ran in this process or as batch jobs."""
        point = pass_log.note(statistics, len(self.curve) + 1, self.sizes[0])
        model = update(self.model, statistics, self.settings)
        return replace(self, model=model, curve=(*self.curve, point))._split_if_due()

    def _split_if_due(self) -> Self:
        model, sizes = self.model, self.sizes
        while sizes and _finished(self._scores(sizes[0]), self.settings):
            if sizes := sizes[1:]:
                model = split_mixtures(model, sizes[0], self.settings.frames_per_component)
        return replace(self, model=model, sizes=sizes)

    def _scores(self, size: int) -> list[float]:
        return [point["log_likelihood"] for point in self.curve if point["components"] == size]


def mixture_sizes(model: Model, settings: Training) -> tuple[int, ...]:
    """The model's own size, doubled until it is that of the settings."""
    sizes, target = [model.outputs.components], settings.mixtures
    if target is None:
        return tuple(sizes)
    if not sizes[0] <= target <= MAX_COMPONENTS:
        raise UsageError(f"--mixtures must be from {sizes[0]}, which the model has, to {MAX_COMPONENTS}")
    if target > 1:
        model.outputs.only(GaussianMixtures, "--mixtures")
    while sizes[-1] < target:
        sizes.append(min(target, 2 * sizes[-1]))
    return tuple(sizes)


def _finished(scores: list[float], settings: Training) -> bool:
    """Whether a mixture size has had its passes. Freshly split components take a few to move apart."""
    if settings.iterations is not None:
        return len(scores) >= settings.iterations
    if len(scores) >= 4 and scores[-1] - scores[-2] < settings.tolerance:
        log.info(f"converged: the last pass gained {scores[-1] - scores[-2]:.5f} a frame")
        return True
    if len(scores) >= MAX_ITERATIONS:
        log.info(f"stopped after {MAX_ITERATIONS} iterations without converging")
    return len(scores) >= MAX_ITERATIONS
