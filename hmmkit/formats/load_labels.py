"""Opens and saves labels in any format, and opens a corpus's transcripts as labels."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hmmkit.data.audio_paths import LIST_SUFFIXES
from hmmkit.data.cells import find_header
from hmmkit.data.corpus import select
from hmmkit.data.corpus_table import is_corpus_header, parse_table
from hmmkit.data.detections import SPOTTED, detections_delimiter, parse_detections
from hmmkit.data.labels import (
    Labels,
    Segment,
    Transcript,
    has_labels_header,
    is_cut_short,
    parse_labels,
    write_labels,
)
from hmmkit.data.text import read_text
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.label_formats import (
    form_of_text,
    output_form,
    parse_form,
    stem_of,
    write_form,
)
from hmmkit.formats.load_corpus import check_recordings, read_corpus
from hmmkit.formats.other_formats import refuse_other_formats
from hmmkit.formats.plain_lines import PlainLines

log = logging.getLogger(__name__)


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
    from hmmkit.formats.audio_folder import files_under
    from hmmkit.formats.label_folders import read_label_folder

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
    named, form = form is not None, form or output_form(Path(path))
    if form == "labels":
        write_labels(path, labels)
    else:
        write_form(form, Path(path), labels, utterances, all_losses=named)


def load_corpus_or_labels(path: str | Path, encoding: str | None = None) -> Sequence[Utterance] | Labels:
    """Whichever a file or folder holds. It is read once, so a text file may be a pipe."""
    found = open_corpus_or_labels(path, encoding)
    if not isinstance(found, PlainLines):
        return found
    if not found.shows_ids():
        log.warning(
            "%s: the first word of each line, such as '%s', is read as an id; "
            "if it is spoken, start each line with an id and a tab",
            *(path, found.first_words[0][:40]),
        )
    return found.by_id()


def open_corpus_or_labels(
    path: str | Path, encoding: str | None = None
) -> Sequence[Utterance] | Labels | PlainLines:
    """The same, but the caller decides whether plain lines start with ids."""
    found = _open(Path(path), encoding)
    if not isinstance(found, Labels | PlainLines):
        check_recordings(found)
    return found


def _open(path: Path, encoding: str | None) -> Sequence[Utterance] | Labels | PlainLines:
    if os.path.isdir(path):
        return read_corpus(path, encoding) if _has_table(path) else _open_folder(path, encoding)
    if path.suffix.lower() in LIST_SUFFIXES:
        return read_corpus(path, encoding)
    if path.suffix == ".feats" or _is_container(path):
        from hmmkit.data.features import read_features

        return read_features(path).utterances
    return _parse(read_text(path, encoding), path, encoding)


def parse_corpus_or_labels(text: str, path: Path, encoding: str | None) -> Sequence[Utterance] | Labels:
    """Whichever the text of the file at `path` holds."""
    found = _parse(text, path, encoding)
    return found.by_id() if isinstance(found, PlainLines) else found


def _parse(text: str, path: Path, encoding: str | None) -> Sequence[Utterance] | Labels | PlainLines:
    if "<BEGINHMM>" in text[:100_000].upper():
        raise InputError(f"{path}: is HTK's model, not a corpus or labels; check the order of the arguments")
    lines = text.split("\n")
    if has_labels_header(lines):
        return parse_labels(text, str(path))
    if form := form_of_text(text, path):
        return parse_form(form, text, path, stem_of(path.name), encoding)
    if (delimiter := detections_delimiter(lines)) and find_header(lines, is_corpus_header) is None:
        return parse_detections(lines, delimiter, str(path))
    refuse_other_formats(text, str(path))
    if path.suffix.lower() == ".csv" or _has_corpus_header(lines):
        return parse_table(text, path)
    return parse_labels(text, str(path)) if is_cut_short(text) else PlainLines(str(path), text)


class _FolderCorpus(tuple[Utterance, ...]):
    """A folder's recordings. They keep the list of its files, among which `labels_of_corpus` looks."""

    files: Sequence[str] = ()


def _open_folder(folder: Path, encoding: str | None) -> Sequence[Utterance] | Labels:
    """Its recordings or, if it has none, the labels that it has in a file for each."""
    from hmmkit.formats.audio_folder import files_under, read_folder, recordings_among
    from hmmkit.formats.label_folders import read_label_folder

    files = files_under(folder)
    if not recordings_among(folder, files) and (labels := read_label_folder(folder, files, encoding)):
        return labels
    corpus = _FolderCorpus(read_folder(folder, encoding, files))
    corpus.files = files
    return corpus


def labels_of_corpus(utterances: Sequence[Utterance], path: str | Path, encoding: str | None) -> Labels:
    """The transcripts of the corpus opened at `path`. In a folder, files such as .wrd take their place."""
    labels = labels_of_utterances(utterances)
    if not isinstance(utterances, _FolderCorpus):
        return labels
    from hmmkit.formats.label_folders import BY_LEVEL, read_label_folder

    timed = read_label_folder(Path(path), utterances.files, encoding, [BY_LEVEL])
    best = labels.best()
    for id, transcript in timed.best().items() if timed else ():
        words = best[id].segments if id in best and not transcript.level("word") else ()
        best[id] = replace(transcript, segments=words + transcript.segments)
    return Labels(tuple(best[utterance.id] for utterance in utterances if utterance.id in best))


def _has_table(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("corpus.tsv", "corpus.csv", "wav.scp"))


def utterances_of_labels(labels: Labels, name: str) -> tuple[Utterance, ...]:
    """An utterance without audio for each best transcript of the file called `name`."""
    return tuple(Utterance(id, text=" ".join(t.words), origin=name) for id, t in labels.best().items())


def labels_of_utterances(utterances: Sequence[Utterance]) -> Labels:
    """Word labels without times for each utterance that has a text."""
    return Labels(
        tuple(
            Transcript(utterance.id, tuple(Segment("word", word) for word in utterance.words))
            for utterance in utterances
            if utterance.text is not None
        )
    )


def _is_container(path: Path) -> bool:
    """A first look, which spares text files the import of NumPy."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return file.read(9)[4:] == b"\0\0\0\0{"


def _has_corpus_header(lines: Sequence[str]) -> bool:
    """A hypothesis such as "u7<TAB>file" is no header: one that counts here also names the text."""
    texts = {"text", "sentence", "transcript", "transcription", "id", "speaker"}
    return find_header(lines, lambda names: is_corpus_header(names) and bool(texts & set(names))) is not None
