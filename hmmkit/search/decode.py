"""Recognising a corpus in one pass, with one model or with the likeliest of several."""

import math
from collections.abc import Sequence

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.search.passages import report_skipped
from hmmkit.search.task import Language

Recognised = tuple[list[list[Transcript]], dict[str, str]]  # as `Decoder.decode` gives it


def decode(
    model: Model | Sequence[Model],
    features: Features,
    settings: Decoding | None = None,
    *,
    language: Language | None = None,
    lexicon: Lexicon | None = None,
    strict: bool = False,
    jobs: int | None = None,
) -> Labels:
    """Recognise each utterance. One that fails is logged and gets an empty transcript.

    Given several models, such as one for each sex, an utterance takes the result of the likeliest.
    """
    models = [model] if isinstance(model, Model) else model
    decoders = [Decoder(each, settings, language=language, lexicon=lexicon) for each in models]
    return likeliest(
        decoders, [each.decode(features, jobs=jobs) for each in decoders], features, strict=strict
    )


def likeliest(
    decoders: Sequence[Decoder], results: Sequence[Recognised], features: Features, *, strict: bool = False
) -> Labels:
    """Each utterance's best result among the decoders'. Those that all failed on are logged."""
    failures = results[0][1]
    report_skipped(
        {name: why for name, why in failures.items() if all(name in f for _, f in results)}, strict=strict
    )
    chosen = (max(rivals, key=_best_score) for rivals in zip(*(found for found, _ in results), strict=True))
    transcripts = tuple(transcript for hypotheses in chosen for transcript in hypotheses)
    return Labels(transcripts, features.shard, "+".join(decoder.model.fingerprint for decoder in decoders))


def _best_score(hypotheses: list[Transcript]) -> float:
    return -math.inf if hypotheses[0].score is None else hypotheses[0].score
