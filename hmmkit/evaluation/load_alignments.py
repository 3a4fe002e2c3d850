"""Opens a reference and alignments of the same speech, for their boundaries to be compared."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.corpus import select
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels
from hmmkit.errors import InputError, listed
from hmmkit.evaluation.letter_case import with_case_rules
from hmmkit.evaluation.scoring import Test
from hmmkit.evaluation.turns import on_tracks
from hmmkit.formats.load_labels import load_timed_labels, load_utterances, utterances_of_labels
from hmmkit.formats.load_turns import of_one_recording


def load_alignments(
    reference: Path,
    alignments: Sequence[Path],
    *,
    where: Sequence[str] = (),
    labels: Path | None = None,
    encoding: str | None = None,
    language: str | None = None,
) -> Test:
    """The times are those of `labels`, if the `reference` is a table that only gives the columns."""
    truth = load_timed_labels(labels or reference, encoding)
    corpus = (
        load_utterances(reference, encoding=encoding)
        if labels
        else utterances_of_labels(truth, str(reference))
    )
    ids = [utterance.id for utterance in corpus]

    def aligned(path: Path) -> Labels:
        found = labels_for(on_tracks(load_timed_labels(path, encoding), truth), ids)
        if len(ids) == 1:  # two files of one recording need not be named alike
            found = of_one_recording(found, ids[0], [reference, path])
            if len(best := found.best()) == 1:
                return Labels(tuple(replace(each, utterance=ids[0]) for each in best.values()))
        if found.best().keys().isdisjoint(ids):
            raise InputError(
                f"{path}: has none of the reference's utterances ({listed(ids, 3)}), "
                f"but {listed(found.best(), 3) or 'no others either'}; give the files the same names"
            )
        return found

    chosen = [corpus[index] for index in select(corpus, where)]
    systems = [(str(path), aligned(path)) for path in alignments]
    return Test(chosen, *with_case_rules(labels_for(truth, ids), systems, language), False)
