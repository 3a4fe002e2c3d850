"""Incremental adaptation: kept statistics let more speech refine a model without the earlier audio."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from hmmkit.adaptation.map import Adapter
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import listed, refuse
from hmmkit.model.model import Model
from hmmkit.training.runner import Runner
from hmmkit.training.statistics import Statistics, expected_counts
from hmmkit.training.statistics_file import StoredStatistics


def earlier_statistics(
    seed: Model, features: Features, kept: Sequence[StoredStatistics]
) -> Statistics | None:
    """The sum of `kept`. Those of another seed model, and speech that would count twice, are refused."""
    problems = []
    fresh = _digests(features) if kept else {}
    for place, stored in enumerate(kept):
        heard = _heard(stored)
        if stored.model != seed.fingerprint or (stored.method == "ml" and not stored.fits(seed)):
            problems.append(
                f"{stored.name}: belongs to another model than {seed.name}; "
                "give the seed model that it was made with, not the adapted one"
            )
        if stored.method != "ml":
            problems.append(
                f"{stored.name}: holds corrective counts; give a file from train-map --save-stats"
            )
        again = [name for digest, name in fresh.items() if digest in heard or features.fingerprint in heard]
        if again:
            problems.append(
                f"{stored.name}: already counts {listed(again, 5)} of {features.name}; give only new speech"
            )
        problems += [
            f"{stored.name}: counts some of the same speech as {other.name}; give only the later of the two"
            for other in kept[:place]
            if heard & _heard(other)
        ]
    refuse(problems)
    return sum((stored.statistics for stored in kept[1:]), kept[0].statistics) if kept else None


def statistics_to_keep(
    adapter: Adapter,
    adapted: Model,
    features: Features,
    labels: Labels | None = None,
    kept: Sequence[StoredStatistics] = (),
) -> StoredStatistics:
    """`kept` and the statistics of this speech, as `adapted` aligns it, for the seed's next adaptation."""
    seed, settings = adapter.seed, adapter.settings
    with Runner(features, labels, adapter.resources, beam=settings.beam) as runner:
        statistics = runner.statistics(expected_counts, adapted, segmental=settings.segmental)
    used = {digest for digest, name in _digests(features).items() if name not in statistics.skipped}
    heard = {"heard": sorted(used.union(*map(_heard, kept)))}
    total = sum((stored.statistics for stored in kept), statistics)
    return StoredStatistics(
        replace(total, skipped={}), seed.fingerprint, features=features.fingerprint, settings=heard
    )


def _heard(stored: StoredStatistics) -> set[str]:
    """A digest for each utterance. A file from `accumulate` has only one fingerprint for them all."""
    return {*stored.settings.get("heard", ()), stored.features} - {""}


def _digests(features: Features) -> dict[str, str]:
    """Ids by a digest of their frames, so that a recording is known again under any name."""
    return {
        hashlib.blake2b(features.frames(index).tobytes(), digest_size=8).hexdigest(): utterance.id
        for index, utterance in enumerate(features.utterances)
        if features.lengths[index]
    }
