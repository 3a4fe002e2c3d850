"""A corpus as a table: a header, then a row for each utterance."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from hmmkit.data.atomic import write_text
from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, audio_finder, default_id, relative_namer
from hmmkit.data.cells import (
    DELIMITERS,
    Row,
    find_header,
    guard,
    join_row,
    parse_number,
    readable,
    split_rows,
    unguard,
    without_footer,
)
from hmmkit.data.channels import foreign_cell
from hmmkit.data.portable_names import id_namer
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import FIELDS, Utterance, duplicate_ids, span_problem
from hmmkit.errors import InputError, refuse

log = logging.getLogger(__name__)

_ALIASES = {
    "audio": ("audio", "path", "file", "wav", "filename", "file_name"),
    "text": ("text", "sentence", "transcript", "transcription"),
}
_RECORDING_SUFFIXES = {*AUDIO_SUFFIXES, *FEATURE_SUFFIXES}
_DESCRIBING = {*_ALIASES["text"], "id", "speaker"}


def is_corpus_header(names: list[str]) -> bool:
    """Whether these lower-case cells name audio, or else text and its id or speaker."""
    has = {column: any(alias in names for alias in aliases) for column, aliases in _ALIASES.items()}
    return has["audio"] or (has["text"] and not {"id", "speaker"}.isdisjoint(names))


def is_table(file: TextFile) -> bool:
    """Whether a file is a corpus table, and neither prose such as "text, audio, video" nor "u7<TAB>file"."""
    lines = file.text[:100_000].split("\n")
    if (header := find_header(lines, is_corpus_header)) is None or file.suffix == ".csv":
        return file.suffix == ".csv"
    at, delimiter = header
    names = {cell.strip(' "').lower() for cell in lines[at].split(delimiter)}
    if names & _DESCRIBING and (delimiter == "\t" or "id" in names or file.suffix == ".tsv"):
        return True
    recordings = (n for n, line in enumerate(lines) if any(map(_is_recording, line.split(delimiter))))
    return next(recordings, 0) > at


def parse_table(file: TextFile) -> list[Utterance]:
    """The rows of a table. All its problems are raised together."""
    lines, path = file.text.split("\n"), file.path
    header = find_header(lines, is_corpus_header)
    if header is None:
        raise InputError(
            f"{path}:1: no header found; a corpus table starts with column names such as audio and text, "
            "with tabs, commas or semicolons between them"
        )
    refuse(
        f"{path}:{number}: names a recording, but the header is on line {header[0] + 1}; "
        "start the table with column names such as audio and text"
        for number, line in enumerate(lines[: header[0]], 1)
        if header[1] in line.strip(DELIMITERS + " ") and any(map(_is_recording, line.split(header[1])))
    )
    rows = split_rows(lines, header[1], str(path), first=header[0])
    number, titles = next(rows)
    names = _column_names(titles, f"{path}:{number}")
    records, problems = [], []
    for number, cells in _without_footer(list(rows), path):
        if cells == titles:
            continue  # tables joined with cat
        if any(cells[len(names) :]):
            problems.append(
                f"{path}:{number}: {len(cells)} cells under a header of {len(names)}; "
                f"put quotes around a cell that holds {header[1]!r}"
            )
            continue
        if len(cells) == 1 and names[0] == "id" and "text" in names and " " in cells[0]:
            problems.append(f"{path}:{number}: the row has no {header[1]!r}; put one after its id")
            continue
        cells += [""] * (len(names) - len(cells))
        records.append((number, {n: unguard(cell) for n, cell in zip(names, cells, strict=False) if n}))

    find_audio = audio_finder(path.parent)
    uses = Counter(record.get("audio") for _, record in records)
    utterances, unnamed = [], []
    for number, record in records:
        try:
            shared, has_id = uses[record.get("audio")] > 1, bool(record.get("id"))
            utterances.append(_utterance(record, f"{path}:{number}", find_audio, shares_audio=shared))
            unnamed.append(not has_id)
        except ValueError as error:
            problems.append(f"{path}:{number}: {error}")
    if "channel" in names:
        utterances = _with_channels(utterances, unnamed)
    refuse(problems + duplicate_ids(utterances))
    if not utterances:
        raise InputError(f"{path}: has a header but no rows; add a row for each utterance")
    return utterances


def write_table(path: Path, utterances: Iterable[Utterance]) -> None:
    """Write the columns that are in use, with commas for `.csv` and else tabs."""
    write_text(path, format_table(path, utterances))


def format_table(path: Path, utterances: Iterable[Utterance]) -> str:
    """The text of a table that is to be stored at `path`."""
    rows = list(utterances)
    names = [name for name in FIELDS if name == "id" or any(getattr(u, name) is not None for u in rows)]
    names += dict.fromkeys(name for utterance in rows for name in utterance.columns)
    relative, stored_id = relative_namer(path), id_namer(path)

    def cell(utterance: Utterance, name: str) -> str:
        if name == "audio" and utterance.audio is not None:
            if (file := relative(utterance.audio)).rstrip() != file or readable(file) != file or "\n" in file:
                raise InputError(f"{path}: a table cannot name the file {file!r}; rename it")
            return f"./{file}" if file[:1].isspace() or file.startswith("~/") else file
        return stored_id(utterance.id) if name == "id" else utterance.value(name) or ""

    table = [names, *([cell(utterance, name) for name in names] for utterance in rows)]
    delimiter = "," if path.suffix.lower() == ".csv" else "\t"
    return "".join(join_row(map(guard, row), delimiter) for row in table)


def _is_recording(cell: str) -> bool:
    return os.path.splitext(cell.strip(' "'))[1].lower() in _RECORDING_SUFFIXES


def _without_footer(rows: list[Row], path: Path) -> Iterator[Row]:
    """Under rows that name recordings, words that name no file are a remark, in any language."""
    if not (rows and any(map(_is_recording, rows[0][1]))):
        return without_footer(rows, str(path))

    def is_remark(cell: str) -> bool:
        return any(map(str.isalpha, cell)) and not (_is_recording(cell) or os.path.exists(path.parent / cell))

    return without_footer(rows, str(path), is_remark)


def _column_names(titles: list[str], place: str) -> list[str]:
    names = [unguard(title).lower() for title in titles]
    refuse(
        f"{place}: the column '{name}' appears {count} times; rename all but one"
        for name, count in Counter(names).items()
        if name and count > 1
    )
    for column, aliases in _ALIASES.items():
        if alias := next((alias for alias in aliases if alias in names), None):
            names[names.index(alias)] = column
    return names


def _with_channels(utterances: list[Utterance], unnamed: list[bool]) -> list[Utterance]:
    """Rows whose default ids are alike get their channel's number too, if the column does name channels."""
    if (foreign := foreign_cell(u.columns["channel"] for u in utterances)) is not None:
        if foreign in ("0", "0.0"):
            _refuse_counting_from_0(utterances)
        if any(u.channel for u in utterances):
            log.warning(
                "%s: channel '%s' is not 1, 2, ..., A, B, left or right, so this column chooses no channels",
                *(next(u.origin for u in utterances if u.columns["channel"] == foreign), foreign),
            )
        return [replace(u, averaged=True) for u in utterances]
    uses = Counter(u.id for u in utterances)
    return [
        replace(u, id=f"{u.id}-{u.channel}") if default and u.channel and uses[u.id] > 1 else u
        for u, default in zip(utterances, unnamed, strict=True)
    ]


