"""Features that were made elsewhere, or are wanted elsewhere: HTK's files and NumPy's."""

import io
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hmmkit.data.archive import Item, frames_or_failure
from hmmkit.data.atomic import atomic_path
from hmmkit.data.audio_paths import FEATURE_SUFFIXES
from hmmkit.data.corpus_table import format_table
from hmmkit.data.features import Features, features_in_memory
from hmmkit.data.portable_names import id_namer
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed, refuse
from hmmkit.failures import Failure, FailureKind
from hmmkit.formats.htk.features import Parameters, as_kind, format_parameters, read_header, read_parameters
from hmmkit.frontend.audio import END_TOLERANCE
from hmmkit.frontend.audio_files.signatures import holds_audio
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.schema import MAX_DIMENSION
from hmmkit.frontend.settings import FrontEnd
from hmmkit.progress import with_bar

log = logging.getLogger(__name__)

_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_KALDI_MATRIX = re.compile(rb"(?:[^\0\s]+ )?\0B(?:[FD][MV]|CM[23]?) ")


def holds_features(path: Path) -> bool:
    """Whether a file is HTK's or NumPy's features. Its name decides only if its content cannot."""
    try:
        if path.is_file():
            if header := read_header(path):
                return header.kind != "WAVEFORM"
            start = _start(path)
            if start.startswith(_NPY) or _KALDI_MATRIX.match(start):
                return True
    except (OSError, ValueError):
        pass  # reading it names the fault
    return path.suffix.lower() in (*FEATURE_SUFFIXES, ".npz", ".ark") and not holds_audio(path)


