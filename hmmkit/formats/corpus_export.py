"""A corpus as a Kaldi data folder, as Sphinx's two lists, or as HTK's script file."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from hmmkit.data.atomic import check_writable, write_text
from hmmkit.data.corpus_lists import FRAMES_COLUMN, SPHINX_FRAME_RATE, format_script
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.file_names import write_folder
from hmmkit.formats.recordings import is_part, recording_names

log = logging.getLogger(__name__)

_KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk", "spk2utt", "spk2gender")


def write_kaldi_folder(folder: Path, utterances: Sequence[Utterance]) -> None:
    """Write the files that the corpus can fill, sorted as Kaldi wants. Without speakers, each is its own."""
    _check(folder, utterances, "a Kaldi folder", {"text", "speaker", "sex"})
    ids = _without_spaces((u.id for u in utterances), folder)
    speakers = _without_spaces((u.speaker or u.id for u in utterances), folder)
    cut = any(map(is_part, utterances))
    recordings = recording_names(utterances) if cut else {}
    keys = _without_spaces(recordings.values(), folder)
    tables: dict[str, dict[str, str]] = {name: {} for name in _KALDI_FILES}
    for u in sorted(utterances, key=lambda u: ids[u.id]):
        assert u.audio is not None
        name, speaker = ids[u.id], speakers[u.speaker or u.id]
        recording = keys[recordings[u.audio]] if cut else name
        tables["wav.scp"][recording] = os.path.abspath(u.audio)
        tables["utt2spk"][name] = speaker
        tables["spk2utt"][speaker] = f"{tables['spk2utt'].get(speaker, '')} {name}".lstrip()
        if cut:
            tables["segments"][name] = f"{recording} {u.start or 0.0!r} {u.end or -1!r}"
        if u.text is not None:
            tables["text"][name] = u.text
        if sex := u.columns.get("sex"):
            tables["spk2gender"][speaker] = {"male": "m", "female": "f"}.get(sex.lower(), sex)
    if list(tables["utt2spk"].values()) != sorted(tables["utt2spk"].values()):
        log.warning("%s: Kaldi's scripts want each id to start with its speaker, and these do not", folder)
    lines = {
        name: [f"{key} {rest}".rstrip() for key, rest in sorted(rows.items())]
        for name, rows in tables.items()
    }
    write_folder(folder, ((name, "\n".join([*rows, ""]).encode()) for name, rows in lines.items() if rows))
    for stale in (name for name, rows in lines.items() if not rows):
        (folder / stale).unlink(missing_ok=True)


def write_sphinx_lists(path: Path, utterances: Sequence[Utterance]) -> None:
    """Write NAME.fileids and NAME.transcription. Paths start from ../wav if all are there, else from here."""
    fileids, transcription = path.with_suffix(".fileids"), path.with_suffix(".transcription")
    check_writable(fileids)
    check_writable(transcription)
    _check(fileids, utterances, "Sphinx's lists", {"text"})
    files = [Path(os.path.abspath(u.audio or "")) for u in utterances]
    here = Path(os.path.abspath(path)).parent
    root = wav if (wav := here.parent / "wav") and all(file.is_relative_to(wav) for file in files) else here
    ids = _without_spaces((u.id for u in utterances), fileids)
    entries, texts = [], []
    for utterance, file in zip(utterances, files, strict=True):
        entry = Path(os.path.relpath(file.with_suffix(""), root)).as_posix()
        name = entry.rpartition("/")[2]
        if is_part(utterance) or name != utterance.id.rpartition("/")[2]:
            name, end = ids[utterance.id], utterance.end
            last = -1 if end is None else round(end * SPHINX_FRAME_RATE)
            entry += f" {round((utterance.start or 0) * SPHINX_FRAME_RATE)} {last} {name}"
        entries.append(f"{entry}\n")
        texts.append(" ".join(["<s>", *utterance.words, "</s>", f"({name})\n"]))
    write_text(fileids, "".join(entries))
    write_text(transcription, "".join(texts))


def write_script(path: Path, utterances: Sequence[Utterance]) -> None:
    """Write HTK's list of files."""
    if parts := [u.id for u in utterances if is_part(u)]:
        raise InputError(
            f"{path}: a script file cannot hold the start and end of {listed(parts, 5)}; "
            "featurize the table, then convert its features --to htk"
        )
    _check(path, utterances, "a script file", {FRAMES_COLUMN})
    write_text(path, format_script(utterances))


def _check(output: Path, utterances: Sequence[Utterance], form: str, held: Collection[str]) -> None:
    if silent := [u.id for u in utterances if u.audio is None]:
        raise InputError(f"{output}: {form} must name audio, and {listed(silent, 5)} have none")
    columns = {name: None for u in utterances for name in (*u.columns, *["text"] * bool(u.text))}
    if FRAMES_COLUMN in columns and FRAMES_COLUMN not in held:
        raise InputError(f"{output}: {form} cannot name frames of a feature file; write a .tsv or .scp")
    if lost := [name for name in columns if name not in held]:
        log.warning("%s: no place in %s for the columns %s", output, form, listed(lost))


def _without_spaces(names: Iterable[str], output: Path) -> Mapping[str, str]:
    joined = {name: "_".join(name.split()) for name in names}
    refuse(
        f"{output}: ids cannot hold spaces, and with _ for them several are '{name}'; rename one"
        for name, count in Counter(joined.values()).items()
        if count > 1
    )
    if changed := [name for name in joined if joined[name] != name]:
        log.warning("%s: spaces became _ in %s", output, listed(changed, 3))
    return joined
