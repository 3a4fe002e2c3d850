"""References and hypotheses as they are said, for `score --normalise`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.evaluation.edit_distance import MAX_CELLS, Pair, align_words, errors_in
from hmmkit.evaluation.test_set import TestSet
from hmmkit.language.comparison import ScoringNormaliser

_PLAIN = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")


def normalised(test: TestSet) -> TestSet:
    """The words of each side in normal form, without times. All the systems get the same reference."""
    dropped, heard = set(map(test.fold, test.settings.ignore)), [labels for _, labels in test.systems]
    written = (word for side in (test.truth, *heard) for each in side.transcripts for word in each.words)
    reader = ScoringNormaliser(written, test.settings.language)

    def kept(transcript: Transcript) -> list[str]:
        return [word for word in transcript.words if test.fold(word) not in dropped]

    def rewritten(side: Labels, others: Iterable[Labels]) -> Labels:
        best = [other.best() for other in others]
        transcripts = []
        for t in side.transcripts:
            beside = [reader.beside(kept(each[t.utterance])) for each in best if t.utterance in each]
            words = reader.beside(kept(t), beside)
            transcripts.append(replace(t, segments=tuple(Segment("word", word) for word in words)))
        return replace(side, transcripts=tuple(transcripts))

    truth = rewritten(test.truth, heard)
    systems = [(name, rewritten(labels, [truth])) for name, labels in test.systems]
    return replace(test, truth=truth, systems=systems)


def errors_of_writing(alignments: Sequence[Sequence[Pair]], test: TestSet) -> int:
    """How many fewer errors these alignments would have in normal form."""
    wrong = {(said or "", heard or "") for pairs in alignments for said, heard in pairs if said != heard}
    words = {word for pair in wrong for word in pair if word}
    if all(map(_PLAIN.fullmatch, words)) and all(test.fold(a) != test.fold(b) for a, b in wrong):
        return 0
    written = (word for pairs in alignments for pair in pairs for word in pair if word)
    reader, saved = ScoringNormaliser(written, test.settings.language, announces=False), 0
    for pairs in alignments:
        said, heard = ([word for word in side if word] for side in zip(*pairs, strict=True))
        reference = reader.beside(said, [reader.beside(heard)])
        hypothesis = reader.beside(heard, [reference])
        if len(reference) * len(hypothesis) <= MAX_CELLS:
            saved += errors_in(pairs) - errors_in(align_words(reference, hypothesis))
    return max(saved, 0)
