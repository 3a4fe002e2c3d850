"""Recordings that do not fit their labels: too short for them, or sounding like other words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.edit_distance import align_words
from hmmkit.evaluation.validation.findings import Finding, about
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon
from hmmkit.model.model import Model
from hmmkit.search.aligner import Batch
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.search.paths import Path, Span
from hmmkit.supervision.references import without_times
from hmmkit.supervision.vocabulary import spoken_words
from hmmkit.training.runner import Part, Resources, Runner

# What competitor words must gain over the label, in log likelihood over the model's language weight.
MARGIN = 8.0


@dataclass(frozen=True)
class SuspectLabel:
    """A stretch of an utterance, in seconds, that fits the words `recognised` better than those `said`."""

    said: tuple[str, ...]
    recognised: tuple[str, ...]
    start: float
    end: float
    margin: float


@dataclass(frozen=True)
class _Alignment:
    """A forced alignment: the words' frames, and the score of the path before each frame, [T + 1]."""

    words: list[Span]
    scores: np.ndarray


def check_labels(
    model: Model, features: Features, *, margin: float = MARGIN, jobs: int | None = None
) -> Iterator[Finding]:
    """Utterances that cannot be aligned with their words, or that other words fit much better."""
    for utterance, found in zip(features.utterances, suspect_labels(model, features, jobs=jobs), strict=True):
        if isinstance(found, Failure):
            yield _unaligned(utterance, found)
        elif found := [suspect for suspect in found if suspect.margin > margin]:
            yield about(utterance, "warning", "mislabelled", _message(utterance, found))


def suspect_labels(
    model: Model, features: Features, *, jobs: int | None = None
) -> list[list[SuspectLabel] | Failure]:
    """For each utterance, where free recognition departs from its label; or why that cannot be aligned.

    Both word strings are then aligned by force, so that only the sound counts and no language model does.
    """
    said = _alignments(model, features, None, jobs)
    loop = any(len(utterance.words) > 1 for utterance in features.utterances)
    lexicon = model.lexicon
    # Competitors print their own names, so that they can be aligned in turn.
    competitors = {
        w: tuple(pron._replace(output=None) for pron in lexicon.entries[w]) for w in spoken_words(lexicon)
    }
    decoder = Decoder(
        model, Decoding(loop=loop, isolated=not loop), lexicon=Lexicon({**lexicon.entries, **competitors})
    )
    hypotheses = [ranked[0] for ranked in decoder.decode(features, jobs=jobs)[0]]
    differing = [
        index
        for index, (utterance, hypothesis) in enumerate(zip(features.utterances, hypotheses, strict=True))
        if hypothesis.words and hypothesis.words != utterance.words and isinstance(said[index], _Alignment)
    ]
    untimed = without_times(Labels(tuple(hypotheses[index] for index in differing)))
    realignments = _alignments(model, features.take(differing), untimed, jobs) if differing else []
    found: list[list[SuspectLabel] | Failure] = [each if isinstance(each, Failure) else [] for each in said]
    for index, recognised in zip(differing, realignments, strict=True):
        if isinstance(label := said[index], _Alignment) and isinstance(recognised, _Alignment):
            found[index] = list(_differences(label, recognised, model))
    return found


def _alignments(
    model: Model, features: Features, labels: Labels | None, jobs: int | None
) -> list[_Alignment | Failure]:
    with Runner(features, labels, Resources(jobs=jobs)) as runner:
        return runner.total(_forced_alignments, model)


def _forced_alignments(part: Part, model: Model) -> list[_Alignment | Failure]:
    aligner = part.aligner(model)

    def work(batch: Batch) -> dict[int, _Alignment | Failure]:
        pairs = zip(batch.utterances, aligner.paths(model, batch), strict=True)
        return {at: _alignment(path) if isinstance(path, Path) else path for at, path in pairs}

    found = {at: each for results in aligner.map_batches(work, "aligning") for at, each in results.items()}
    return [found.get(at) or aligner.skipped[u.id] for at, u in enumerate(part.features.utterances)]


def _alignment(path: Path) -> _Alignment:
    phones = [span for _, span in path.units()]
    ends, totals = [0, *(span.end for span in phones)], np.cumsum([0, *(span.score for span in phones)])
    return _Alignment(path.words(), np.interp(np.arange(ends[-1] + 1), ends, totals))


def _differences(said: _Alignment, recognised: _Alignment, model: Model) -> Iterator[SuspectLabel]:
    """Each run of differing words. Its gain is taken between the middles of the agreed words around it."""
    gains, shift = recognised.scores - said.scores, model.front_end.frame_shift
    pairs = align_words([span.label for span in said.words], [span.label for span in recognised.words])
    position = 0  # in the label's words
    for agreed, run in groupby(pairs, key=lambda pair: pair[0] == pair[1]):
        ours, theirs = (tuple(filter(None, side)) for side in zip(*run, strict=True))
        before, after = said.words[:position][-1:], said.words[position + len(ours) :][:1]
        position += len(ours)
        if not agreed:
            first = (before[0].start + before[0].end) // 2 if before else 0
            last = (after[0].start + after[0].end) // 2 if after else len(gains) - 1
            margin = float(gains[last] - gains[first]) / model.outputs.language_weight
            yield SuspectLabel(ours, theirs, first * shift, last * shift, margin)


def _message(utterance: Utterance, found: Sequence[SuspectLabel]) -> str:
    def words(side: tuple[str, ...]) -> str:
        return f"'{' '.join(side)}'" if side else "nothing"

    def difference(suspect: SuspectLabel) -> str:
        when = f" from {suspect.start:.1f} to {suspect.end:.1f} s" if suspect.said != utterance.words else ""
        label = f"{words(suspect.said)} (margin {suspect.margin:.0f})"
        return f"{words(suspect.recognised)}{when} but is labelled {label}"

    name = utterance.audio or utterance.id
    return f"{name} sounds like {', and like '.join(map(difference, found))}; listen, and correct its text"


def _unaligned(utterance: Utterance, reason: Failure) -> Finding:
    name = utterance.audio or utterance.id
    if reason.kind is FailureKind.TOO_SHORT:
        message = f"{name} is shorter than the model of its words; check its text, or use fewer --states"
        return about(utterance, "error", "too-short", message)
    message = f"{name} cannot be aligned with its words ({reason}); listen, and correct its text"
    return about(utterance, "error", "unaligned", message)
