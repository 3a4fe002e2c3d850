"""What each utterance is known to say, from its text or from labels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import split_words
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed

_MARGIN = 0.15  # seconds of a pause that go with the speech beside it


class Reference(NamedTuple):
    """An utterance's words and, if labels give them, its words or phones with times."""

    words: tuple[str, ...]
    timed: tuple[Segment, ...] = ()
    timed_words: tuple[Segment, ...] = ()  # beside timed phones, they show where a word's context ends

    @property
    def has_timed_phones(self) -> bool:
        """If so, those are the supervision, and its words need no pronunciation."""
        return bool(self.timed) and self.timed[0].level == "phone"


class _Texts(Sequence[Reference | None]):
    """The utterances' own words. They are split at each use, so that a corpus's are never all in memory."""

    def __init__(self, utterances: Sequence[Utterance]) -> None:
        self._utterances = utterances

    def __len__(self) -> int:
        return len(self._utterances)

    def __getitem__(self, index: Any) -> Any:
        return Reference(words) if (words := self._utterances[index].words) else None


def references_of(features: Features, labels: Labels | None) -> Sequence[Reference | None]:
    """For each utterance, from `labels` or else from its text; None where they give nothing."""
    if labels is None:
        said: Sequence[Reference | None] = _Texts(features.utterances)
        if not any(said) and features.shard is None:
            raise InputError(
                f"{features.name}: has no transcripts; give the words in a text file with the recording, "
                "in a table's text column, or as labels with -l"
            )
        return said
    transcripts = labels_for(labels, [utterance.id for utterance in features.utterances]).best()
    said = [_reference(transcripts.get(utterance.id)) for utterance in features.utterances]
    if not any(said) and features.shard is None:
        raise unmatched_labels(features.name, features.utterances, labels)
    return said


def unmatched_labels(corpus: str, utterances: Sequence[Utterance], labels: Labels) -> InputError:
    ids = listed((utterance.id for utterance in utterances), 3)
    return InputError(
        f"{corpus}: the labels of -l name none of its utterances ({ids})"
        f" but {listed(labels.best(), 3) or 'nothing'}; make the ids agree"
    )


def _reference(transcript: Transcript | None) -> Reference | None:
    if transcript is None:
        return None
    for level in ("phone", "word"):
        segments = transcript.level(level)
        if segments and all(s.start is not None and s.end is not None for s in segments):
            spoken = tuple(s for s in segments if split_words(s.label))
            return Reference(transcript.words, spoken, transcript.level("word")) if spoken else None
    return Reference(transcript.words) if transcript.words else None


def with_label_text(utterances: Sequence[Utterance], labels: Labels | None) -> Sequence[Utterance]:
    """The utterances with the words of `labels`, if there are any, as their text."""
    if labels is None:
        return utterances
    best = labels_for(labels, [utterance.id for utterance in utterances]).best()
    return [replace(u, text=" ".join(best[u.id].words) if u.id in best else None) for u in utterances]


def cut_at_pauses(utterances: Sequence[Utterance], labels: Labels) -> Iterator[Utterance]:
    """The same, but each labelled stretch between pauses becomes an utterance, with some of each pause."""
    transcripts = labels_for(labels, [utterance.id for utterance in utterances]).best()
    for utterance in with_label_text(utterances, labels):
        words = transcripts[utterance.id].level("word") if utterance.text else ()
        timed = [(word.start, word.end, word.label) for word in words if word.start is not None and word.end]
        if not timed or len(timed) < len(words):
            yield utterance
            continue
        breaks = [at for at in range(1, len(timed)) if timed[at][0] - timed[at - 1][1] >= 2 * _MARGIN]
        offset = utterance.start or 0
        for number, (first, last) in enumerate(pairwise([0, *breaks, len(timed)]), 1):
            yield replace(
                utterance,
                id=f"{utterance.id}#{number}",
                text=" ".join(label for *_, label in timed[first:last]),
                start=offset + max(0, timed[first][0] - _MARGIN),
                end=offset + timed[last - 1][1] + _MARGIN,
            )


def without_times(labels: Labels) -> Labels:
    """Only the words of each best transcript."""
    best = labels.best().items()
    return Labels(tuple(Transcript(name, tuple(Segment("word", w) for w in t.words)) for name, t in best))
