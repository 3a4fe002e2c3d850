"""All of `train-map` in one call: MAP adaptation that may be unsupervised, incremental or both."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hmmkit.adaptation.incremental import earlier_statistics, statistics_to_keep
from hmmkit.adaptation.map import Adaptation, train_map
from hmmkit.adaptation.prior import Prior
from hmmkit.adaptation.unsupervised import PseudoLabelling, pseudo_labelled
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.errors import UsageError
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.task import Language
from hmmkit.training.runner import Resources
from hmmkit.training.statistics_file import StoredStatistics


def adapt(
    seed: Model,
    features: Features,
    settings: Adaptation,
    *,
    prior: Prior | None = None,
    labels: Labels | None = None,
    unsupervised: PseudoLabelling | None = None,
    language: Language | None = None,
    lexicon: Lexicon | None = None,
    kept: Sequence[StoredStatistics] = (),
    keep: bool = False,
    resources: Resources | None = None,
) -> tuple[Model, StoredStatistics | None]:
    """The adapted model and, with `keep`, the statistics of `kept` and of this speech, for the next time."""
    if settings.fmllr and (kept or keep):
        raise UsageError(
            "kept statistics do not fit frames that --fmllr transforms anew; make a model with "
            "--fmllr --iterations 0, and keep statistics with that one"
        )
    earlier, facts = earlier_statistics(seed, features, kept), {}
    shared: dict[str, Any] = {"prior": prior, "earlier": earlier, "resources": resources}
    if unsupervised is not None:
        features, labels = pseudo_labelled(
            seed, features, unsupervised, settings, language=language, lexicon=lexicon, **shared
        )
        facts["unsupervised"] = asdict(unsupervised)
    model = train_map(seed, features, settings, labels=labels, facts=facts, **shared)
    if not keep:
        return model, None
    return model, statistics_to_keep(
        seed, model, features, settings, kept, labels=labels, resources=resources
    )
