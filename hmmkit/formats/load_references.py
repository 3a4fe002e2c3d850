"""Opens the file of -l: labels that name their utterances, or the transcript of the only recording."""

import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hmmkit.data.audio_paths import FEATURE_SUFFIXES, TRANSCRIPT_SUFFIXES, default_id
from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, has_labels_header
from hmmkit.data.text import read_text
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.label_formats import (
    FORMS,
    LEVEL_OF_SUFFIX,
    form_of_text,
    from_zero,
    parse_form,
)
from hmmkit.formats.load_labels import (
    labels_of_utterances,
    load_labels,
    load_utterances,
    parse_corpus_or_labels,
)
from hmmkit.formats.load_transcripts import is_table
from hmmkit.formats.other_formats import refuse_other_formats
from hmmkit.formats.plain_transcript import parse_plain_transcript, timed_labels
from hmmkit.frontend.audio_files.signatures import is_audio

log = logging.getLogger(__name__)

_ID = re.compile(r"(?=\S*[^\W\d])\S*[\d_/]\S*(?<!\W)")  # such as utt1


def load_references(path: str | Path, sources: Sequence[Path], encoding: str | None = None) -> Labels:
    """The labels for the speech in `sources`. If that is one utterance, the file need not name it."""
    return from_zero(_references(Path(path), sources, encoding), f"{path}: a recording has no negative times")


def _references(path: Path, sources: Sequence[Path], encoding: str | None) -> Labels:
    may_be_transcript = path.suffix.lower() in (
        "",
        *TRANSCRIPT_SUFFIXES,
        *LEVEL_OF_SUFFIX,
    ) and not os.path.isdir(path)
    if not may_be_transcript or (name := _only_id(sources, encoding)) is None:
        return load_labels(path, encoding)
    text = read_text(path, encoding)
    refuse_other_formats(text, str(path))
    form = form_of_text(text, path)
    prose = labels_of_utterances([Utterance(name, text=parse_plain_transcript(text, path, encoding))])
    if form in ("lab", "audacity") and _is_running_text(text, path):
        return prose
    if form in ("esps", "timit") or (form in FORMS and FORMS[form].file_each):
        labels = parse_form(form, text, path, name, encoding)
        if len(labels.best()) > 1:
            return labels
        return Labels(tuple(replace(transcript, utterance=name) for transcript in labels.transcripts))
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    has_ids = (
        form in ("mlf", "ctm", "stm") or has_labels_header(lines) or is_table(text) or _start_with_ids(lines)
    )
    try:
        found = parse_corpus_or_labels(text, path, encoding)
    except InputError:
        if has_ids:
            raise
        return prose
    labels = found if isinstance(found, Labels) else labels_of_utterances(found)
    if has_ids:
        return labels
    if name not in labels_for(labels, [name]).best() or (form is None and _ids_are_words(labels)):
        return prose
    if form is None and name.rpartition("/")[2].isalpha():
        log.warning(
            "%s: the first word of a line is read as an id; if '%s' is spoken, give the file without -l",
            *(path, name.rpartition("/")[2]),
        )
    return labels


def _only_id(sources: Sequence[Path], encoding: str | None) -> str | None:
    if len(sources) != 1:
        return None
    if is_audio(sources[0]) or sources[0].suffix.lower() in FEATURE_SUFFIXES:
        return default_id(str(sources[0]))
    if os.path.isfile(sources[0]):  # a pipe can be read only once
        with suppress(InputError):  # loading the speech names the fault
            utterances = load_utterances(sources[0], encoding=encoding)
            return utterances[0].id if len(utterances) == 1 else None
    return None


def _is_running_text(text: str, path: Path) -> bool:
    """Whether what is named or looks like a label file is sentences, as TIMIT's .txt is."""
    is_lab = path.suffix.lower() == ".lab"
    labels = timed_labels(text, is_lab=is_lab)
    if labels is None and not is_lab:
        return True
    if labels is not None and ("\t" in text or labels[1:]):
        return False
    lines = [line.split() for line in labels or text.split("\n") if line.strip()]
    scored = any(re.fullmatch(r"-?\d+\.\d+", field) for line in lines for field in line[1:])
    return not scored and (max(map(len, lines), default=0) > 3 or all(line[1:] for line in lines))


def _start_with_ids(lines: Sequence[str]) -> bool:
    """Whether each line starts with a cell or a name such as utt1, even if it is not the recording's."""
    if all("\t" in line for line in lines):
        return True
    return len(lines) > 1 and all(_ID.fullmatch(line.split()[0]) for line in lines)


def _ids_are_words(labels: Labels) -> bool:
    """Whether several lines start with words that other lines use too, as lines of prose do."""
    lines = {name: {word.casefold() for word in t.words} for name, t in labels.best().items()}
    uses = Counter(word for words in lines.values() for word in words)
    return any(uses[name.casefold()] > (name.casefold() in words) for name, words in lines.items())
