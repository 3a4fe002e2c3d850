"""Opens the file of -l: labels that name their utterances, or the transcript of the only recording."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hmmkit.data.audio_paths import default_id
from hmmkit.data.labels import Labels, check_not_cut_short
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError
from hmmkit.formats.label_output import from_zero
from hmmkit.formats.load_labels import is_text_file, load_labels, load_utterances
from hmmkit.formats.load_text import format_of_text, labels_in
from hmmkit.formats.load_transcripts import is_recording


def load_references(path: str | Path, sources: Sequence[Path], encoding: str | None = None) -> Labels:
    """The labels for the speech in `sources`. If that is one utterance, the file need not name it."""
    labels = _references(Path(path), lambda: _ids_of(sources, encoding), encoding)
    return from_zero(labels, f"{path}: a recording has no negative times")


def load_labels_for(path: str | Path, ids: Sequence[str], encoding: str | None = None) -> Labels:
    """The same for utterances that have been read already."""
    return _references(Path(path), lambda: ids, encoding)


def _references(path: Path, list_ids: Callable[[], Sequence[str]], encoding: str | None) -> Labels:
    if not is_text_file(path):
        return load_labels(path, encoding)
    file = TextFile.read(path, encoding)
    form = format_of_text(file)
    if form.name == "lines":
        check_not_cut_short(file)
    may_lack_ids = form.file_for != "corpus" or form.name == "lines"
    if not may_lack_ids or len(ids := list_ids()) != 1:
        return labels_in(file, form, of_recording=False)
    labels = labels_in(replace(file, id=ids[0]), form)
    if form.file_for == "corpus" or len(labels.best()) > 1:
        return labels
    return Labels(tuple(replace(transcript, utterance=ids[0]) for transcript in labels.transcripts))


def _ids_of(sources: Sequence[Path], encoding: str | None) -> list[str]:
    """Those of the only source, if it can be read again. A pipe cannot."""
    if len(sources) == 1 and is_recording(sources[0]):
        return [default_id(str(sources[0]))]
    if len(sources) == 1 and os.path.isfile(sources[0]):
        with suppress(InputError):  # loading the speech names the fault
            return [utterance.id for utterance in load_utterances(sources[0], encoding=encoding)]
    return []
