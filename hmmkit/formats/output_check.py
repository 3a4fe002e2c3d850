"""The check of a command's outputs, before any work: it must be able to write them, and lose nothing."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.atomic import check_writable, is_stream
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, HEADERLESS_SUFFIXES
from hmmkit.data.replaced_files import check_inputs, identity, replacing
from hmmkit.errors import InputError, Problems, UsageError
from hmmkit.formats.output_folders import check_folder, folder_for
from hmmkit.formats.registry import FORMATS, Format, format_of_container, start_of
from hmmkit.frontend.audio_files.signatures import holds_audio

_ANY_TEXT = (".txt", ".gz")
_OTHER_PROGRAMS = {".xlsx", ".xls", ".ods", ".docx", ".doc", ".odt", ".xml", ".yaml", ".yml", ".zip", ".tar"}
_OTHER_PROGRAMS |= {".bz2", ".xz", ".ark", ".fst", ".onnx", ".pt", ".pkl", ".h5", ".mat", ".gram", ".jsgf"}
_WRITTEN = [form for form in FORMATS.values() if not form.read_only]
_OUR_SUFFIXES = {suffix.lower() for form in _WRITTEN for suffix in (*form.suffixes, *form.output_suffixes)}


class Output(NamedTuple):
    """A file or folder that a command is going to write."""

    option: str
    path: Path
    form: str  # its name in `FORMATS`
    lossless: bool = False  # whether it keeps all that an input of its own kind holds, and so may replace it
    chosen: bool = False  # whether an option chose the form, so that the extension need not name it
    unfit: str = ""  # why its name will not do, which matters only if the output would lose nothing


@contextmanager
def checked_outputs(outputs: Sequence[Output], inputs: Sequence[Path]) -> Iterator[Problems]:
    """The faults of the outputs. Within the block, readers also refuse any further file that one replaces."""
    problems, replaced, taken = Problems(), list[Path](), dict[object, str]()
    for output in outputs:
        other = taken.setdefault(identity(output.path) or os.path.realpath(output.path), output.option)
        if other != output.option:
            raise UsageError(
                f"{output.option} and {other} name the same file; they must name different files"
            )
    for output in outputs:
        with problems:
            replaced += _replaced_by(output)
    with replacing(path for path in replaced if not is_stream(path)):
        with problems:
            check_inputs(inputs)
        if unfit := next((output.unfit for output in outputs if output.unfit), None):
            problems.refuse()
            raise UsageError(unfit)
        yield problems


def _replaced_by(output: Output) -> list[Path]:
    """Check one output. The files that it may write over, and that may therefore not be read."""
    path, form = output.path, FORMATS[output.form]
    patterns = form.in_folder or ((f"**/*{form.suffixes[0]}",) if form.file_for != "corpus" else ())
    names_folder = output.chosen and (path.is_dir() or not (path.suffix or is_stream(path)))
    if patterns and (names_folder or not form.suffixes):
        return _in_folder(path, form, patterns)
    _check_file(output, form)
    if output.lossless and _own_format(path) is form:
        return []
    others = folder_for(path).glob(f"**/*{path.suffix}") if form.file_for != "corpus" else ()
    return [path, *form.side_files(path), *others]


def _in_folder(folder: Path, form: Format, patterns: Sequence[str]) -> list[Path]:
    if form.name != "synth" or folder.exists():  # synth makes the folders above it too
        check_folder(folder)
    if (
        form.listed_as
        and (start := start_of(table := folder / "corpus.tsv"))
        and not re.search(form.listed_as, start)
    ):
        raise InputError(
            f"{table}: lists another corpus, and the output would replace it; name another folder"
        )
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _check_file(output: Output, form: Format) -> None:
    """What is there counts even if it is no input: a name forgotten after -o puts an input in its place."""
    path, suffix = output.path, output.path.suffix.lower()
    check_writable(path)
    if is_stream(path):
        return
    start, own = start_of(path), _own_format(path)
    if start and (suffix in (*AUDIO_SUFFIXES, *HEADERLESS_SUFFIXES) or holds_audio(path)):
        raise _would_replace(output, "is a recording")
    if own and own is not form and suffix in own.suffixes and not output.chosen:
        raise _would_replace(output, f"is {own.noun}")
    suffixes = form.output_suffixes or form.suffixes
    is_named = path.name.lower().endswith(tuple(map(str.lower, suffixes)))
    if output.unfit or (is_named and suffix not in _ANY_TEXT):
        return
    if start and not own and (form.container or not re.match(form.begins, start)):
        raise _would_replace(output, f"exists and is not {form.noun}")
    is_taken = suffix in {*_OUR_SUFFIXES, *AUDIO_SUFFIXES, *_OTHER_PROGRAMS} and form.name != "checkpoint"
    if is_taken and not (is_named or output.chosen):
        raise UsageError(
            f"{path}: {output.option} writes {form.noun}, which is not what {path.suffix} means; name it "
            f"{path.stem}{suffixes[0]} (hmmkit convert writes other tools' formats)"
        )


def _own_format(path: Path) -> Format | None:
    """The format of a file that is a container or `.labels`, which alone keep all that was read into them."""
    start, labels = start_of(path), FORMATS["labels"]
    return labels if re.match(labels.begins, start) else format_of_container(start)


def _would_replace(output: Output, what: str) -> InputError:
    return InputError(
        f"{output.path}: {what}, and the output would replace it; give {output.option} a new name"
    )
