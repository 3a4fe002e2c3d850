"""Forced alignment: the times of known words, and of their phones and states."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from hmmkit.data.features import Features
from hmmkit.data.labels import LEVELS, Labels, Segment, Transcript
from hmmkit.errors import InputError, refuse
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.paths import Path
from hmmkit.search.supervision.references import report_skipped
from hmmkit.search.vocabulary import fitted_lexicon, unmodelled_phones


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
    aligner = Aligner(model, features, labels and without_times(labels), beam=beam, jobs=jobs)

    def work(batch: Batch) -> list[Transcript | tuple[str, str]]:
        found: list[Transcript | tuple[str, str]] = []
        for supervision, path in zip(batch.supervisions, aligner.paths(model, batch), strict=True):
            name = features.utterances[supervision.utterance].id
            if isinstance(path, Path):
                segments = path.segments(levels, model.front_end.frame_shift)
                found.append(Transcript(name, tuple(segments), score=path.score))
            else:
                found.append((name, path))
        return found

    results = [result for batch in aligner.map_batches(work, "aligning") for result in batch]
    transcripts = tuple(result for result in results if isinstance(result, Transcript))
    skipped: Mapping[str, str] = aligner.skipped | dict(
        result for result in results if isinstance(result, tuple)
    )
    report_skipped(skipped, strict=strict)
    if not transcripts and features.shard is None:
        raise InputError(f"{features.name}: no utterance could be aligned")
    return Labels(transcripts, features.shard, source)


def without_times(labels: Labels) -> Labels:
    """Only the words of each best transcript."""
    return Labels(
        tuple(
            Transcript(name, tuple(Segment("word", word) for word in transcript.words))
            for name, transcript in labels.best().items()
        )
    )
