"""References and hypotheses as they are said, for `score --normalise`."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.evaluation.edit_distance import MAX_CELLS, Pair, align_words
from hmmkit.language.comparison import ScoringNormaliser

_PLAIN = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")


def normalised(
    truth: Labels, systems: Sequence[Labels], ignore: Collection[str], language: str | None = None
) -> tuple[Labels, list[Labels]]:
    """The words of each side in normal form, without times. All the systems get the same reference."""
    dropped = {word.casefold() for word in ignore}
    reader = ScoringNormaliser(
        (w for side in (truth, *systems) for t in side.transcripts for w in t.words), language
    )

    def kept(transcript: Transcript) -> list[str]:
        return [word for word in transcript.words if word.casefold() not in dropped]

    def rewritten(side: Labels, others: Iterable[Labels]) -> Labels:
        best = [other.best() for other in others]
        transcripts = []
        for t in side.transcripts:
            beside = [reader.beside(kept(each[t.utterance])) for each in best if t.utterance in each]
            words = reader.beside(kept(t), beside)
            transcripts.append(replace(t, segments=tuple(Segment("word", word) for word in words)))
        return replace(side, transcripts=tuple(transcripts))

    truth = rewritten(truth, systems)
    return truth, [rewritten(system, [truth]) for system in systems]


def errors_of_writing(alignments: Sequence[Sequence[Pair]], language: str | None = None) -> int:
    """How many fewer errors these alignments would have in normal form."""
    wrong = {(said or "", heard or "") for pairs in alignments for said, heard in pairs if said != heard}
    words = {word for pair in wrong for word in pair if word}
    if all(map(_PLAIN.fullmatch, words)) and all(a.casefold() != b.casefold() for a, b in wrong):
        return 0
    reader = ScoringNormaliser(
        (word for pairs in alignments for pair in pairs for word in pair if word), language, announces=False
    )
    saved = 0
    for pairs in alignments:
        said, heard = ([word for word in side if word] for side in zip(*pairs, strict=True))
        reference = reader.beside(said, [reader.beside(heard)])
        hypothesis = reader.beside(heard, [reference])
        if len(reference) * len(hypothesis) <= MAX_CELLS:
            saved += sum(a != b for a, b in pairs) - sum(
                a != b for a, b in align_words(reference, hypothesis)
            )
    return max(saved, 0)
