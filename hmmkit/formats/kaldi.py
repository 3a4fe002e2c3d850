"""A corpus as a Kaldi data folder: wav.scp, and perhaps text, segments, utt2spk and spk2gender."""

import io
import logging
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from hmmkit.data.audio_paths import KALDI_FILES, finder_under
from hmmkit.data.cells import parse_number
from hmmkit.data.channels import MAX_CHANNELS
from hmmkit.data.text import read_lines
from hmmkit.data.utterance import Utterance, span_problem
from hmmkit.errors import InputError, listed, refuse
from hmmkit.formats.corpus_export import check_exportable, is_plain_audio, without_spaces
from hmmkit.formats.output_folders import write_folder
from hmmkit.formats.recordings import is_part, needs_channel, recording_duration, recording_names

log = logging.getLogger(__name__)

_SENTENCE_MARK = re.compile("</?s>", re.IGNORECASE)
_NO_WORD = re.compile(r"(?<![A-Za-z0-9_])#0(?![A-Za-z0-9_])|[\x00-\x1f\x7f-\x9f]")  # #0 marks back-off
_NO_FILE_NAME = re.compile(r"\||:\d+$| $")  # a command, or a place in an archive
_SHELL_SYNTAX = re.compile("[;&$`<>]")  # Kaldi's scripts paste paths into commands
_Entries = dict[str, tuple[str, str]]  # key -> its "file:line" and the rest of the line
_Track = tuple[Path, int | None]  # a recording, and the channel to take if it has several


def read_kaldi_folder(folder: Path, encoding: str | None = None) -> list[Utterance]:
    """The utterances of `segments`, or else of `wav.scp`. A command in `wav.scp` is refused, never run."""
    problems: list[str] = []
    scp, texts, segments, speakers, spoken, sexes = (
        _read_entries(folder / name, encoding, problems) for name in KALDI_FILES
    )
    speakers = speakers or {id: (at, name) for name, (at, ids) in spoken.items() for id in ids.split()}
    if not segments and (folder / "segments").exists():
        problems.append(f"{folder / 'segments'}: is empty; fill it, or delete it to use whole recordings")
    recordings = _recordings(scp, folder, problems)
    utterances, used = [], set()
    for name, (origin, rest) in (segments or scp).items():
        try:
            recording, start, end, columns = _segment(rest) if segments else (name, None, None, {})
            if recording not in scp:
                raise ValueError(f"the recording '{recording}' is not in wav.scp; add it there")
        except ValueError as error:
            problems.append(f"{origin}: {error}")
            continue
        used.add(recording)
        if name in speakers:
            columns["speaker"] = speakers[name][1]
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
    if unused := [name for name in scp if name not in used]:
        log.warning("%s: has no line for %s, which wav.scp lists", folder / "segments", listed(unused, 5))
    if speakers and (lacking := [u.id for u in utterances if not u.speaker]):
        log.warning("%s: names no speaker for %s", folder, listed(lacking, 5))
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
    find = finder_under([folder, Path(), *Path(os.path.abspath(folder)).parents[:2]])
    recordings = {}
    for name, (origin, written) in scp.items():
        if written.endswith("|") or written.startswith("|"):
            problems.append(
                f"{origin}: is a command, which hmmkit never runs; give the audio file's path instead "
                "(SPHERE, FLAC and MP3 are read directly)"
            )
        elif written in ("", "-") or re.search(r":\d+$|^(ark|scp)[:,]", written):
            problems.append(f"{origin}: '{name}' has no audio file of its own; give a plain path")
        else:
            recordings[name] = find(written)
    return recordings


def _segment(rest: str) -> tuple[str, float | None, float | None, dict[str, str]]:
    fields = rest.split()
    if len(fields) not in (3, 4):
        raise ValueError("expected four fields: utterance, recording, start and end; and perhaps a channel")
    if fields[3:] and fields[3] not in map(str, range(MAX_CHANNELS)):
        raise ValueError(f"the channel '{fields[3]}' is not a number from 0 to {MAX_CHANNELS - 1}")
    start, end = parse_number(fields[1], "start"), parse_number(fields[2], "end")
    end = None if end == -1 else end  # Kaldi's "to the end"
    if problem := span_problem(start, end):
        raise ValueError(problem)
    return fields[0], start, end, {"channel": str(int(fields[3]) + 1)} if fields[3:] else {}


