"""Recognising a corpus, in two passes where the model and the table allow it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import ior
from typing import Any

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels, Transcript
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.failures import Failure, FailureKind, report_skipped
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model, may_adapt
from hmmkit.model.outputs import Array
from hmmkit.search.decoder import Decoder, Decoding, Recognised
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
    adapt: bool | None = None,
    passes: int = 2,
    strict: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Labels:
    """Recognise each utterance. One that fails is logged and gets an empty transcript.

    With `adapt`, recognition takes `passes` passes, with fMLLR for each speaker between them. An utterance
    that names none is a speaker of its own. None adapts a speaker-adaptive model, to named speakers only.
    Given several models, such as one for each sex, an utterance takes the result of the likeliest.
    """
    models = [model] if isinstance(model, Model) else model
    settings = replace(settings or Decoding(), guess=False) if strict else settings
    decoders = [Decoder(each, settings, language=language, lexicon=lexicon) for each in models]
    resources = Resources(jobs=jobs, strict=strict, scheduler=scheduler)
    return decode_with(decoders, features, resources, adapt=adapt, passes=passes)


def decode_with(
    decoders: Sequence[Decoder],
    features: Features,
    resources: Resources,
    *,
    adapt: bool | None = None,
    passes: int = 2,
) -> Labels:
    """The same, with decoders that are already built."""
    if passes < 2:
        raise UsageError("adaptation takes at least 2 passes")
    adapting = [
        may_adapt([decoder.model], adapt) and (adapt or any(each.speaker for each in features.utterances))
        for decoder in decoders
    ]
    results = []
    with Runner(features, resources=resources, whole_speakers=any(adapting), two_a_worker=True) as runner:
        for decoder, adapts in zip(decoders, adapting, strict=True):
            parts = runner.total(_decode_part, decoder, passes if adapts else 1, bool(adapt))
            found, failures, transforms = (reduce(ior, each) for each in zip(*parts, strict=True))
            if adapts:
                from hmmkit.adaptation.fmllr import transform_summary

                log.info(transform_summary(transforms, features))
            results.append(([found[index] for index in range(len(features))], failures))
    return _likeliest(decoders, results, features, strict=resources.strict)


def refuse_unread(failures: Mapping[str, Failure]) -> None:
    """Fail if any audio could not be read. A recording that is merely too short is no fault."""
    if unread := [name for name, why in failures.items() if why.kind is not FailureKind.TOO_SHORT]:
        raise InputError(f"the audio of {listed(unread)} could not be read; each has an empty result")


def _decode_part(part: Part, decoder: Decoder, passes: int, unnamed: bool) -> list[tuple[Any, ...]]:
    """Hypotheses by index, failures by id and transforms by speaker."""
    if passes == 1:
        (found, failures), transforms = decoder.decode(part.features, jobs=part.jobs), dict[str, Array]()
    else:
        from hmmkit.recognition.two_pass import decode_adapted

        (found, failures), transforms = decode_adapted(
            decoder, part.features, passes=passes, unnamed=unnamed, jobs=part.jobs
        )
    return [(dict(zip(part.indices, found, strict=True)), failures, transforms)]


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
