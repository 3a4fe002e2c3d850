"""A corpus as a list of files: HTK's script files, Kaldi's wav.scp alone, and Sphinx's .fileids."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, audio_finder, default_id
from hmmkit.data.corpus_suffixes import FEATURE_SUFFIXES
from hmmkit.data.text import read_lines, split_words
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, refuse

FRAMES_COLUMN = "htk_frames"  # "first-last", from a script file's name=file[first,last]
SPHINX_FRAME_RATE = 100
_FIELD = re.compile(r'"((?:[^"\\]|\\.)*)"|\'([^\']*)\'(?!\S)|(\S+)')
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,9}),(\d{1,9})\])?")
_SPHINX_PART = re.compile(r"(.+?)\s+(\d{1,9})\s+(-1|\d{1,9})(?:\s+(\S+))?")
_KNOWN = (*AUDIO_SUFFIXES, *FEATURE_SUFFIXES)
_SPHINX_SUFFIXES = (".wav", ".sph", ".flac", ".nist", *sorted(AUDIO_SUFFIXES), ".WAV", "")


def read_list(path: Path, encoding: str | None = None) -> list[Utterance]:
    """The utterances of a `.scp` or a `.fileids` file."""
    lines = read_lines(path, encoding)
    if not lines:
        raise InputError(f"{path}: is empty; list a file on each line")
    if path.suffix.lower() == ".fileids":
        return _read_sphinx(path, lines, encoding)
    find = _finder([Path(), path.parent, path.parent / os.pardir])  # HTK's paths start where it is run
    utterances, problems = [], []
    for number, line in lines:
        try:
            utterances.append(_script_entry(line, f"{path}:{number}", find))
        except ValueError as error:
            problems.append(f"{path}:{number}: {error}")
    refuse(problems + duplicate_ids(utterances))
    return utterances


def format_script(utterances: Iterable[Utterance]) -> str:
    """HTK's script file. Its paths start from the current folder, as HTK reads them."""
    lines = []
    for utterance in utterances:
        name = Path(utterance.audio or "").as_posix()
        if frames := utterance.columns.get(FRAMES_COLUMN):
            name = f"{utterance.id}{Path(name).suffix}={name}[{frames.replace('-', ',')}]"
        lines.append(
            '"' + name.replace('"', '\\"') + '"\n' if re.search(r"""[\s"']""", name) else f"{name}\n"
        )
    return "".join(lines)


def split_transcribed(line: str) -> tuple[str, str] | None:
    """The text and the id of a line such as "one two (id)", which NIST's trn and Sphinx share."""
    depth = 0
    for at in range(len(line) - 1, -1, -1) if line.endswith(")") else ():
        depth += {")": 1, "(": -1}.get(line[at], 0)
        if not depth:
            return (line[:at].strip(), name) if (name := line[at + 1 : -1].strip()) else None
    return None


def _finder(bases: Sequence[Path]) -> Callable[[str], Path]:
    """A function from a written path to the file, under the first of `bases` that has it."""
    finders = [audio_finder(base) for base in bases]

    def find(written: str) -> Path:
        return next(filter(os.path.exists, (each(written) for each in finders)), None) or finders[0](written)

    return find


def _script_entry(line: str, origin: str, find: Callable[[str], Path]) -> Utterance:
    """A line of "file", "name=file[first,last]", HCopy's "source target" or Kaldi's "id file"."""
    if line.endswith("|") or re.search(r"\.ark:\d+", line):
        raise ValueError(
            "is a command or a place in a Kaldi archive, which hmmkit does not read; give a file"
        )
    fields = [
        (quoted.replace('\\"', '"') or single or plain) for quoted, single, plain in _FIELD.findall(line)
    ]
    if len(fields) > 1 and os.path.exists(find(line)):
        fields = [line]
    if len(fields) > 1 and not (fields[0].lower().endswith(_KNOWN) or os.path.isfile(find(fields[0]))):
        written = line.split(maxsplit=1)[-1]
        if len(fields) == 2 or os.path.exists(find(written)):
            return Utterance(fields[0], find(fields[1] if len(fields) == 2 else written), origin=origin)
    parts = _EXTENDED.fullmatch(fields[0])
    if len(fields) > 2 or parts is None:
        raise ValueError("expected a file's path; put one that has spaces in double quotes")
    if parts[1] and os.path.exists(find(fields[0])):  # the = is part of the file's name
        return Utterance(default_id(fields[0]), find(fields[0]), origin=origin)
    name, file, first, last = parts.groups()
    if first and (int(last) < int(first) or file.lower().endswith(tuple(AUDIO_SUFFIXES))):
        raise ValueError(
            f"[{first},{last}] must be frames, in order, of a feature file; cut audio in a table"
        )
    columns = {FRAMES_COLUMN: f"{first}-{last}"} if first else {}
    return Utterance(default_id(name or file), find(file), columns=columns, origin=origin)


def _read_sphinx(path: Path, lines: list[tuple[int, str]], encoding: str | None) -> list[Utterance]:
    """Lines of "path" or "path start end id". Audio is in ../wav or beside the list; folders are speakers."""
    bases = [
        Path(os.path.normpath(path.parent / os.pardir / "wav")),
        path.parent,
        path.parent / "wav",
        Path(),
    ]
    find = _finder(bases)

    @cache
    def audio(entry: str) -> Path:
        found = (find(entry + suffix) for suffix in _SPHINX_SUFFIXES)
        return next(filter(os.path.isfile, found), None) or find(f"{entry}.wav")

    utterances, problems = [], []
    for number, line in lines:
        part = _SPHINX_PART.fullmatch(line)
        entry, first, last, name = part.groups() if part else (line, "0", "-1", None)
        entry = entry.replace("\\", "/")
        if 0 <= int(last) <= int(first):
            problems.append(f"{path}:{number}: the end {last} is not after the start {first}")
        start, end = (int(frame) / SPHINX_FRAME_RATE if int(frame) > 0 else None for frame in (first, last))
        speaker = entry.rpartition("/")[0].rpartition("/")[2]
        columns = {"speaker": speaker} if speaker else {}
        utterances.append(
            Utterance(name or entry, audio(entry), None, start, end, columns, f"{path}:{number}")
        )
    refuse(problems + duplicate_ids(utterances))
    transcription = path.with_suffix(".transcription")
    return _transcribed(utterances, transcription, encoding) if transcription.exists() else utterances


def _transcribed(utterances: list[Utterance], path: Path, encoding: str | None) -> list[Utterance]:
    """Sphinx pairs the two files line by line. If their order differs, ids that are unique pair them."""
    lines = [(f"{path}:{number}", split_transcribed(line)) for number, line in read_lines(path, encoding)]
    refuse(f"{origin}: expected the words, then the id in brackets" for origin, found in lines if not found)
    texts = [(origin, found[0], found[1].rpartition("/")[2]) for origin, found in lines if found]
    names = [utterance.id.rpartition("/")[2] for utterance in utterances]
    if names != [name for _, _, name in texts]:
        by_name = {text[2]: text for text in texts}
        problems = [
            f"{utterance.origin}: '{name}' is not in {path.name}; add it there or delete this line"
            for utterance, name in zip(utterances, names, strict=True)
            if name not in by_name
        ]
        if len(by_name) < len(texts) or len(set(names)) < len(names):
            problems.append(f"{path}: its ids repeat, so its lines must be in the order of the .fileids")
        refuse(problems)
        texts = [by_name[name] for name in names]
    return [
        replace(utterance, text=" ".join(split_words(text)), origin=origin)
        for utterance, (origin, text, _) in zip(utterances, texts, strict=True)
    ]
