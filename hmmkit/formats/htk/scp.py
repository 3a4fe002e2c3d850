"""A corpus as a list of files: HTK's script file, or Kaldi's wav.scp alone."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from hmmkit.data.atomic import write_text
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, default_id, finder_under
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.corpus_export import FRAMES_COLUMN, check_exportable, warn_of_other_audio
from hmmkit.formats.recordings import is_part

_FIELD = re.compile(r'"((?:[^"\\]|\\.)*)"|\'([^\']*)\'(?!\S)|(\S+)')
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,9}),(\d{1,9})\])?")
_KNOWN = (*AUDIO_SUFFIXES, *FEATURE_SUFFIXES)


def read_script(path: Path, lines: list[tuple[int, str]]) -> list[Utterance]:
    """The utterances in the numbered lines of a `.scp` file."""
    find = finder_under([Path(), path.parent, path.parent / os.pardir])  # HTK's paths start where it is run
    utterances, problems = [], []
    for number, line in lines:
        try:
            utterances += [_script_entry(each, f"{path}:{number}", find) for each in _entries(line, find)]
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


def _entries(line: str, find: Callable[[str], Path]) -> list[str]:
    """HTK's files may share a line. Then they are of one type, unlike HCopy's source and target."""
    written = [found[0] for found in _FIELD.finditer(line)]
    files = [Path(each.strip("\"'").partition("[")[0]) for each in written]
    alike = len({file.suffix for file in files}) == 1 and len({file.name for file in files}) > 1
    several = alike and files[0].suffix.lower() in _KNOWN and not os.path.exists(find(line))
    return written if several else [line]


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


def write_script(path: Path, utterances: Sequence[Utterance]) -> None:
    """Write HTK's list of files."""
    if parts := [u.id for u in utterances if is_part(u)]:
        raise InputError(
            f"{path}: a script file cannot hold the start and end of {listed(parts, 5)}; "
            "featurize the table, then convert its features --to htk"
        )
    check_exportable(path, utterances, "a script file", {FRAMES_COLUMN})
    warn_of_other_audio(path, utterances, "HTK")
    write_text(path, format_script(utterances))
