"""The sentences that a language model learns from or is tested on."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hmmkit.data.cells import find_header
from hmmkit.data.corpus_table import is_corpus_header
from hmmkit.data.labels import has_labels_header
from hmmkit.data.text import read_text
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.label_formats import form_of_text, parse_form
from hmmkit.formats.load_labels import load_utterances
from hmmkit.formats.other_formats import refuse_other_formats
from hmmkit.formats.plain_lines import PlainLines
from hmmkit.formats.plain_transcript import timed_labels
from hmmkit.formats.subtitles import parse_subtitles
from hmmkit.language.ngram import MARKS, UNKNOWN

log = logging.getLogger(__name__)

_CORPUS_SUFFIXES = (".tsv", ".csv", ".feats", ".labels", ".mlf", ".lab", ".rec", ".ctm", ".textgrid")
_TRAILING_ID = re.compile(r"\([^()]+\)$")  # of NIST's trn and Sphinx's transcriptions


def load_sentences(
    paths: Iterable[Path | str], *, where: Sequence[str] = (), encoding: str | None = None
) -> list[tuple[str, ...]]:
    """The sentences of plain texts (one a line), corpora, feature archives or labels, without their marks."""
    sentences = []
    for path in map(Path, paths):
        lines = _plain_lines(path, encoding)
        if lines is None:
            lines = [
                utterance.text or "" for utterance in load_utterances(path, where=where, encoding=encoding)
            ]
        elif where:
            raise UsageError(f"--where selects by column, and {path} is plain text: give a corpus table")
        found = [words for words in map(_words, lines) if words]
        if not found:
            raise InputError(f"{path}: no sentences: give one on each line, or a corpus with a text column")
        sentences += found
    return sentences


def _plain_lines(path: Path, encoding: str | None) -> list[str] | None:
    """The lines of a file, or None if it has columns or a header."""
    if path.suffix.lower() in _CORPUS_SUFFIXES or os.path.isdir(path):
        return None
    text = read_text(path, encoding)
    refuse_other_formats(text, str(path))
    form = form_of_text(text, path)
    if form in ("srt", "vtt"):
        return [cue.text or "" for cue in parse_subtitles(text, str(path))]
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if form in ("stm", "audacity") or (form == "lab" and timed_labels(text)):  # a label may be a sentence
        turns = parse_form(form, text, path, "", encoding).transcripts if form == "stm" else ()
        labels = [segment.label for t in turns for segment in t.segments] or timed_labels(text) or lines
        return labels if any(" " in label for label in labels) else [" ".join(labels)]
    if lines and (
        has_labels_header(lines)
        or form not in (None, "trn", "lab")
        or 2 * sum("\t" in line for line in lines) > len(lines)
        or find_header(lines, lambda names: len(names) > 1 and is_corpus_header(names)) is not None
    ):
        return None
    spoken = [line for line in lines if not line.startswith(";;")]
    if all(_TRAILING_ID.search(line) for line in spoken):
        return [_TRAILING_ID.sub("", line) for line in spoken]
    plain = PlainLines(str(path), text)
    if plain.starts_with_names() and len(set(plain.first_words)) == len(lines) > 1:
        log.info("%s: the first word of each line, such as '%s', is an id", path, plain.first_words[0])
        return [" ".join(line.split()[1:]) for line in lines]
    return lines


def _words(line: str) -> tuple[str, ...]:
    return tuple(MARKS.get(word, word) for word in line.split() if MARKS.get(word, UNKNOWN) == UNKNOWN)
