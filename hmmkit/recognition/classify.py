"""Phone classification: which phone each segment of known speech is taken for."""

import logging

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.errors import InputError
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Competitors, PhoneCompetitors, Rescorer
from hmmkit.search.supervision.references import report_skipped

log = logging.getLogger(__name__)


def classify(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    summing: bool = False,
    strict: bool = False,
    jobs: int | None = None,
) -> Labels:
    """The likeliest phone of each segment of `labels`, or of a forced alignment; silence is left out.

    Scores are Viterbi's or, if `summing`, the forward algorithm's. A tie goes against the true phone.
    """
    if not len(features):
        return Labels((), features.shard, model.fingerprint)
    aligner = Aligner(model, features, labels, jobs=jobs)
    phones, shift = PhoneCompetitors(aligner, model), model.front_end.frame_shift

    def work(batch: Batch) -> list[Competitors | str]:
        rescorer = Rescorer(model, aligner.observations(model, batch), summing=summing)
        return [phones.competitors(rescorer, token, within=0.0) for token in phones.tokens(model, batch)]

    found: list[list[Segment]] = [[] for _ in range(len(features))]
    errors = 0
    for batch, tokens in zip(aligner.batches, aligner.map_batches(work, "classifying"), strict=True):
        for token, reference, _, others, _ in (each for each in tokens if isinstance(each, Competitors)):
            best, offset = others[0] if others else reference, batch.offsets[token.utterance]
            start, end = (round((frame - offset) * shift, 7) for frame in (token.start, token.end))
            found[token.utterance].append(Segment("phone", best.label, start, end, best.score))
            errors += bool(others)
    report_skipped(aligner.skipped, strict=strict)
    if not any(found):
        raise InputError(f"{features.name}: has no phone segment to classify")
    log.info(f"{errors} of {sum(map(len, found))} segments were taken for another phone")
    pairs = zip(features.utterances, found, strict=True)
    transcripts = tuple(Transcript(utterance.id, tuple(segments)) for utterance, segments in pairs)
    return Labels(transcripts, features.shard, model.fingerprint)
