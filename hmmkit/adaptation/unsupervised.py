"""Labels for adaptation from the model's own recognition."""

import logging
from dataclasses import dataclass, replace

from hmmkit.adaptation.map import Adapter
from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.search.decoder import Decoder
from hmmkit.training.discriminative.settings import Recognition

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PseudoLabelling(Recognition):
    """How to recognise the speech, and which words to trust."""

    reject: float = 0.4  # words of lower confidence are not learnt from
    rounds: int = 2  # of recognition; each after the first uses the model adapted so far


def pseudo_labelled(
    adapter: Adapter, features: Features, settings: PseudoLabelling
) -> tuple[Features, Labels]:
    """The utterances that have a confident word, and those words' timed phones, for the adapter.

    Transcripts, if there are any, are not read.
    """
    beam, strict = adapter.settings.beam, adapter.resources.strict
    decoding = replace(settings.decoding, beam=beam, levels=("word", "phone"), confidence=True, strict=strict)
    # A detector would distrust a new voice, and does not adapt with the model.
    adapter = replace(adapter, seed=replace(adapter.seed, detector=None).known_as(adapter.seed.fingerprint))
    current, resources, number = adapter.seed, adapter.resources, 1
    decoder = Decoder(current, decoding, language=settings.language, lexicon=settings.lexicon)
    while True:
        results, failures = decoder.decode(features, jobs=resources.jobs, model=current)
        if number == 1:
            report_skipped(failures, strict=resources.strict)
        trusted = [_confident(hypotheses[0], settings.reject) for hypotheses in results]
        kept = [index for index, transcript in enumerate(trusted) if transcript.words]
        if not kept:
            raise InputError(
                f"{features.name}: no word was recognised with a confidence of {settings.reject:g}; "
                "lower --reject, or give transcripts"
            )
        log.info(
            f"recognition {number}: learning from {sum(len(each.words) for each in trusted)} of "
            f"{sum(len(hypotheses[0].words) for hypotheses in results)} words, in {len(kept)} utterances"
        )
        speech, labels = features.take(kept), Labels(tuple(trusted[index] for index in kept))
        if number >= settings.rounds:
            return speech, labels
        current, number = adapter.adapted(speech, labels), number + 1


def _confident(transcript: Transcript, threshold: float) -> Transcript:
    """The transcript without its low-confidence words and their phones. The gaps are left out of training."""
    unconfident = [
        (word.start or 0, word.end or 0)
        for word in transcript.level("word")
        if (word.confidence or 0) < threshold
    ]
    segments = (
        segment
        for segment in transcript.segments
        if not any(start <= (segment.start or 0) < end for start, end in unconfident)
    )
    return replace(transcript, segments=tuple(segments))
