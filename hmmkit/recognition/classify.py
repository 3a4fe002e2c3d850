"""Phone classification: which phone each segment of known speech is taken for."""

import logging
from collections import Counter, defaultdict

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import InputError
from hmmkit.failures import Failure, report_skipped
from hmmkit.model.model import Model
from hmmkit.search.aligner import Batch
from hmmkit.search.competitors import Competitors, PhoneCompetitors, Rescorer
from hmmkit.training.runner import Part, Resources, Runner

log = logging.getLogger(__name__)


def classify(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    summing: bool = False,
    resources: Resources | None = None,
) -> Labels:
    """The likeliest phone of each segment of `labels`, or of a forced alignment; silence is left out.

    Scores are Viterbi's or, if `summing`, the forward algorithm's. A tie goes against the true phone.
    """
    if not len(features):
        return Labels((), features.shard, model.fingerprint)
    with Runner(features, labels, resources) as runner:
        results = runner.total(_classify, model, summing)
    report_skipped(
        {t.utterance: failure for t, _, failure in results if failure}, strict=runner.resources.strict
    )
    if not (segments := sum(len(transcript.segments) for transcript, *_ in results)):
        raise InputError(f"{features.name}: has no phone segment to classify")
    log.info(f"{sum(errors for _, errors, _ in results)} of {segments} segments were taken for another phone")
    return Labels(tuple(transcript for transcript, *_ in results), features.shard, model.fingerprint)


def _classify(part: Part, model: Model, summing: bool) -> list[tuple[Transcript, int, Failure | None]]:
    """Each utterance's phones, how many of them are errors, and why any segments were skipped."""
    aligner = part.aligner(model)
    phones = PhoneCompetitors(aligner, model)

    def work(batch: Batch) -> list[Competitors | Failure]:
        rescorer = Rescorer(model, aligner.observations(model, batch), summing=summing)
        return [phones.competitors(rescorer, token, within=0.0) for token in phones.tokens(model, batch)]

    found: dict[int, list[Segment]] = defaultdict(list)
    errors: Counter[int] = Counter()
    for batch, tokens in zip(aligner.batches, aligner.map_batches(work, "classifying"), strict=True):
        for token, reference, _, others, _ in (each for each in tokens if isinstance(each, Competitors)):
            best, offset = others[0] if others else reference, batch.offsets[token.utterance]
            start, end = (model.clock.seconds(frame - offset) for frame in (token.start, token.end))
            found[token.utterance].append(Segment("phone", best.label, start, end, best.score))
            errors[token.utterance] += bool(others)
    names = enumerate(utterance.id for utterance in part.features.utterances)
    return [(Transcript(name, tuple(found[at])), errors[at], aligner.skipped.get(name)) for at, name in names]
