"""One pass over a shard of a corpus, as statistics to store."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.model.model import Model
from hmmkit.training.history import settings_facts
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import expected_counts
from hmmkit.training.statistics_file import StoredStatistics

if TYPE_CHECKING:
    from hmmkit.training.discriminative.settings import Correction

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Counting:
    """The settings of a pass for ML and MAP updates."""

    segmental: bool = False  # count along the best path alone
    beam: float | None = None


def accumulate(
    model: Model,
    features: Features,
    settings: "Counting | Correction",
    *,
    labels: Labels | None = None,
    facts: Mapping[str, Any] | None = None,
    resources: Resources | None = None,
) -> StoredStatistics:
    """One pass, plain or corrective. A shard may be empty. All shards must agree on any further `facts`."""
    if isinstance(settings, Counting):
        count, beam = partial(expected_counts, segmental=settings.segmental), settings.beam
        method, stored = "ml", settings_facts(settings)
    else:
        from hmmkit.training.discriminative.corrective import corrective_counts

        settings = settings.for_model(model)
        count, beam = partial(corrective_counts, settings=settings), None  # its beam is the recogniser's
        method, stored, labels = str(settings.method), settings.facts(), settings.token_labels(labels)
    with Runner(features, labels, resources, beam=beam) as runner:
        statistics = runner.statistics(count, model)
    report_skipped(statistics.skipped, strict=runner.resources.strict)
    if not statistics.utterances and features.shard is None:
        raise InputError(f"{features.name}: no utterance is left to train on")
    log.info(str(statistics))
    stored |= facts or {}
    return StoredStatistics(
        statistics, model.fingerprint, method, features.shard, features.fingerprint, stored
    )
