"""A corpus as a folder of recordings, with transcripts beside them or a folder for each word."""

import logging
import os
import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, MEDIA_SUFFIXES, default_id
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, listed, refuse
from hmmkit.formats.load_transcripts import read_transcript
from hmmkit.formats.registry import LEVEL_OF_SUFFIX, TRANSCRIPT_SUFFIXES
from hmmkit.frontend.audio_files.signatures import holds_audio

log = logging.getLogger(__name__)

_NOTES = re.compile(r"(readme|licen[cs]e|copying|credits|notice|authors|citation)\b", re.IGNORECASE)
_LABEL_SUFFIXES = (*TRANSCRIPT_SUFFIXES, *LEVEL_OF_SUFFIX, ".ctm", ".stm")


def read_folder(folder: Path, encoding: str | None = None, files: Sequence[str] = ()) -> list[Utterance]:
    """Every recording under a folder or, if there is none, every feature file, in order of id.

    If any has a transcript beside it, subfolders are speakers. If none has, they are words.
    `files` are those under it, if they have been listed already.
    """
    files = files or files_under(folder)
    sidecars = {(default_id(name), os.path.splitext(name)[1].lower()): folder / name for name in files}
    recordings = recordings_among(folder, files)
    if not recordings:
        only = f", only {listed(sorted(files), 5)}" if files else ""
        raise InputError(
            f"{folder}: holds no recordings, corpus.tsv or wav.scp{only}; "
            "give a corpus table or a folder of audio"
        )
    _warn_of_the_rest(folder, files, recordings)
    transcribed = any((name, suffix) in sidecars for name, _ in recordings for suffix in TRANSCRIPT_SUFFIXES)
    utterances: list[Utterance] = []
    problems = Problems()
    for name, file in recordings:
        parent = name.rpartition("/")[0].rpartition("/")[2]
        sidecar = next((sidecars[name, s] for s in TRANSCRIPT_SUFFIXES if (name, s) in sidecars), None)
        text = parent if parent and not transcribed else None
        columns = {"speaker": parent} if parent and transcribed else {}
        recording = Utterance(name, folder / file, text, columns=columns, origin=str(folder / file))
        with problems:
            utterances += read_transcript(recording, sidecar, encoding) if sidecar else [recording]
    refuse(problems.found + duplicate_ids(utterances))
    return utterances


def recordings_among(folder: Path, files: Sequence[str]) -> list[tuple[str, str]]:
    """The id and path of each recording or, if there is none, of each feature file, in order of id.

    A file of unknown extension counts if it holds audio. Of talk.wav and talk.mp4, only the first counts.
    """
    recordings = named_files(files, AUDIO_SUFFIXES - MEDIA_SUFFIXES)
    taken = {name for name, _ in recordings}
    recordings += [(name, file) for name, file in named_files(files, MEDIA_SUFFIXES) if name not in taken]
    taken.update(name for name, _ in recordings)
    known = {*AUDIO_SUFFIXES, *FEATURE_SUFFIXES, *_LABEL_SUFFIXES}
    for file in sorted(files):
        stem, suffix = os.path.splitext(file)
        name = default_id(file if suffix[1:2].isalpha() else f"{file}.wav")  # take.1 and take.2 differ
        is_copy = name in taken or default_id(stem) in taken  # as talk.wav.bak is
        if suffix.lower() not in known and not is_copy and holds_audio(folder / file):
            recordings.append((name, file))
    return sorted(recordings) or named_files(files, FEATURE_SUFFIXES)


def _warn_of_the_rest(folder: Path, files: Sequence[str], recordings: Sequence[tuple[str, str]]) -> None:
    """List the files that are neither recordings nor the labels of one."""
    names, used = map(set, zip(*recordings, strict=True))
    used.update(file for name, file in named_files(files, _LABEL_SUFFIXES) if name in names)
    if rest := sorted(set(files) - used):
        _list_once(os.path.abspath(folder), str(folder), tuple(rest))


@lru_cache(maxsize=16)
def _list_once(absolute: str, folder: str, files: tuple[str, ...]) -> None:
    """A command may read a folder twice."""
    log.log(
        logging.INFO if all(_NOTES.match(os.path.basename(file)) for file in files) else logging.WARNING,
        "%s: left out %s (not audio, a second file of a recording's name, or the transcript of none)",
        *(folder, listed(files)),
    )


def named_files(files: Iterable[str], suffixes: Collection[str]) -> list[tuple[str, str]]:
    """The id and path of each file with one of these extensions, in order of id."""
    return sorted((default_id(name), name) for name in files if os.path.splitext(name)[1].lower() in suffixes)


def files_under(folder: Path) -> list[str]:
    """Relative paths, without hidden files. A linked folder is followed, once."""

    def unreadable(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    files, seen = [], set()
    for parent, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        prefix = "" if parent == str(folder) else os.path.relpath(parent, folder)
        files += [os.path.join(prefix, name) for name in names if not name.startswith(".")]
    return files
