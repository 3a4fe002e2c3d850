"""The check of a command's outputs, before any work: it must be able to write them, and lose nothing."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.atomic import check_writable, is_stream
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, HEADERLESS_SUFFIXES, KALDI_FILES
from hmmkit.data.replaced_files import check_inputs, identity, replacing
from hmmkit.errors import InputError, Problems, UsageError
from hmmkit.frontend.audio_files.signatures import holds_audio


class Kind(NamedTuple):
    noun: str
    suffixes: tuple[str, ...]  # the first is the usual one
    begins: Callable[[bytes], object] | None = None  # whether such a file starts so, if it has a mark


def _container(noun: str, suffix: str, kind: str) -> Kind:
    def begins(start: bytes) -> bool:
        from hmmkit.data.container import claimed_kind

        return claimed_kind(start) == kind

    return Kind(noun, (suffix,), begins)


_CONTAINERS = {
    "hmm": _container("a model", ".hmm", "model"),
    "feats": _container("a feature archive", ".feats", "features"),
    "codebook": _container("a codebook", ".codebook", "codebook"),
    "prior": _container("a prior", ".prior", "prior"),
    "stats": _container("statistics", ".stats", "statistics"),
    "checkpoint": _container("a checkpoint", ".ckpt", "checkpoint"),
}
_TEXT = (".txt", ".gz")
_LANGUAGE_MODEL = re.compile(rb"\s*\\data\\|hmmkit |\x1f\x8b")
KINDS = {
    **_CONTAINERS,
    "labels": Kind("labels", (".labels",), re.compile(rb"#hmmkit-labels ").match),
    "text": Kind("hypotheses", (".txt",), re.compile(rb".*\t").match),
    "arpa": Kind("an n-gram", (".arpa", ".lm", *_TEXT), _LANGUAGE_MODEL.match),
    "bigram": Kind("hmmkit's own grammar", (".lm", *_TEXT), _LANGUAGE_MODEL.match),
    "lexicon": Kind("a lexicon", (".dic", ".lex", ".dict", ".dct", ".tsv", *_TEXT)),
    "lines": Kind("plain text", (*_TEXT, ".tsv")),
    "table": Kind("a table with tabs", (".tsv", *_TEXT)),
    "html": Kind("a web page", (".html", ".htm")),
    "picture": Kind("a picture", (".png", ".svg", ".pdf")),
}
_OTHER_PROGRAMS = {".xlsx", ".xls", ".ods", ".docx", ".doc", ".odt", ".xml", ".yaml", ".yml", ".zip", ".tar"}
_OTHER_PROGRAMS |= {".bz2", ".xz", ".ark", ".fst", ".onnx", ".pt", ".pkl", ".h5", ".mat", ".gram", ".jsgf"}
# What is written into a folder, and how the corpus.tsv that hmmkit puts there names its files.
_FOLDERS = {
    "kaldi": (KALDI_FILES, None),
    "htk": (("**/*.htk", "corpus.tsv", "files.scp"), rb"\.(htk|npy)\b"),
    "npy": (("**/*.npy", "corpus.tsv"), rb"\.(htk|npy)\b"),
    "lattices": (("**/*.lat",), None),
    "synth": (("audio/*/*.wav", "corpus.tsv"), rb"\taudio/s\d+/s\d+_\d+_\d+\.wav\t"),
}


class Output(NamedTuple):
    """A file or folder that a command is going to write."""

    option: str
    path: Path
    form: str  # one of KINDS, of convert's formats, or of the folders above
    lossless: bool = False  # whether it keeps all that an input of its own kind holds, and so may replace it
    chosen: bool = False  # whether an option chose the form, so that the extension need not name it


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
        yield problems


def _replaced_by(output: Output) -> list[Path]:
    """Check one output. The files that it may write over, and that may therefore not be read."""
    path, form = output.path, output.form
    if _is_folder(output):
        return _in_folder(path, form)
    _check_file(output)
    if output.lossless and form in KINDS and _is_of_kind(_start_of(path), KINDS[form]):
        return []
    if form == "mmf":
        return [path, *(Path(f"{path}.{part}") for part in ("list", "dict", "hvite.cfg", "vq", "hcopy.cfg"))]
    if form == "sphinx":
        return [path.with_suffix(".fileids"), path.with_suffix(".transcription")]
    if form not in KINDS and _has_file_each(form):
        from hmmkit.formats.label_formats import folder_for

        return [path, *folder_for(path).glob(f"**/*{path.suffix}")]
    return [path]


def _is_folder(output: Output) -> bool:
    path, form = output.path, output.form
    if form in ("htk", "npy") or (output.chosen and _has_file_each(form)):
        return path.is_dir() or not (path.suffix or is_stream(path))
    return form in _FOLDERS


def _has_file_each(form: str) -> bool:
    from hmmkit.formats.label_formats import FORMS

    return form in FORMS and FORMS[form].file_each


def _in_folder(folder: Path, form: str) -> list[Path]:
    from hmmkit.formats.label_formats import FORMS
    from hmmkit.formats.output_folders import check_folder

    if form != "synth" or folder.exists():  # synth makes the folders above it too
        check_folder(folder)
    patterns, own_table = _FOLDERS.get(form) or ((f"**/*{FORMS[form].suffixes[0]}",), None)
    if own_table and (start := _start_of(table := folder / "corpus.tsv")) and not re.search(own_table, start):
        raise InputError(
            f"{table}: lists another corpus, and the output would replace it; name another folder"
        )
    return [path for pattern in patterns for path in folder.glob(pattern)]


def _check_file(output: Output) -> None:
    """What is there counts even if it is no input: a name forgotten after -o puts an input in its place."""
    path, kind = output.path, KINDS.get(output.form)
    check_writable(path)
    if is_stream(path):
        return
    suffix, start = path.suffix.lower(), _start_of(path)
    found = next(
        (each for each in (*_CONTAINERS.values(), KINDS["labels"]) if _is_of_kind(start, each)), None
    )
    if start and (suffix in (*AUDIO_SUFFIXES, *HEADERLESS_SUFFIXES) or holds_audio(path)):
        raise _would_replace(output, "is a recording")
    if found not in (None, kind) and suffix in found.suffixes and not output.chosen:
        raise _would_replace(output, f"is {found.noun}")
    if kind is None or (suffix in kind.suffixes and suffix not in _TEXT):
        return
    if start and not found and kind.begins and not kind.begins(start):
        raise _would_replace(output, f"exists and is not {kind.noun}")
    if suffix not in kind.suffixes and not output.chosen and _names_a_format(suffix, output.form):
        raise UsageError(
            f"{path}: {output.option} writes {kind.noun}, which is not what {path.suffix} means; name it "
            f"{path.stem}{kind.suffixes[0]} (hmmkit convert writes other tools' formats)"
        )


def _would_replace(output: Output, what: str) -> InputError:
    return InputError(
        f"{output.path}: {what}, and the output would replace it; give {output.option} a new name"
    )


def _names_a_format(suffix: str, form: str) -> bool:
    from hmmkit.formats.conversion import FORMATS

    groups = [kind.suffixes for kind in KINDS.values()] + [each.suffixes for each in FORMATS.values()]
    known = {each.lower() for group in groups for each in group}
    return form != "checkpoint" and suffix in {*known, *AUDIO_SUFFIXES, *_OTHER_PROGRAMS}


def _is_of_kind(start: bytes, kind: Kind) -> bool:
    return bool(start and kind.begins and kind.begins(start))


def _start_of(path: Path) -> bytes:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return b""
    with open(path, "rb") as file:
        return file.read(1024)
