"""The loop of all discriminative training: measure a model, update it, and keep the best one."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.model.projection import Speakers
from hmmkit.progress import tracked
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import Statistics
from hmmkit.training.tying.backoff import with_fresh_backoffs

log = logging.getLogger(__name__)

ITERATIONS: dict[str | None, int] = {"ct": 10, "sct": 10, "map": 3, "mmi": 4}

Point = dict[str, Any]  # what an iteration measured


@dataclass(frozen=True)
class Criterion(ABC):
    """What a method measures and how it updates. A second runner is of a development set."""

    title: ClassVar[str]
    summary: ClassVar[str]  # of a point, for the log
    nothing_to_do: ClassVar[str]  # the message for a corpus with no tokens

    settings: Correction
    runners: list[Runner]

    @abstractmethod
    def count(self, model: Model, corpus: int, speakers: Speakers, *, counting: bool) -> Statistics:
        """One pass, which tallies `tokens` and `errors`. It needs sums only if it is `counting`."""

    def figures(self, statistics: Statistics, first: Statistics) -> Point:
        """Any beside the training set's tallies. `first` are the statistics of iteration 0."""
        return {}

    @abstractmethod
    def rank(self, point: Point) -> tuple[float, ...]:
        """Lowest for the best iteration, among those with the fewest development errors."""

    @abstractmethod
    def updated(self, model: Model, statistics: Statistics, speakers: Speakers) -> Model: ...

    def best_model(self, model: Model, speakers: list[Speakers]) -> tuple[Model, dict[str, Any]]:
        """The iteration that is kept, and its history's facts. Each corpus has its own `speakers`."""
        settings, curve, kept, kept_model = self.settings, list[Point](), 0, model
        last = ITERATIONS[settings.method] if settings.iterations is None else settings.iterations
        for iteration in tracked(range(last + 1), self.title):
            statistics = self._checked(model, 0, speakers[0], counting=iteration < last)
            if not iteration:
                first = statistics
            point: Point = {"iteration": iteration, **statistics.tallies}
            development = ""
            if self.runners[1:]:
                tallies = self._checked(model, 1, speakers[1], counting=False).tallies
                point |= {"dev_tokens": tallies["tokens"], "dev_errors": tallies["errors"]}
                development = f"; {tallies['errors']} development errors in {tallies['tokens']}"
            point |= self.figures(statistics, first) | {"log_likelihood": statistics.per_frame}
            curve.append(point)
            log.info(f"iteration {iteration}: {self.summary.format(**point)}{development}; {statistics}")
            new, best = ((each.get("dev_errors", 0), *self.rank(each)) for each in (point, curve[kept]))
            if settings.keep == "last" or new < best:
                kept, kept_model = iteration, model
            if iteration == last or (point.get("adjustments") == 0 and settings.iterations is None):
                break
            model = self.updated(model, statistics, speakers[0])
        log.info(f"kept iteration {kept}")
        return with_fresh_backoffs(kept_model) if kept else kept_model, {"kept": kept, "curve": curve}

    def _checked(self, model: Model, corpus: int, speakers: Speakers, *, counting: bool) -> Statistics:
        statistics, runner = self.count(model, corpus, speakers, counting=counting), self.runners[corpus]
        if not statistics.utterances and not statistics.skipped:
            raise InputError(f"{runner.features.name}: {self.nothing_to_do}")
        runner.log.check(statistics)
        return statistics
