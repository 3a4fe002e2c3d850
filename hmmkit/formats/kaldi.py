"""A corpus as a Kaldi data folder: wav.scp, and perhaps text, segments, utt2spk and spk2gender."""

import io
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from hmmkit.data.audio_paths import audio_finder
from hmmkit.data.cells import parse_number
from hmmkit.data.text import read_lines
from hmmkit.data.utterance import Utterance, span_problem
from hmmkit.errors import InputError, refuse
from hmmkit.formats.corpus_export import check_exportable, without_spaces
from hmmkit.formats.output_folders import write_folder
from hmmkit.formats.recordings import is_part, needs_channel, recording_names

log = logging.getLogger(__name__)

_KALDI_FILES = ("wav.scp", "text", "segments", "utt2spk", "spk2utt", "spk2gender")
_Entries = dict[str, tuple[str, str]]  # key -> its "file:line" and the rest of the line


def read_kaldi_folder(folder: Path, encoding: str | None = None) -> list[Utterance]:
    """The utterances of `segments`, or else of `wav.scp`. A command in `wav.scp` is refused, never run."""
    problems: list[str] = []
    scp, texts, segments, speakers, sexes = (
        _read_entries(folder / name, encoding, problems)
        for name in ("wav.scp", "text", "segments", "utt2spk", "spk2gender")
    )
    recordings = _recordings(scp, folder, problems)
    utterances = []
    for name, (origin, rest) in (segments or scp).items():
        try:
            recording, start, end = _segment(rest) if segments else (name, None, None)
            if recording not in scp:
                raise ValueError(f"the recording '{recording}' is not in wav.scp; add it there")
        except ValueError as error:
            problems.append(f"{origin}: {error}")
            continue
        columns = {"speaker": speakers[name][1]} if name in speakers else {}
        if columns.get("speaker") in sexes:
            columns["sex"] = sexes[columns["speaker"]][1]
        text = None
        if name in texts:
            origin, text = texts[name][0], " ".join(texts[name][1].split())
        utterances.append(Utterance(name, recordings.get(recording), text, start, end, columns, origin))
    problems += [
        f"{origin}: '{name}' is not in {'segments' if segments else 'wav.scp'}; add it or delete this line"
        for name, (origin, _) in texts.items()
        if name not in (segments or scp)
    ]
    refuse(problems)
    if not utterances:
        raise InputError(f"{folder / 'wav.scp'}: is empty; add a line of id and path for each recording")
    return utterances


def _read_entries(path: Path, encoding: str | None, problems: list[str]) -> _Entries:
    entries: _Entries = {}
    for number, line in read_lines(path, encoding) if path.exists() else []:
        key, *rest = line.split(maxsplit=1)
        if key in entries:
            problems.append(f"{path}:{number}: duplicate id '{key}', first used at {entries[key][0]}")
        entries.setdefault(key, (f"{path}:{number}", "".join(rest)))
    return entries


def _recordings(scp: _Entries, folder: Path, problems: list[str]) -> dict[str, Path]:
    # Kaldi's paths start from the recipe's folder: the current one, or the one above data/train.
    bases = [folder, Path(), *Path(os.path.abspath(folder)).parents[:2]]
    finders = [audio_finder(base) for base in bases]
    recordings = {}
    for name, (origin, written) in scp.items():
        if written.endswith("|") or written.startswith("|"):
            problems.append(
                f"{origin}: is a command, which hmmkit never runs; give the audio file's path instead "
                "(SPHERE, FLAC and MP3 are read directly)"
            )
        elif written in ("", "-") or re.search(r"\.ark:\d+$", written):
            problems.append(f"{origin}: '{name}' has no audio file of its own; give a plain path")
        else:
            candidates = (find(written) for find in finders)
            recordings[name] = next(filter(os.path.exists, candidates), None) or finders[0](written)
    return recordings


def _segment(rest: str) -> tuple[str, float | None, float | None]:
    fields = rest.split()
    if len(fields) != 3:
        raise ValueError("expected four fields: utterance, recording, start and end")
    start, end = parse_number(fields[1], "start"), parse_number(fields[2], "end")
    end = None if end == -1 else end  # Kaldi's "to the end"
    if problem := span_problem(start, end):
        raise ValueError(problem)
    return fields[0], start, end


def write_kaldi_folder(folder: Path, utterances: Sequence[Utterance]) -> None:
    """Write the files that the corpus can fill, sorted as Kaldi wants. Without speakers, each is its own."""
    held = {"text", "speaker", "sex", *["channel"] * any(u.channel for u in utterances)}
    check_exportable(folder, utterances, "a Kaldi folder", held)
    utterances, channels = _on_mono_files(folder, utterances)
    ids = without_spaces((u.id for u in utterances), folder)
    speakers = without_spaces((u.speaker or u.id for u in utterances), folder)
    cut = any(map(is_part, utterances))
    recordings = recording_names(utterances) if cut else {}
    keys = without_spaces(recordings.values(), folder)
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
    lists = ((name, "\n".join([*rows, ""]).encode()) for name, rows in lines.items() if rows)
    write_folder(folder, chain(((name, _mono_wav(*source)) for name, source in channels.items()), lists))
    for stale in (name for name, rows in lines.items() if not rows):
        (folder / stale).unlink(missing_ok=True)


def _on_mono_files(
    folder: Path, utterances: Sequence[Utterance]
) -> tuple[list[Utterance], dict[str, tuple[Path, int | None]]]:
    """The utterances with a file in `folder` for each channel, and the source of each such file.

    Kaldi reads the first channel of every file, unless wav.scp holds a command.
    """
    picked = {u.id: u for u in utterances if needs_channel(u)}
    names = recording_names(picked.values())
    files = {id: f"wav/{names[u.audio]}-{u.channel}.wav" for id, u in picked.items() if u.audio}
    sources = {files[id]: (u.audio, u.channel) for id, u in picked.items() if u.audio}
    return [replace(u, audio=folder / files[u.id]) if u.id in files else u for u in utterances], sources


def _mono_wav(audio: Path, channel: int | None) -> bytes:
    import soundfile

    from hmmkit.frontend.audio import read_audio

    samples, rate = read_audio(audio, channel=channel)
    content = io.BytesIO()
    soundfile.write(
        content, (samples * 32768).round().clip(-32768, 32767).astype("int16"), rate, format="WAV"
    )
    return content.getvalue()