def write_kaldi(folder: Path, utterances: Sequence[Utterance]) -> None:
    """Write the files that the corpus can fill, so that Kaldi's validate_data_dir.sh accepts them.

    Without speakers, each utterance is its own.
    """
    held = {"text", "speaker", "sex", *["channel"] * any(u.channel for u in utterances)}
    check_exportable(folder, utterances, "a Kaldi folder", held)
    copies = _copies(folder, utterances)
    ids, speakers = _ids_and_speakers(folder, utterances)
    cut = any(map(is_part, utterances))
    recordings = _recording_ids(utterances) if cut else {}
    keys = without_spaces(recordings.values(), folder)
    tables: dict[str, dict[str, str]] = {name: {} for name in KALDI_FILES}
    problems = []
    for u in sorted(utterances, key=lambda u: ids[u.id]):
        assert u.audio is not None
        name, speaker, track = ids[u.id], speakers[u.id], _track(u)
        recording = keys[recordings[track]] if cut else name
        tables["wav.scp"][recording] = os.path.abspath(folder / copies[track] if track in copies else u.audio)
        tables["utt2spk"][name] = speaker
        tables["spk2utt"][speaker] = f"{tables['spk2utt'].get(speaker, '')} {name}".lstrip()
        if cut:
            end = u.end or recording_duration(u.audio)  # Kaldi's own check refuses its -1
            tables["segments"][name] = f"{recording} {u.start or 0.0!r} {end!r}"
            if end <= (u.start or 0):
                problems.append(f"{u.origin or u.id}: Kaldi needs its end, which {u.audio} does not give")
        if u.text is not None:
            tables["text"][name] = text = " ".join(_SENTENCE_MARK.sub(" ", u.text).split())
            if found := _NO_WORD.search(text):
                problems.append(f"{u.origin or u.id}: Kaldi allows no {found[0]!r} in a text; remove it")
        if sex := u.columns.get("sex"):
            tables["spk2gender"][speaker] = {"male": "m", "female": "f"}.get(sex.lower(), sex.lower())
    if tables["text"] and (lacking := [u.id for u in utterances if u.text is None]):
        problems.append(
            f"{folder}: Kaldi wants a text for all utterances or none, and {listed(lacking, 5)} have none; "
            "add theirs, or leave them out with --where text!="
        )
    refuse(problems)
    sexes = tables["spk2gender"]
    if sexes and (lacking := [name for name in tables["spk2utt"] if sexes.get(name) not in ("m", "f")]):
        log.warning(
            "%s: has no spk2gender, which needs the sex m or f for %s too", folder, listed(lacking, 5)
        )
        sexes.clear()
    lines = {
        name: [f"{key} {rest}".rstrip() for key, rest in sorted(rows.items())]
        for name, rows in tables.items()
    }
    lists = ((name, "\n".join([*rows, ""]).encode()) for name, rows in lines.items() if rows)
    write_folder(folder, chain(((name, _mono_wav(*track)) for track, name in copies.items()), lists))
    for stale in (name for name, rows in lines.items() if not rows):
        (folder / stale).unlink(missing_ok=True)


def _ids_and_speakers(folder: Path, utterances: Sequence[Utterance]) -> tuple[dict[str, str], dict[str, str]]:
    """Kaldi's id and speaker for each id. Sorting by the one must sort by the other."""

    def keys(names: Iterable[str]) -> dict[str, str]:
        joined = without_spaces(names, folder / "text")
        return {name: _NO_WORD.sub("_", _SENTENCE_MARK.sub("_", key)) for name, key in joined.items()}

    own, named = keys(u.id for u in utterances), keys(u.speaker for u in utterances if u.speaker)
    speakers = {u.id: named[u.speaker] if u.speaker else own[u.id] for u in utterances}
    # The mark must sort before whatever follows one speaker's name in another's, as in s1 and s1-b.
    for mark in ("", "-", "--", "+", "!"):
        ids = {id: f"{speakers[id]}{mark}{name}" if mark else name for id, name in own.items()}
        order = [speakers[id] for id in sorted(ids, key=ids.__getitem__)]
        if order == sorted(order) and len(set(ids.values())) == len(ids):
            if mark:
                log.info(
                    "%s: each id now starts with its speaker and %s, for Kaldi to sort them", folder, mark
                )
            return ids, speakers
    raise InputError(
        f"{folder}: Kaldi cannot sort these ids by speaker; remove the punctuation from the names"
    )


