"""Forced alignment: the times of known words, and of their phones and states."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

from hmmkit.data.features import Features
from hmmkit.data.labels import LEVELS, Labels, Transcript
from hmmkit.errors import InputError, refuse
from hmmkit.failures import Failure, report_skipped
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.aligner import Batch
from hmmkit.search.paths import Path
from hmmkit.search.supervision.references import without_times
from hmmkit.search.vocabulary import fitted_lexicon, unmodelled_phones
from hmmkit.training.runner import Part, Resources, Runner


def align(
    model: Model,
    features: Features,
    *,
    labels: Labels | None = None,
    lexicon: Lexicon | None = None,
    levels: Collection[str] = LEVELS,
    beam: float | None = None,
    strict: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Labels:
    """Viterbi-align each utterance with its text, or with the words of `labels`.

    `lexicon` adds words to the model's own. An utterance that cannot be aligned is logged and left out.
    """
    source = model.fingerprint
    if lexicon is not None:
        lexicon = fitted_lexicon(model, lexicon)
        refuse(unmodelled_phones(model, lexicon, lexicon.entries))
        model = replace(model, lexicon=model.lexicon.merged(lexicon))
    if not len(features):
        return Labels((), features.shard, source)
    resources = Resources(jobs=jobs, scheduler=scheduler)
    timed = partial(_transcript, levels=levels, shift=model.front_end.frame_shift)
    labels = labels and without_times(labels)
    with Runner(features, labels, resources, beam=beam, two_a_worker=True) as runner:
        aligned = runner.total(forced_alignments, model, timed)
    results = [(features.utterances[index].id, found) for index, found in aligned]
    report_skipped({name: found for name, found in results if isinstance(found, Failure)}, strict=strict)
    transcripts = tuple(replace(t, utterance=name) for name, t in results if isinstance(t, Transcript))
    if not transcripts and features.shard is None:
        raise InputError(f"{features.name}: no utterance could be aligned")
    return Labels(transcripts, features.shard, source)


def forced_alignments(part: Part, model: Model, summarise: Callable[[Path], Any]) -> list[tuple[int, Any]]:
    """For each utterance of untimed words, its index and `summarise` of its path, or else its failure."""
    aligner = part.aligner(model)

    def work(batch: Batch) -> dict[int, Any]:
        pairs = zip(batch.utterances, aligner.paths(model, batch), strict=True)
        return {at: summarise(path) if isinstance(path, Path) else path for at, path in pairs}

    found = {at: each for results in aligner.map_batches(work, "aligning") for at, each in results.items()}
    pairs = enumerate(zip(part.indices, part.features.utterances, strict=True))
    return [(index, found.get(at) or aligner.skipped[utterance.id]) for at, (index, utterance) in pairs]


def _transcript(path: Path, levels: Collection[str], shift: float) -> Transcript:
    return Transcript("", tuple(path.segments(levels, shift)), score=path.score)
