"""A corpus as a folder of recordings, with transcripts beside them or a folder for each word."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, TRANSCRIPT_SUFFIXES, default_id
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, Problems, refuse
from hmmkit.formats.load_transcripts import read_transcript


def read_folder(folder: Path, encoding: str | None = None) -> list[Utterance]:
    """Every recording under a folder or, if there is none, every feature file, in order of id.

    If any has a transcript beside it, subfolders are speakers. If none has, they are words.
    """
    files = files_under(folder)
    sidecars = {(default_id(name), os.path.splitext(name)[1].lower()): folder / name for name in files}
    recordings = named_files(files, AUDIO_SUFFIXES) or named_files(files, FEATURE_SUFFIXES)
    if not recordings:
        raise InputError(
            f"{folder}: holds no recordings, corpus.tsv or wav.scp; give a corpus table or a folder of audio"
        )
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
