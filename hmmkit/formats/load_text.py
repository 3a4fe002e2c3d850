"""Tells which format a text file of utterances or labels has, and reads it."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

from hmmkit.data.corpus import check_recordings
from hmmkit.data.corpus_table import is_table
from hmmkit.data.detections import is_detections
from hmmkit.data.labels import Labels, is_labels, labels_of_utterances, with_segments
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.plain_lines import PlainLines, is_text, without_timit_times
from hmmkit.formats.registry import (
    FORMATS,
    LEVEL_OF_SUFFIX,
    TRANSCRIPT_SUFFIXES,
    Format,
    format_of_mark,
    format_of_name,
    refuse_other_formats,
    two_readings,
)

log = logging.getLogger(__name__)

# hmmkit's own formats have columns. Shells and spreadsheets save them under any name, and under each other's.
_COLUMNS = {"labels": is_labels, "detections": is_detections, "table": is_table, "text": is_text}


def format_of_text(file: TextFile) -> Format:
    """The format that a file's header names; else its extension; else its columns; else plain text."""
    if marked := format_of_mark(file.text):
        refuse_other_formats(file.text, str(file.path), "plain text, .labels or a TextGrid")
        if not marked.module:
            raise InputError(
                f"{file.path}: is {marked.noun}, not a corpus or labels; check the order of the arguments"
            )
        return marked
    form = format_of_name(file.path.name.removesuffix(".gz"))
    if form is None and file.suffix in LEVEL_OF_SUFFIX and _fits(file, FORMATS["lab"]):
        return FORMATS["lab"]
    if form is None or not form.module or form.name in _COLUMNS:
        form = FORMATS[next((name for name, fits in _COLUMNS.items() if fits(file)), "lines")]
    more_columns = form.name == "text" and all(line.count("\t") > 1 for line in file.first_lines)
    if more_columns or form.name not in _COLUMNS:
        _check_other_reading(file, form)
    return form


def _fits(file: TextFile, form: Format) -> bool:
    return bool(form.line) and all(re.match(form.line, line) for line in file.first_lines)


def _check_other_reading(file: TextFile, form: Format) -> None:
    """Refuse lines that all look like another format's. For a single line, that may be chance."""
    lines = file.first_lines
    alike = [each for each in FORMATS.values() if _fits(file, each)]
    if not lines or not alike or form in alike or without_timit_times(file.text) != file.text:
        return
    message = two_readings(file.path, form, alike[0])
    if lines[1:]:
        raise InputError(message)
    log.warning("%s", message)


def parse_file(file: TextFile, form: Format) -> Sequence[Utterance] | Labels | PlainLines:
    found = form.call("parse_{}", file)
    if form.kind == "corpus" and not check_recordings(found):
        raise InputError(f"{file.path}: is empty; list a file on each line")
    return _at_level(found, file) if "times" in form.holds else found


def labels_in(file: TextFile, form: Format, *, of_recording: bool = True) -> Labels:
    """What a file holds, as labels. If it is `of_recording`, whose id it has, prose is that one's text."""
    may_be_prose = form.name == "lines" or (form.name == "text" and file.suffix in TRANSCRIPT_SUFFIXES)
    if of_recording and may_be_prose:
        return _at_level(PlainLines(file).of_recording(file.id), file)
    if isinstance(found := parse_file(file, form), PlainLines):
        return found.where_ids_are_needed()
    return found if isinstance(found, Labels) else labels_of_utterances(found)


def _at_level(labels: Labels, file: TextFile) -> Labels:
    """Labels with one level, at the level that their file's extension names."""
    level = LEVEL_OF_SUFFIX.get(file.suffix)
    if level is None or any(s.level != "word" for t in labels.transcripts for s in t.segments):
        return labels
    return with_segments(labels, lambda segment: replace(segment, level=level))