def _start(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(256)


def _other_features(path: Path, start: bytes) -> str:
    """What is wrong with a file that is neither HTK's nor NumPy's."""
    if _KALDI_MATRIX.match(start) or path.suffix.lower() == ".ark":
        return "is a Kaldi archive, which hmmkit does not read; give the audio, or .npz"
    floats = path.stat().st_size / 4 - 1
    if floats and floats in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")):
        return "holds Sphinx's features, which state no dimension; give the audio, or .npy"
    if holds_audio(path):
        return "is audio, but other utterances have features; give only one kind"
    return "is truncated or not an HTK feature file: its header does not fit its size"


def read_external(
    utterances: Sequence[Utterance], name: str, *, like: FrontEnd | None = None, shift: float | None = None
) -> Features:
    """The frames in each utterance's file, in memory. A file that cannot be read is that one's failure."""
    front_end, items = stream_external(utterances, name, like=like, shift=shift)
    return features_in_memory(utterances, (frames for _, frames in items), front_end.to_dict(), name=name)


def stream_external(
    utterances: Sequence[Utterance], name: str, *, like: FrontEnd | None = None, shift: float | None = None
) -> tuple[FrontEnd, Iterator[Item]]:
    """The front end of the first file that can be read, and each utterance's frames.

    HTK's statics gain the deltas and mean removal of `like`. `shift` is for NumPy's files, which state none.
    """
    shift = shift or (like.frame_shift if like else 0.01)
    target = like and htk_kind(like)
    spans = tuple(delta.span for delta in like.deltas) if like else ()
    if like and any(delta.method != "regression" for delta in like.deltas):
        target = None

    def read() -> Iterator[Parameters | Failure]:
        with ExitStack() as stack:
            archives: dict[Path, Any] = {}
            for utterance in with_bar(utterances, "reading features"):
                try:
                    found = _read(utterance, archives, stack)
                    found = found._replace(frame_shift=found.frame_shift or shift)
                    found = _part(found, utterance)
                    yield as_kind(found, target, spans) if target else found
                except InputError as error:
                    yield Failure(_failure_kind(utterance), str(error))
                except OSError as error:
                    yield Failure(
                        _failure_kind(utterance), f"{utterance.audio}: cannot be read: {error.strerror}"
                    )

    reasons = []
    for first in read():
        if not isinstance(first, Failure):
            break
        reasons.append(first.message)
    else:
        raise InputError(*reasons[:20] or [f"{name}: holds no features"])
    model = first

    def items() -> Iterator[Item]:
        for utterance, found in zip(utterances, read(), strict=True):
            if not isinstance(found, Failure) and _form(found) != _form(model):
                raise InputError(
                    f"{utterance.origin}: '{utterance.id}' has {_form(found)}, but the first has "
                    f"{_form(model)}; make all the features the same way, with a row for each frame"
                )
            yield utterance, found if isinstance(found, Failure) else found.frames

    return FrontEnd.external(model.frames.shape[1], model.frame_shift or shift, model.kind), items()


def all_or_refused(items: Iterable[Item]) -> Iterator[np.ndarray]:
    """Each item's frames, and at the end a refusal of all that have none."""
    problems = []
    for utterance, item in items:
        frames, failure = frames_or_failure(item)
        if failure:
            problems.append(failure.message if failure is item else f"{utterance.audio}: {failure}")
        yield frames
    refuse(problems)


def _failure_kind(utterance: Utterance) -> FailureKind:
    return FailureKind.CORRUPT_AUDIO if os.path.exists(utterance.audio or "") else FailureKind.MISSING_AUDIO


def _form(found: Parameters) -> str:
    return (
        f"{found.frames.shape[1]} values{f' of {found.kind}' * bool(found.kind)} each {found.frame_shift:g} s"
    )


def _read(utterance: Utterance, archives: dict[Path, Any], stack: ExitStack) -> Parameters:
    path = utterance.audio
    if path is None or not path.is_file():
        raise InputError(f"{path}: no such file" if path else "it has no file")
    start = _ZIP if path in archives else _start(path)
    suffix = ".npy" if start.startswith(_NPY) else ".npz" if start.startswith(_ZIP) else path.suffix.lower()
    if path not in archives and read_header(path):
        return read_parameters(path)
    if suffix not in (".npy", ".npz"):
        raise InputError(f"{path}: {_other_features(path, start)}")
    from hmmkit.formats import numpy_arrays

    if suffix == ".npy":
        return Parameters(numpy_arrays.read_npy(path))
    if path not in archives:
        stack.close()
        archives.clear()
        archives[path] = stack.enter_context(numpy_arrays.open_npz(path))
    names = archives[path].filelist
    name = names[0].filename.removesuffix(".npy") if len(names) == 1 else utterance.id
    return Parameters(numpy_arrays.read_member(archives[path], name))


def _part(found: Parameters, utterance: Utterance) -> Parameters:
    """The frames from the utterance's start to its end, or those that its script file named."""
    from hmmkit.formats.corpus_export import FRAMES_COLUMN

    shift, count = found.frame_shift or 1.0, len(found.frames)
    start, end = (
        round(min(t / shift, 2**53)) for t in (utterance.start or 0, utterance.end or count * shift)
    )
    first, dash, last = utterance.columns.get(FRAMES_COLUMN, "").partition("-")
    if dash and first.isdecimal() and last.isdecimal() and len(first + last) < 30:
        start, end = int(first), int(last) + 1
        if end > count:
            raise InputError(f"{utterance.origin}: asks for frame {last}, but {utterance.audio} has {count}")
    if count and start >= count:
        raise InputError(f"{utterance.origin}: starts after the end of {utterance.audio}")
    if count and not dash and (end - count) * shift > END_TOLERANCE:
        raise InputError(
            f"{utterance.origin}: ends at {utterance.end:g} s, but {utterance.audio} has only "
            f"{count * shift:g} s; correct start and end, which are in seconds"
        )
    return found._replace(frames=found.frames[start:end])


def write_feature_file(
    path: Path, features: Features, form: str, *, compress: bool = False, splice: int = 0
) -> None:
    """Write the only utterance as "htk" or "npy"."""
    content = _formatter(features, form, compress, splice)(features.frames(_with_frames(features)[0]))
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_feature_folder(
    folder: Path, features: Features, form: str, *, compress: bool = False, splice: int = 0
) -> None:
    """Write a file for each utterance, and corpus.tsv with all the columns. HTK also gets files.scp."""
    from hmmkit.formats.corpus_export import FRAMES_COLUMN
    from hmmkit.formats.htk.scp import format_script
    from hmmkit.formats.output_folders import file_names, write_folder

    chosen, formatted = _with_frames(features), _formatter(features, form, compress, splice)
    stored_id = id_namer(folder / "corpus.tsv")
    ids = [stored_id(features.utterances[index].id) for index in chosen]
    # In HTK's script file, = would part two names. No id holds a tab, and file_names replaces one.
    stems = list(file_names(id.replace("=", "\t") if form == "htk" else id for id in ids).values())
    rows = []
    for index, id, stem in zip(chosen, ids, stems, strict=True):
        utterance = replace(features.utterances[index], id=id)
        columns = {name: cell for name, cell in utterance.columns.items() if name != FRAMES_COLUMN}
        file = folder / f"{stem}.{form}"
        rows.append(replace(utterance, audio=file, start=None, end=None, columns=columns))

    def files() -> Iterator[tuple[str, bytes]]:
        for index, stem in zip(with_bar(chosen, "writing features"), stems, strict=True):
            yield f"{stem}.{form}", formatted(features.frames(index))
        yield "corpus.tsv", format_table(folder / "corpus.tsv", rows).encode()
        if form == "htk":
            yield "files.scp", format_script(folder / "files.scp", rows).encode()

    write_folder(folder, files())


def write_feature_npz(path: Path, features: Features) -> None:
    """Write an array for each utterance, under its id."""
    from hmmkit.formats.numpy_arrays import write_npz

    if any(utterance.text or utterance.columns for utterance in features.utterances):
        log.info("%s: npz has no place for text and other columns, which --to npy keeps in a table", path)
    stored_id = id_namer(path)
    write_npz(
        path, ((stored_id(features.utterances[i].id), features.frames(i)) for i in _with_frames(features))
    )


def _with_frames(features: Features) -> list[int]:
    if features.failures:
        if len(features.failures) == len(features):
            raise InputError(*dict.fromkeys(map(str, features.failures.values())))
        log.warning("%s: no frames, and so no file, for %s", features.name, listed(features.failures))
    return np.flatnonzero(features.lengths).tolist()


def _formatter(features: Features, form: str, compress: bool, splice: int) -> Callable[[np.ndarray], bytes]:
    from hmmkit.model.projection import spliced

    if form == "npy":
        return _format_npy
    front_end = FrontEnd.from_dict(features.front_end, origin=features.name)
    kind = "USER" if splice else htk_kind(front_end) or "USER"
    if (width := front_end.dimension * (2 * splice + 1)) > MAX_DIMENSION:
        raise InputError(f"--splice {splice} gives {width} values a frame; the limit is {MAX_DIMENSION}")
    return lambda frames: format_parameters(
        spliced(frames, splice), front_end.frame_shift, kind, compress=compress
    )


def _format_npy(frames: np.ndarray) -> bytes:
    np.save(buffer := io.BytesIO(), frames)
    return buffer.getvalue()
