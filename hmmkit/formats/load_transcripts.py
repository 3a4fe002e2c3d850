"""Opens the transcript of one recording: a file beside it, or one named with it."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from hmmkit.data.audio_paths import AUDIO_SUFFIXES, FEATURE_SUFFIXES, TRANSCRIPT_SUFFIXES, default_id
from hmmkit.data.cells import find_header
from hmmkit.data.corpus_table import is_corpus_header
from hmmkit.data.text import read_text
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse
from hmmkit.frontend.audio_files.signatures import holds_audio, is_audio

if TYPE_CHECKING:
    from hmmkit.data.labels import Labels

log = logging.getLogger(__name__)

_RECORDING_SUFFIXES = (*AUDIO_SUFFIXES, *FEATURE_SUFFIXES)
_NAMES_RECORDING = re.compile(rf"(?:{'|'.join(map(re.escape, _RECORDING_SUFFIXES))})\b", re.IGNORECASE)


def read_transcript(recording: Utterance, path: Path, encoding: str | None = None) -> list[Utterance]:
    """The recording with the file's text or, if the file has cues or speakers' tiers, its parts."""
    from hmmkit.formats.label_formats import form_of_text, parse_form
    from hmmkit.formats.other_formats import refuse_other_formats
    from hmmkit.formats.plain_transcript import parse_plain_transcript
    from hmmkit.formats.recordings import parts_of, recording_duration
    from hmmkit.formats.subtitles import parse_subtitles

    text = read_text(path, encoding)
    refuse_other_formats(text, str(path))
    form = form_of_text(text, path)
    said: str | list[Utterance]
    if form == "textgrid":
        from hmmkit.formats.textgrid import parse_textgrid_transcript

        said = parse_textgrid_transcript(text, str(path))
    elif form in ("srt", "vtt"):
        said = parse_subtitles(text, str(path))
    elif form in ("esps", "mlf", "ctm", "stm") or (form == "trn" and _ends_with_id(text, recording.id)):
        said = _words_of(parse_form(form, text, path, recording.id, encoding), recording.id, path)
    else:
        said = parse_plain_transcript(text, path, encoding)
    if isinstance(said, str) or not said:
        return [replace(recording, text=said if isinstance(said, str) else "", origin=f"{path}:1")]
    duration = recording_duration(recording.audio)
    return [  # the last cue often stays on the screen after the sound has ended
        replace(part, end=duration) if (part.start or 0) < duration < (part.end or 0) else part
        for part in parts_of(recording, said)
    ]


def _ends_with_id(text: str, id: str) -> bool:
    """Whether a line ends as in NIST's trn, and not with a remark such as "(laughs)"."""
    return bool(re.search(rf"[(/]{re.escape(id.rpartition('/')[2])}\) *$", text, re.MULTILINE))


def _words_of(labels: "Labels", id: str, path: Path) -> str:
    """The words of the only utterance in a label file, or of the one with this id."""
    from hmmkit.data.label_ids import labels_for
    from hmmkit.formats.plain_transcript import without_pauses

    best = labels_for(labels, [id]).best() if labels.transcripts[1:] else {id: labels.transcripts[0]}
    if id not in best:
        raise InputError(f"{path}: holds labels for several utterances, but none for '{id}'; give it its own")
    return without_pauses(best[id].words)


def paired_transcripts(paths: Sequence[Path], encoding: str | None = None) -> dict[Path, Path]:
    """The transcript that `paths` name for each of their recordings: by name, unless there is one of each."""
    recordings = [path for path in paths if _is_recording(path)]
    texts = [path for path in paths if _is_transcript(path, encoding, with_recordings=bool(recordings))]
    if len(recordings) == len(texts) == 1:
        return {recordings[0]: texts[0]}
    by_name: dict[str, list[Path]] = {}
    for recording in recordings if texts else ():
        by_name.setdefault(default_id(recording.name), []).append(recording)
    pairs: dict[Path, Path] = {}
    problems = []
    for text in texts:
        named = by_name.get(default_id(text.name), [])
        named = [path for path in named if path.parent == text.parent] or named
        if not recordings:
            problems.append(f"{text}: is a transcript; give its recording too, as in {text.stem}.wav {text}")
        elif len(named) != 1:
            problems.append(
                f"{text}: cannot tell which recording it transcribes; give it the name of its recording, "
                "as in talk.wav talk.txt, or list both in a corpus table"
            )
        elif pairs.setdefault(named[0], text) != text:
            problems.append(f"{text}: {named[0]} has the transcript {pairs[named[0]]} already; give one")
    refuse(problems)
    return pairs


def with_transcripts_beside(paths: Sequence[Path], encoding: str | None = None) -> list[Path]:
    """`paths`, and for each recording that they give no transcript, the one of its name in its folder."""

    @cache
    def transcripts_in(folder: Path) -> dict[tuple[str, str], str]:
        try:
            return {(default_id(name), Path(name).suffix.lower()): name for name in os.listdir(folder)}
        except (OSError, ValueError):
            return {}

    paired, added = paired_transcripts(paths, encoding), []
    for recording in (path for path in paths if _is_recording(path) and path not in paired):
        names = (
            transcripts_in(recording.parent).get((default_id(recording.name), s)) for s in TRANSCRIPT_SUFFIXES
        )
        beside = [recording.parent / name for name in names if name]
        beside = [path for path in beside if _is_transcript(path, encoding, with_recordings=True)]
        if beside[1:]:
            log.info("%s: reading %s, not %s; name another to use it", recording, beside[0], beside[1])
        added += beside[:1]
    return [*paths, *added]


def is_table(text: str) -> bool:
    """Whether a text is a corpus table, and not prose with a line such as "text, audio, video"."""
    lines = text[:100_000].split("\n")
    if (header := find_header(lines, is_corpus_header)) is None:
        return False
    at, delimiter = header
    names = {cell.strip(' "').lower() for cell in lines[at].split(delimiter)}
    rows = "\n".join(lines[at + 1 :])
    return "\t" in lines[at].strip() or "id" in names or bool(_NAMES_RECORDING.search(rows))


def _is_recording(path: Path) -> bool:
    return (is_audio(path) or path.suffix.lower() in FEATURE_SUFFIXES) and not os.path.isdir(path)


def _is_transcript(path: Path, encoding: str | None, *, with_recordings: bool) -> bool:
    if path.suffix.lower() not in TRANSCRIPT_SUFFIXES or os.path.isdir(path) or holds_audio(path):
        return False
    if path.suffix.lower() != ".txt":
        return True
    try:
        return with_recordings and not (os.path.isfile(path) and is_table(read_text(path, encoding)))
    except InputError:
        return True  # reading it as a transcript names the fault
