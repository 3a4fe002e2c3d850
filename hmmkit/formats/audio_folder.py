"""A corpus as a folder of recordings, with transcripts beside them or a folder for each word."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, default_id
from hmmkit.data.text import composed, read_text
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, refuse
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS

_SIDECARS = (".lab", ".txt", ".textgrid")  # in order of preference
_TIMED_LINE = re.compile(r"\s*([\d.,]+)\s+([\d.,]+)(?:\s+(.*))?")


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
    transcribed = any((name, suffix) in sidecars for name, _ in recordings for suffix in _SIDECARS)
    utterances: list[Utterance] = []
    problems: list[str] = []
    for name, file in recordings:
        parent = name.rpartition("/")[0].rpartition("/")[2]
        sidecar = next((sidecars[name, suffix] for suffix in _SIDECARS if (name, suffix) in sidecars), None)
        text = parent if parent and not transcribed else None
        try:
            text = _read_sidecar(sidecar, encoding) if sidecar else text
        except InputError as error:
            problems += error.problems
        columns = {"speaker": parent} if parent and transcribed else {}
        origin = f"{sidecar}:1" if sidecar else str(folder / file)
        utterances.append(Utterance(name, folder / file, text, columns=columns, origin=origin))
    refuse(problems + duplicate_ids(utterances))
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


def _read_sidecar(path: Path, encoding: str | None) -> str:
    text = read_text(path, encoding)
    if path.suffix.lower() == ".textgrid":
        labels = _textgrid_labels(text, path)
    elif (timed := _timed_labels(text, one_word=path.suffix.lower() == ".lab")) is not None:
        labels = timed
    else:
        return " ".join(text.split())
    return " ".join(
        word for label in labels for word in label.split() if word.lower() not in SILENCE_IN_WORD_LABELS
    )


def _timed_labels(text: str, *, one_word: bool) -> list[str] | None:
    """The labels of "start end label" lines (HTK's, TIMIT's, Audacity's), or None for plain text."""
    matches = [_TIMED_LINE.fullmatch(line.rstrip()) for line in text.split("\n") if line.strip()]
    rows = [match for match in matches if match]
    if not rows or len(rows) < len(matches):
        return None
    labels = [row[3] or "" for row in rows]
    # "1 2 3" is a spoken string of digits: no time in seconds, samples or 100 ns is so short.
    if all(len(row[2]) < 3 for row in rows) or not any(labels):
        return None
    return [label.split()[0] for label in labels if label] if one_word else labels


def _textgrid_labels(text: str, path: Path) -> list[str]:
    """The labels of the tier of words or, failing that, of the first tier of intervals."""
    from praatio.utilities.errors import PraatioException
    from praatio.utilities.textgrid_io import parseTextgridStr

    try:
        tiers = [tier for tier in parseTextgridStr(text)["tiers"] if tier["class"] == "IntervalTier"]
        named = [tier for tier in tiers if tier["name"].lower().endswith(("word", "words"))]
        return [composed(entry[-1]) for entry in (named or tiers)[0]["entries"]]
    except (PraatioException, LookupError, ValueError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is not a TextGrid with a tier of intervals; save it from Praat") from None
