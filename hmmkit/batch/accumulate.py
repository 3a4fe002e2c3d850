"""One pass over a shard of a corpus, as statistics to store."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.model.model import Model
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.statistics_file import StoredStatistics

if TYPE_CHECKING:
    from hmmkit.training.discriminative.settings import Correction

log = logging.getLogger(__name__)


def accumulate(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    segmental: bool = False,
    beam: float | None = None,
    correction: "Correction | None" = None,
    facts: Mapping[str, Any] | None = None,
    resources: Resources | None = None,
) -> StoredStatistics:
    """One pass: forward-backward, Viterbi if `segmental`, or corrective as `correction` says.

    A shard may be empty. `facts` are further settings, on which all shards must agree.
    """
    resources = resources or Resources()
    method, settings = "ml", {"segmental": segmental, "beam": "inf" if beam == np.inf else beam}
    count: Callable[..., Statistics] = partial(expected_counts, segmental=segmental)
    if correction is not None:
        from hmmkit.training.discriminative.adjustments import corrective_counts

        correction.check(model)
        count, beam = partial(corrective_counts, settings=correction), None  # its beam is the recogniser's
        method, settings, labels = correction.method, correction.facts(), correction.token_labels(labels)
    settings |= facts or {}
    with Runner(features, labels, resources, beam=beam) as runner:
        statistics = runner.statistics(count, model)
    report_skipped(statistics.skipped, strict=resources.strict)
    if not statistics.utterances and features.shard is None:
        raise InputError(f"{features.name}: no utterance is left to train on")
    log.info(
        f"log likelihood {statistics.per_frame:.5f} a frame; "
        f"{statistics.utterances} utterances used, {len(statistics.skipped)} skipped"
    )
    return StoredStatistics(
        statistics, model.fingerprint, method, features.shard, features.fingerprint, settings
    )
