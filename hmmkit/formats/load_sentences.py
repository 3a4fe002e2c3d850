"""The sentences that a language model learns from or is tested on."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hmmkit.data.corpus import select
from hmmkit.data.labels import Labels, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_labels import is_text_file, load_corpus_or_labels, utterances_of_labels
from hmmkit.formats.nist import split_transcribed
from hmmkit.formats.plain_lines import PlainLines
from hmmkit.formats.registry import format_of_text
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
    if not is_text_file(path):
        found = load_corpus_or_labels(path, encoding)
    elif (form := format_of_text(file := TextFile.read(path, encoding))).name not in ("lines", "trn"):
        found = form.parse(file)
        if form.cues and not where:
            return [cue.label for cue in found.transcripts[0].segments]
    elif where:
        raise UsageError(f"--where selects by column, and {path} is plain text: give a corpus table")
    elif form.name == "trn":  # its ids may repeat, as in Sphinx's transcriptions
        return [(split_transcribed(line) or [line])[0] for _, line in file.lines if not line.startswith(";;")]
    else:
        return PlainLines(file).as_prose()
    if isinstance(found, Labels):
        best = list(found.best().values())
        chosen = select(utterances_of_labels(found, str(path)), where)
        return [line for index in chosen for line in _sentences_of(best[index])]
    return [found[index].text or "" for index in select(found, where)]


def _sentences_of(transcript: Transcript) -> list[str]:
    """If labels hold several words, as in an STM, each is a sentence."""
    labels = [segment.label for segment in transcript.level("word")]
    return labels if any(" " in label for label in labels) else [" ".join(labels)]


def _words(line: str) -> tuple[str, ...]:
    return tuple(MARKS.get(word, word) for word in line.split() if MARKS.get(word, UNKNOWN) == UNKNOWN)
