"""Logging each pass over a corpus, and a training step's measurements as a table."""

import logging
from collections.abc import Mapping
from typing import Any

from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.model.model import Model
from hmmkit.training.statistics import Statistics

log = logging.getLogger(__name__)


class PassLog:
    """Logs each pass over a corpus, and each skipped utterance once. Fails if a pass had nothing to use."""

    def __init__(self, corpus: str, strict: bool = False) -> None:
        self.corpus, self._strict = corpus, strict
        self._listed: set[str] = set()

    def check(self, statistics: Statistics) -> None:
        fresh = {name: reason for name, reason in statistics.skipped.items() if name not in self._listed}
        report_skipped(fresh, strict=self._strict)
        self._listed.update(fresh)
        if not statistics.utterances:
            raise InputError(f"{self.corpus}: no utterance is left to train on")

    def note(self, statistics: Statistics, iteration: int, components: int = 1) -> dict[str, Any]:
        """Check and log a pass; return its point on the training curve."""
        self.check(statistics)
        mixture = f", {components} components" if components > 1 else ""
        log.info(
            f"iteration {iteration}{mixture}: log likelihood {statistics.per_frame:.5f} a frame; "
            f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
        )
        return {
            "components": components,
            "log_likelihood": statistics.per_frame,
            "utterances": statistics.utterances,
        }


def curve_table(model: Model) -> str:
    """What the model's last step measured at each iteration: a header and rows, between tabs."""
    curve = model.history[-1]["curve"]
    rows = [list(curve[0]), *([f"{value:.10g}" for value in point.values()] for point in curve)]
    return "".join("\t".join(row) + "\n" for row in rows)


def development_errors(point: Mapping[str, Any]) -> str:
    """The clause of an iteration's log line about the development set, if there is one."""
    if "dev_errors" not in point:
        return ""
    return f"; {point['dev_errors']} development errors in {point['dev_tokens']}"
