"""Opens and saves labels in any format, and opens a corpus's transcripts as labels."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.corpus import check_recordings, select
from hmmkit.data.detections import SPOTTED
from hmmkit.data.labels import Labels, labels_of_utterances
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.audio_folder import files_under, read_folder, recordings_among
from hmmkit.formats.label_folders import BY_LEVEL, read_label_folder
from hmmkit.formats.label_output import format_for_labels, write_labels_as
from hmmkit.formats.load_corpus import has_table, read_corpus
from hmmkit.formats.load_text import format_of_text, parse_file
from hmmkit.formats.plain_lines import PlainLines
from hmmkit.formats.registry import FORMATS, is_container, start_of


def load_utterances(
    path: str | Path, *, where: Sequence[str] = (), encoding: str | None = None
) -> tuple[Utterance, ...]:
    """The selected utterances of a corpus table, a folder, a feature archive or labels."""
    found = load_corpus_or_labels(path, encoding)
    utterances = utterances_of_labels(found, str(path)) if isinstance(found, Labels) else found
    return tuple(utterances[index] for index in select(utterances, where))


def load_labels(path: str | Path, encoding: str | None = None) -> Labels:
    """The labels in a file, or the transcripts of a corpus as labels."""
    found = load_corpus_or_labels(path, encoding)
    return found if isinstance(found, Labels) else labels_of_corpus(found, path, encoding)


def load_timed_labels(path: str | Path, encoding: str | None = None) -> Labels:
    """The same, but a folder gives its label files with their times, even if it holds recordings too."""
    found = read_label_folder(Path(path), files_under(Path(path)), encoding) if os.path.isdir(path) else None
    return found or load_labels(path, encoding)


def open_hypotheses(
    path: str | Path, encoding: str | None = None, *, detection: bool = False
) -> Labels | PlainLines:
    """A recogniser's output. For `detection` an empty file is no fault: `spot` may have found nothing."""
    if not os.path.isfile(path) or os.path.getsize(path):
        found = open_corpus_or_labels(path, encoding)
        return found if isinstance(found, Labels | PlainLines) else labels_of_utterances(found)
    if not detection:
        raise InputError(
            f"{path}: is empty or truncated; make it again or, if spot found nothing, give --words"
        )
    return Labels((), source=SPOTTED)


def save_labels(
    path: str | Path, labels: Labels, utterances: Sequence[Utterance] = (), *, form: str | None = None
) -> None:
    """Write labels in `form`, or else in the format that the extension names.

    `utterances` place them in their recordings, for TextGrid, CTM, Audacity, subtitles and JSON.
    """
    chosen = FORMATS[form] if form else format_for_labels(Path(path))
    write_labels_as(chosen, Path(path), labels, utterances, all_losses=form is not None)


def load_corpus_or_labels(path: str | Path, encoding: str | None = None) -> Sequence[Utterance] | Labels:
    """Whichever a file or folder holds. It is read once, so a text file may be a pipe."""
    found = open_corpus_or_labels(path, encoding)
    return found.where_ids_are_needed() if isinstance(found, PlainLines) else found


def open_corpus_or_labels(
    path: str | Path, encoding: str | None = None
) -> Sequence[Utterance] | Labels | PlainLines:
    """The same, but the caller decides whether plain lines start with ids."""
    if is_text_file(path := Path(path)):
        file = TextFile.read(path, encoding)
        return parse_file(file, format_of_text(file))
    if os.path.isdir(path):
        return read_corpus(path, encoding) if has_table(path) else _open_folder(path, encoding)
    from hmmkit.data.features import read_features

    return check_recordings(read_features(path).utterances)


def is_text_file(path: Path) -> bool:
    """Whether a corpus or labels are neither a folder nor a feature archive."""
    return not (os.path.isdir(path) or path.suffix == ".feats" or is_container(start_of(path)))


class _FolderCorpus(tuple[Utterance, ...]):
    """A folder's recordings. They keep the list of its files, among which `labels_of_corpus` looks."""

    files: Sequence[str] = ()


def _open_folder(folder: Path, encoding: str | None) -> Sequence[Utterance] | Labels:
    """Its recordings or, if it has none, the labels that it has in a file for each."""
    files = files_under(folder)
    if not recordings_among(folder, files) and (labels := read_label_folder(folder, files, encoding)):
        return labels
    corpus = _FolderCorpus(read_folder(folder, encoding, files))
    corpus.files = files
    return check_recordings(corpus)


def labels_of_corpus(utterances: Sequence[Utterance], path: str | Path, encoding: str | None) -> Labels:
    """The transcripts of the corpus opened at `path`. In a folder, files such as .wrd take their place."""
    labels = labels_of_utterances(utterances)
    if not isinstance(utterances, _FolderCorpus):
        return labels
    timed = read_label_folder(Path(path), utterances.files, encoding, [BY_LEVEL])
    best = labels.best()
    for id, transcript in timed.best().items() if timed else ():
        words = best[id].segments if id in best and not transcript.level("word") else ()
        best[id] = replace(transcript, segments=words + transcript.segments)
    return Labels(tuple(best[utterance.id] for utterance in utterances if utterance.id in best))


def utterances_of_labels(labels: Labels, name: str) -> tuple[Utterance, ...]:
    """An utterance without audio for each best transcript of the file called `name`."""
    return tuple(Utterance(id, text=" ".join(t.words), origin=name) for id, t in labels.best().items())
