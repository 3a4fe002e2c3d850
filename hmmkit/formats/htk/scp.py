"""A corpus as a list of files: HTK's script file, or Kaldi's wav.scp alone."""

import logging
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from hmmkit.data.atomic import is_stream, write_text
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, default_id, finder_under, relative_namer
from hmmkit.data.cells import readable
from hmmkit.data.portable_names import id_namer
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance, duplicate_ids
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.corpus_export import FRAMES_COLUMN, check_exportable, warn_of_other_audio
from hmmkit.formats.recordings import is_part

log = logging.getLogger(__name__)

_FIELD = re.compile(r'"((?:[^"\\]|\\.)*)"|\'([^\']*)\'(?!\S)|(\S+)')
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[(\d{1,9}),(\d{1,9})\])?")
_NO_FILE_NAME = re.compile(r"[=\\\n]|\[\d+,\d+\]$")  # as in name=file[first,last]
_KNOWN = (*AUDIO_SUFFIXES, *FEATURE_SUFFIXES)


def parse_scp(file: TextFile) -> list[Utterance]:
    path = file.path
    above = (path.parent.joinpath(*[os.pardir] * up) for up in range(len(path.absolute().parents)))
    find = finder_under([Path(), *above])  # HTK's paths start where it is run
    rows = file.rows(
        lambda n, line: [_script_entry(each, f"{path}:{n}", find) for each in _entries(line, find)]
    )
    utterances = [utterance for row in rows for utterance in row]
    refuse(duplicate_ids(utterances))
    return utterances


def htk_paths(files: Sequence[Path], output: Path) -> list[str]:
    """The files as `output` names them for HTK, whose paths start where it is run. None is absolute.

    That is taken to be the current folder or, if `output` is elsewhere, its own folder.
    """
    if not any(file.is_absolute() for file in files):
        return [file.as_posix() for file in files]
    here = Path(os.path.realpath(os.curdir))
    below = is_stream(output) or (bool(here.name) and Path(os.path.realpath(output)).is_relative_to(here))
    if not below:
        log.info("%s: its paths start from its own folder, so run HTK there", output)
    return list(map(relative_namer(output.name if below else output), files))


def format_script(path: Path, utterances: Sequence[Utterance]) -> str:
    """The text of HTK's script file at `path`."""
    names = htk_paths([Path(utterance.audio or "") for utterance in utterances], path)
    refuse(
        f"{path}: HTK would not read {name!r} as a file's name; rename it"
        for name in names
        if _NO_FILE_NAME.search(name) or readable(name) != name
    )
    lines, stored_id = [], id_namer(path)
    for utterance, name in zip(utterances, names, strict=True):
        if frames := utterance.columns.get(FRAMES_COLUMN):
            name = f"{stored_id(utterance.id)}{Path(name).suffix}={name}[{frames.replace('-', ',')}]"
        elif re.match(r"[-+@~\s]", name):  # a formula, standard input or the home folder
            name = f"./{name}"
        quoted = re.search(r"""[\s"'|:]""", name)
        lines.append('"' + name.replace('"', '\\"') + '"\n' if quoted else f"{name}\n")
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
    if line.endswith("|") or re.search(r"\.ark:\d+(?![\d\"])", line):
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


def write_scp(path: Path, utterances: Sequence[Utterance]) -> None:
    """Write HTK's list of files."""
    if parts := [u.id for u in utterances if is_part(u)]:
        raise InputError(
            f"{path}: a script file cannot hold the start and end of {listed(parts, 5)}; "
            "featurize the table, then convert its features --to htk"
        )
    check_exportable(path, utterances, "a script file", {FRAMES_COLUMN})
    warn_of_other_audio(path, utterances, "HTK")
    write_text(path, format_script(path, utterances))
