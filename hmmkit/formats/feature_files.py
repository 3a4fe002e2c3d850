"""Features that were made elsewhere, or are wanted elsewhere: HTK's files and NumPy's."""

import io
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hmmkit.data.archive import NO_FRAMES, NOT_FINITE, Item, checked_items
from hmmkit.data.atomic import atomic_path
from hmmkit.data.corpus_table import format_table
from hmmkit.data.features import Features
from hmmkit.data.portable_names import id_namer
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed, refuse
from hmmkit.failures import Failure, FailureKind
from hmmkit.formats.corpus_export import FRAMES_COLUMN
from hmmkit.formats.htk.features import Parameters, as_kind, format_parameters, read_parameters
from hmmkit.formats.htk.scp import format_script
from hmmkit.formats.numpy_arrays import open_npz, read_member, read_npy, write_npz
from hmmkit.formats.output_folders import file_names, write_folder
from hmmkit.frontend.audio import END_TOLERANCE
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import MAX_DIMENSION, FrontEnd
from hmmkit.model.projection import spliced
from hmmkit.progress import with_bar

log = logging.getLogger(__name__)


def stream_external(
    utterances: Sequence[Utterance], name: str, *, like: FrontEnd | None = None, shift: float | None = None
) -> tuple[FrontEnd, Iterator[Item]]:
    """The front end of the first file that can be read, and each utterance's frames or its failure.

    HTK's statics gain the deltas and mean removal of `like`. `shift` is for NumPy's files, which state none.
    """
    shift = shift or (like.frame_shift if like else 0.01)
    spans = like.regression_spans if like else None
    target = htk_kind(like) if like and spans is not None else None
    archive = lru_cache(1)(open_npz)

    def read(utterance: Utterance) -> Parameters | Failure:
        if not os.path.isfile(path := utterance.audio or Path()):
            reason = f"{path}: no such file" if utterance.audio else "it has no file"
            return Failure(FailureKind.MISSING_AUDIO, reason)
        try:
            if path.suffix.lower() == ".npz":
                found = Parameters(read_member(archive(path), utterance.id), shift)
            elif path.suffix.lower() == ".npy":
                found = Parameters(read_npy(path), shift)
            else:
                found = read_parameters(path)
            found = _part(found, utterance)
        except InputError as error:
            return Failure(FailureKind.CORRUPT_AUDIO, str(error))
        except OSError as error:
            return Failure(FailureKind.CORRUPT_AUDIO, f"{path}: cannot be read: {error.strerror}")
        return as_kind(found, target, spans or ()) if target else found

    first = next((found for found in map(read, utterances) if not isinstance(found, Failure)), None)
    if first is None:
        raise InputError(*[str(read(each)) for each in utterances[:20]] or [f"{name}: holds no features"])

    def items() -> Iterator[Item]:
        for utterance in with_bar(utterances, "reading features"):
            if not isinstance(found := read(utterance), Failure) and _form(found) != _form(first):
                raise InputError(
                    f"{utterance.origin}: '{utterance.id}' has {_form(found)}, but the first has "
                    f"{_form(first)}; make all the features the same way, with a row for each frame"
                )
            yield utterance, found if isinstance(found, Failure) else found.frames

    return FrontEnd.external(first.frames.shape[1], first.frame_shift, first.kind), items()


def all_or_refused(items: Iterable[Item]) -> Iterator[np.ndarray]:
    """Each item's frames, and at the end a refusal of all that have none."""
    problems = []
    for utterance, frames, failure in checked_items(items):
        if failure:
            names_no_file = failure in (NO_FRAMES, NOT_FINITE)
            problems.append(f"{utterance.audio}: {failure}" if names_no_file else failure.message)
        yield frames
    refuse(problems)


def _form(found: Parameters) -> str:
    return (
        f"{found.frames.shape[1]} values{f' of {found.kind}' * bool(found.kind)} each {found.frame_shift:g} s"
    )


def _part(found: Parameters, utterance: Utterance) -> Parameters:
    """The frames from the utterance's start to its end, or those that its script file named."""
    shift, count = found.frame_shift, len(found.frames)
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
