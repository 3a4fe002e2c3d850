"""Utterances that take their text, and perhaps their ends, from labels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels
from hmmkit.data.utterance import Utterance

_MARGIN = 0.15  # seconds of a pause that go with the speech beside it


def with_label_text(utterances: Sequence[Utterance], labels: Labels) -> Iterator[Utterance]:
    """The utterances with the labels' words as their text."""
    transcripts = labels_for(labels, [utterance.id for utterance in utterances]).best()
    for utterance in utterances:
        found = transcripts.get(utterance.id)
        yield replace(utterance, text=" ".join(found.words) if found else None)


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