def _utterance(
    record: dict[str, str], origin: str, find_audio: Callable[[str], Path], *, shares_audio: bool
) -> Utterance:
    name, audio, text = record.pop("id", ""), record.pop("audio", ""), record.pop("text", None)
    start, end = (parse_number(record.pop(column, ""), column) for column in ("start", "end"))
    if problem := span_problem(start, end):
        raise ValueError(problem)
    if not name and not audio:
        raise ValueError("the row has neither audio nor an id; fill one in or delete the row")
    if not name:
        name = default_id(audio) + (f"_{start:.3f}" if shares_audio and start is not None else "")
    if "\t" in name or "\n" in name:
        raise ValueError(f"the id {name[:40]!r} holds a tab or a line break; check the row's quotes")
    text = None if text is None else " ".join(text.split())
    return Utterance(name, find_audio(audio) if audio else None, text, start, end, record, origin)


def _refuse_counting_from_0(utterances: list[Utterance]) -> None:
    """Two cells for one recording show that the column is meant to choose channels."""
    first: dict[Path | None, str] = {}
    for u in utterances:
        if (cell := u.columns["channel"]) and u.audio and first.setdefault(u.audio, cell) != cell:
            raise InputError(
                f"{u.origin}: its recording has several channels here, but there is no channel 0; "
                "write 1, 2, ..., counting from 1, or A, B, left or right"
            )
