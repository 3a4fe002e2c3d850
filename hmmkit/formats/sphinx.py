"""A corpus as Sphinx's two lists: NAME.fileids and NAME.transcription."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

from hmmkit.data.atomic import check_writable, write_text
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, finder_under
from hmmkit.data.cells import one_line
from hmmkit.data.text import read_lines, split_words
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import listed, refuse
from hmmkit.formats.corpus_export import check_exportable, warn_of_other_audio, without_spaces
from hmmkit.formats.nist import split_transcribed
from hmmkit.formats.recordings import is_part
from hmmkit.formats.registry import FORMATS

log = logging.getLogger(__name__)

SPHINX_FRAME_RATE = 100
_SPHINX_PART = re.compile(r"(.+?)\s+(\d{1,9})\s+(-1|\d{1,9})(?:\s+(\S+))?")
_SPHINX_SUFFIXES = (".wav", ".sph", ".flac", ".nist", *sorted(AUDIO_SUFFIXES), "")


def parse_sphinx(file: TextFile) -> list[Utterance]:
    """Lines of "path" or "path start end id". Audio is in ../wav or beside the list; folders are speakers."""
    path = file.path
    bases = [
        Path(os.path.normpath(path.parent / os.pardir / "wav")),
        path.parent,
        path.parent / "wav",
        Path(),
    ]
    find = finder_under(bases)

    @cache
    def audio(entry: str) -> Path:
        found = (find(entry + suffix) for suffix in _SPHINX_SUFFIXES)
        capitals = (find(entry + suffix.upper()) for suffix in _SPHINX_SUFFIXES)
        return next(filter(os.path.isfile, chain(found, capitals)), None) or find(f"{entry}.wav")

    utterances, problems = [], []
    for number, line in file.lines:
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
    return _transcribed(utterances, transcription, file.encoding) if transcription.exists() else utterances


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
        if unused := sorted(by_name.keys() - set(names)):
            log.warning("%s: left out %s, which the .fileids does not list", path, listed(unused, 5))
        texts = [by_name[name] for name in names]
    return [
        replace(utterance, text=" ".join(split_words(text)), origin=origin)
        for utterance, (origin, text, _) in zip(utterances, texts, strict=True)
    ]


def write_sphinx(path: Path, utterances: Sequence[Utterance]) -> None:
    """Write NAME.fileids and NAME.transcription. Paths start from ../wav if all are there, else from here."""
    fileids, transcription = FORMATS["sphinx"].side_files(path)
    check_writable(fileids)
    check_writable(transcription)
    check_exportable(fileids, utterances, "Sphinx's lists", {"text"})
    files = [Path(os.path.abspath(u.audio or "")) for u in utterances]
    warn_of_other_audio(fileids, utterances, "Sphinx")
    if len(suffixes := sorted({file.suffix for file in files})) > 1:
        log.warning("%s: Sphinx wants one extension for all audio, not %s", fileids, listed(suffixes))
    here = Path(os.path.abspath(path)).parent
    root = wav if (wav := here.parent / "wav") and all(file.is_relative_to(wav) for file in files) else here
    ids = without_spaces((u.id for u in utterances), fileids)
    entries, texts, spaced, problems = [], [], [], []
    for utterance, file in zip(utterances, files, strict=True):
        entry = Path(os.path.relpath(file.with_suffix(""), root)).as_posix()
        name = entry.rpartition("/")[2]
        if len(entry.split()) > 1:
            spaced.append(entry)
        if is_part(utterance) or name != utterance.id.rpartition("/")[2] or _SPHINX_PART.fullmatch(entry):
            name, end = ids[utterance.id], utterance.end
            last = -1 if end is None else round(end * SPHINX_FRAME_RATE)
            entry += f" {round((utterance.start or 0) * SPHINX_FRAME_RATE)} {last} {name}"
        entries.append(f"{entry}\n")
        texts.append(" ".join(["<s>", *utterance.words, "</s>", f"({name})\n"]))
        if one_line(entry) != entry or (split_transcribed(texts[-1].strip()) or ("", ""))[1] != name:
            problems.append(
                f"{fileids}: cannot hold {entry!r}, for a line break, a space at its end or a bracket with "
                "no partner; rename it"
            )
    refuse(problems)
    if spaced:
        log.warning("%s: Sphinx cannot read paths with spaces: %s", fileids, listed(spaced, 3))
    write_text(fileids, "".join(entries))
    write_text(transcription, "".join(texts))
