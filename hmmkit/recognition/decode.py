"""Recognising a corpus, in two passes where the model and the table allow it.

It stands above `search` because adapting to a speaker is training.
"""

import math
from collections.abc import Sequence

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import UsageError
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.decoder import Decoder, Decoding, Recognised
from hmmkit.search.supervision.references import report_skipped
from hmmkit.search.task import Language


def decode(
    model: Model | Sequence[Model],
    features: Features,
    settings: Decoding | None = None,
    *,
    language: Language | None = None,
    lexicon: Lexicon | None = None,
    adapt: bool | None = None,
    passes: int = 2,
    strict: bool = False,
    jobs: int | None = None,
) -> Labels:
    """Recognise each utterance. One that fails is logged and gets an empty transcript.

    With `adapt`, recognition takes `passes` passes, with fMLLR for each speaker between them. An utterance
    that names none is a speaker of its own. None adapts a speaker-adaptive model, to named speakers only.
    Given several models, such as one for each sex, an utterance takes the result of the likeliest.
    """
    models = [model] if isinstance(model, Model) else model
    decoders = [Decoder(each, settings, language=language, lexicon=lexicon) for each in models]
    return decode_with(decoders, features, adapt=adapt, passes=passes, strict=strict, jobs=jobs)


def decode_with(
    decoders: Sequence[Decoder],
    features: Features,
    *,
    adapt: bool | None = None,
    passes: int = 2,
    strict: bool = False,
    jobs: int | None = None,
) -> Labels:
    """The same, with decoders that are already built."""
    if passes < 2:
        raise UsageError("adaptation takes at least 2 passes")

    def results(decoder: Decoder) -> Recognised:
        if not may_adapt([decoder.model], adapt) or not (
            adapt or any(u.speaker for u in features.utterances)
        ):
            return decoder.decode(features, jobs=jobs)
        from hmmkit.recognition.two_pass import decode_adapted

        return decode_adapted(decoder, features, passes=passes, unnamed=bool(adapt), jobs=jobs)

    return _likeliest(decoders, [results(decoder) for decoder in decoders], features, strict=strict)


def may_adapt(models: Sequence[Model], adapt: bool | None) -> bool:
    """Whether decoding adapts to any speakers that are named, so that a shard must hold them whole."""
    return any(model.adaptive_outputs is not None for model in models) if adapt is None else adapt


def _likeliest(
    decoders: Sequence[Decoder], results: Sequence[Recognised], features: Features, *, strict: bool = False
) -> Labels:
    """Each utterance's best result among the decoders'. Those that all failed on are logged."""
    failures = results[0][1]
    report_skipped(
        {name: why for name, why in failures.items() if all(name in f for _, f in results)}, strict=strict
    )
    chosen = (
        max(alternatives, key=_best_score)
        for alternatives in zip(*(found for found, _ in results), strict=True)
    )
    transcripts = tuple(transcript for hypotheses in chosen for transcript in hypotheses)
    return Labels(transcripts, features.shard, "+".join(decoder.model.fingerprint for decoder in decoders))


def _best_score(hypotheses: list[Transcript]) -> float:
    return -math.inf if hypotheses[0].score is None else hypotheses[0].score
