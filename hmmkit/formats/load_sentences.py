"""The sentences that a language model learns from or is tested on."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hmmkit.data.corpus import select
from hmmkit.data.labels import Labels
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_labels import open_corpus_or_labels, utterances_of_labels
from hmmkit.formats.nist import split_transcribed
from hmmkit.formats.plain_lines import PlainLines
from hmmkit.formats.registry import FORMATS, format_of_name
from hmmkit.language.ngram import MARKS, UNKNOWN


def load_sentences(
    paths: Iterable[Path | str], *, where: Sequence[str] = (), encoding: str | None = None
) -> list[tuple[str, ...]]:
    """The sentences of plain texts (one a line), corpora, feature archives or labels, without their marks."""
    sentences = []
    for path in map(Path, paths):
        found = [words for words in map(_words, _lines(path, where, encoding)) if words]
        if not found:
            raise InputError(f"{path}: no sentences: give one on each line, or a corpus with a text column")
        sentences += found
    return sentences


def _lines(path: Path, where: Sequence[str], encoding: str | None) -> list[str]:
    form = format_of_name(path.name.removesuffix(".gz"))
    if form is FORMATS["trn"] and not where:  # its ids may repeat, as in Sphinx's transcriptions
        return TextFile.read(path, encoding).rows(lambda _, x: (split_transcribed(x) or [x])[0], skip=(";;",))
    found = open_corpus_or_labels(path, encoding)
    if isinstance(found, PlainLines):
        if where:
            raise UsageError(f"--where selects by column, and {path} is plain text: give a corpus table")
        return found.as_prose()
    if not isinstance(found, Labels):
        return [found[index].text or "" for index in select(found, where)]
    best, lines = list(found.best().values()), []
    for index in select(utterances_of_labels(found, str(path)), where):
        labels = [segment.label for segment in best[index].level("word")]
        are_sentences = (form and form.cues) or any(" " in label for label in labels)  # as in an STM
        lines += labels if are_sentences else [" ".join(labels)]
    return lines


def _words(line: str) -> tuple[str, ...]:
    return tuple(MARKS.get(word, word) for word in line.split() if MARKS.get(word, UNKNOWN) == UNKNOWN)
