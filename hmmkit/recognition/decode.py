"""Recognising a corpus, in two passes where the model and the table allow it."""

import logging
import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain
from operator import ior
from typing import Any

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import InputError, listed
from hmmkit.failures import Failure, FailureKind, report_skipped
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model, may_adapt
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.search.task import Language
from hmmkit.training.runner import Part, Resources, Runner

log = logging.getLogger(__name__)


def decode(
    model: Model | Sequence[Model],
    features: Features,
    settings: Decoding | None = None,
    *,
    language: Language | None = None,
    lexicon: Lexicon | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Labels:
    """Recognise each utterance. One that fails is logged and gets an empty transcript.

    Given several models, such as one for each sex, an utterance takes the result of the likeliest.
    """
    models = [model] if isinstance(model, Model) else model
    decoders = [Decoder(each, settings, language=language, lexicon=lexicon) for each in models]
    return decode_with(decoders, features, Resources(jobs=jobs, scheduler=scheduler))


def decode_with(decoders: Sequence[Decoder], features: Features, resources: Resources) -> Labels:
    """The same, with decoders that are already built, and have the same settings."""
    settings, results = decoders[0].settings, []
    has_speakers = settings.adapt or any(each.speaker for each in features.utterances)
    adapting = [has_speakers and may_adapt([decoder.model], settings.adapt) for decoder in decoders]
    with Runner(features, resources=resources, whole_speakers=any(adapting), two_a_worker=True) as runner:
        for decoder, adapts in zip(decoders, adapting, strict=True):
            parts = runner.each(_decode_part, decoder, adapts)
            found, failures, transforms = (reduce(ior, each) for each in zip(*parts, strict=True))
            if adapts:
                from hmmkit.adaptation.fmllr import transform_summary

                log.info(transform_summary(transforms, features))
            results.append((found, failures))
    failed = {name: why for name, why in results[0][1].items() if all(name in own for _, own in results)}
    report_skipped(failed, strict=settings.strict)
    chosen = (max((found[index] for found, _ in results), key=_best_score) for index in range(len(features)))
    source = "+".join(decoder.model.fingerprint for decoder in decoders)
    return Labels(tuple(chain.from_iterable(chosen)), features.shard, source)


def refuse_unread(failures: Mapping[str, Failure]) -> None:
    """Fail if any audio could not be read. A recording that is merely too short is no fault."""
    if unread := [name for name, why in failures.items() if why.kind is not FailureKind.TOO_SHORT]:
        raise InputError(f"the audio of {listed(unread)} could not be read; each has an empty result")


def _decode_part(part: Part, decoder: Decoder, adapts: bool) -> list[tuple[Any, ...]]:
    """Hypotheses by index, failures by id and transforms by speaker."""
    if adapts:
        from hmmkit.recognition.two_pass import decode_adapted

        (found, failures), transforms = decode_adapted(decoder, part.features, part.jobs)
    else:
        (found, failures), transforms = decoder.decode(part.features, jobs=part.jobs), {}
    return [(dict(zip(part.indices, found, strict=True)), failures, transforms)]


def _best_score(hypotheses: list[Transcript]) -> float:
    return -math.inf if hypotheses[0].score is None else hypotheses[0].score