def _track(utterance: Utterance) -> _Track:
    assert utterance.audio is not None
    return utterance.audio, utterance.channel if needs_channel(utterance) else None


def _recording_ids(utterances: Sequence[Utterance]) -> dict[_Track, str]:
    names = recording_names(utterances)
    return {
        (audio, channel): names[audio] + (f"-{channel}" if channel else "")
        for audio, channel in map(_track, utterances)
    }


def _copies(folder: Path, utterances: Sequence[Utterance]) -> dict[_Track, str]:
    """The file in `folder` for each track that Kaldi could not read in place.

    Unless wav.scp holds a command, Kaldi reads only 16-bit WAV, and of that only the first channel.
    """
    from hmmkit.frontend.audio import audio_rate

    ids, rates = _recording_ids(utterances), {}
    for audio, _ in ids:
        with suppress(InputError):
            rates[audio] = audio_rate(audio)
    if unread := [str(audio) for audio, channel in ids if audio not in rates and not channel]:
        log.warning("%s: lists %s, which cannot be read", folder, listed(unread, 5))
    if len(found := sorted(set(rates.values()))) > 1:
        log.warning("%s: Kaldi wants one rate, and these are at %s Hz", folder, listed(map(str, found)))
    copies, taken = {}, {os.path.realpath(audio) for audio, _ in ids} | _other_recordings(folder)
    for (audio, channel), name in ids.items():
        misread = _is_misread(os.path.abspath(audio), folder)
        if misread and audio not in rates:
            raise InputError(
                f"{audio}: cannot be read, and Kaldi would take its name for a command; rename it"
            )
        if channel or misread or (audio in rates and not is_plain_audio(audio)):
            name = re.sub(r"[^\w/.-]", "_", name)
            while (file := os.path.realpath(folder / f"wav/{name}.wav")) in taken:
                name += "_"
            taken.add(file)
            copies[audio, channel] = f"wav/{name}.wav"
    if copies and _is_misread(os.path.abspath(folder / "wav"), folder):
        raise InputError(f"{folder}: Kaldi cannot open files under this path; name another folder")
    if copies:
        log.info(
            "%s: Kaldi reads only mono 16-bit WAV with a plain name, so %d are copied as that",
            *(folder / "wav", len(copies)),
        )
    return copies


def _other_recordings(folder: Path) -> set[str]:
    """The files in the folder of copies that are not an earlier export's."""
    script = folder / "wav.scp"
    exported = script.read_bytes() if script.is_file() else b""
    files = folder.glob("wav/**/*.wav")
    own = {line.partition(b" ")[2] for line in exported.splitlines()}
    return {os.path.realpath(file) for file in files if os.fsencode(os.path.abspath(file)) not in own}


def _is_misread(path: str, folder: Path) -> bool:
    """Whether Kaldi would take a path for more than a name. A copy could not mend what `folder`'s has too."""
    own = "/".join(set(Path(path).parts) - set(Path(os.path.abspath(folder)).parts))
    return not path.isprintable() or bool(_NO_FILE_NAME.search(path) or _SHELL_SYNTAX.search(own))


def _mono_wav(audio: Path, channel: int | None) -> bytes:
    import soundfile

    from hmmkit.frontend.audio import read_audio

    samples, rate = read_audio(audio, channel=channel)
    content = io.BytesIO()
    soundfile.write(
        content, (samples * 32768).round().clip(-32768, 32767).astype("int16"), rate, format="WAV"
    )
    return content.getvalue()
