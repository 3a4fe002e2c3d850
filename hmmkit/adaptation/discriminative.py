"""Discriminative training by any method. Speaker-adaptive outputs are trained on adapted frames."""

import logging
from dataclasses import replace

from hmmkit.adaptation.fmllr import FmllrEstimator, transform_summary
from hmmkit.adaptation.speaker_adaptive_training import adaptive_form
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner
from hmmkit.training.discriminative.corpora import Adapted, Corpus, Speakers, corpora_of
from hmmkit.training.discriminative.corrective import train_corrective
from hmmkit.training.discriminative.mmi import train_mmi
from hmmkit.training.discriminative.settings import Correction, usual_method
from hmmkit.training.refitting import refitted
from hmmkit.training.runner import Resources, Runner
from hmmkit.training.statistics import Statistics
from hmmkit.training.transforms.senone_alignment import aligned_senones

log = logging.getLogger(__name__)

_ROUNDS = 3  # of EM for a transform


def correct(
    model: Model,
    features: Features,
    settings: Correction | None = None,
    *,
    labels: Labels | None = None,
    development: Features | None = None,
    resources: Resources | None = None,
) -> Model:
    """Train the outputs against their errors. `development` chooses the iteration that is kept."""
    settings = settings or Correction(method=usual_method(model))
    settings.check(model)
    model.check_features(features)
    corpora = corpora_of(features, settings.token_labels(labels), development)
    adapted = None
    if model.adaptive_outputs is not None:
        adapted = Adapted(adaptive_form(model), [_projections(model, each, resources) for each in corpora])
        if not adapted.speakers[0]:
            log.warning(f"{features.name}: no speaker says enough for fMLLR")
            model, adapted = model.before_changing("outputs"), None
    train = train_mmi if settings.method == "mmi" else train_corrective
    return refitted(train(model, corpora, settings, resources, adapted), features, labels, resources)


def _projections(model: Model, corpus: Corpus, resources: Resources | None) -> Speakers:
    """Each speaker's map to the adaptive outputs, from an alignment of their transcripts."""
    with Runner(*corpus, resources, whole_speakers=True) as runner:
        transforms = runner.statistics(_transforms, model).local
    log.info(transform_summary(transforms, corpus.features))
    return FmllrEstimator(adaptive_form(model)).projections(transforms)


def _transforms(aligner: Aligner, model: Model) -> Statistics:
    estimator, (senones, statistics) = FmllrEstimator(adaptive_form(model)), aligned_senones(aligner, model)
    return replace(
        statistics, local=estimator.transforms(aligner.features, senones, rounds=_ROUNDS, jobs=aligner.jobs)
    )
