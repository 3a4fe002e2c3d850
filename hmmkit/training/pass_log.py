"""Logging each pass over a corpus."""

import logging
from typing import Any

from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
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
        log.info(f"iteration {iteration}{mixture}: {statistics}")
        return {
            "components": components,
            "log_likelihood": statistics.per_frame,
            "utterances": statistics.utterances,
        }
