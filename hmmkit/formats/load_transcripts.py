"""Opens the transcript of one recording: a file beside it, or one named with it."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from hmmkit.data.audio_paths import FEATURE_SUFFIXES, default_id
from hmmkit.data.corpus_table import is_table
from hmmkit.data.label_ids import labels_for
from hmmkit.data.text_file import TextFile
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, refuse
from hmmkit.formats.load_text import format_of_text, labels_in
from hmmkit.formats.recordings import parts_of, recording_duration, without_pauses
from hmmkit.formats.registry import TRANSCRIPT_SUFFIXES, Format
from hmmkit.frontend.audio_files.signatures import holds_audio, is_audio

log = logging.getLogger(__name__)


def read_transcript(recording: Utterance, path: Path, encoding: str | None = None) -> list[Utterance]:
    """The recording with the file's text or, if the file has cues or speakers' tiers, its parts."""
    file = TextFile.read(path, encoding, recording.id)
    form = format_of_text(file)
    parse_turns = form.function("parse_{}_turns")
    said: str | list[Utterance] = parse_turns(file) if parse_turns else _words_in(file, form)
    if isinstance(said, str) or not said:
        return [replace(recording, text=said if isinstance(said, str) else "", origin=f"{path}:1")]
    duration = recording_duration(recording.audio)
    return [  # the last cue often stays on the screen after the sound has ended
        replace(part, end=duration) if (part.start or 0) < duration < (part.end or 0) else part
        for part in parts_of(recording, said)
    ]


def _words_in(file: TextFile, form: Format) -> str:
    """The words of the file's only utterance, or of the one with its id."""
    labels = labels_in(file, form)
    if labels.transcripts[1:]:
        transcript = labels_for(labels, [file.id]).best().get(file.id)
    else:
        transcript = next(iter(labels.transcripts), None)
    if transcript is None:
        raise InputError(f"{file.path}: holds no labels for '{file.id}'; give it a transcript of its own")
    return without_pauses(transcript.words) if "times" in form.holds else " ".join(transcript.words)


def paired_transcripts(paths: Sequence[Path], encoding: str | None = None) -> dict[Path, Path]:
    """The transcript that `paths` name for each of their recordings: by name, unless there is one of each."""
    recordings = [path for path in paths if is_recording(path)]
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
    for recording in (path for path in paths if is_recording(path) and path not in paired):
        names = (
            transcripts_in(recording.parent).get((default_id(recording.name), s)) for s in TRANSCRIPT_SUFFIXES
        )
        beside = [recording.parent / name for name in names if name]
        beside = [path for path in beside if _is_transcript(path, encoding, with_recordings=True)]
        if beside[1:]:
            log.info("%s: reading %s, not %s; name another to use it", recording, beside[0], beside[1])
        added += beside[:1]
    return [*paths, *added]


def is_recording(path: Path) -> bool:
    """Whether a path is meant as one utterance's audio or features."""
    return (is_audio(path) or path.suffix.lower() in FEATURE_SUFFIXES) and not os.path.isdir(path)


def _is_transcript(path: Path, encoding: str | None, *, with_recordings: bool) -> bool:
    if path.suffix.lower() not in TRANSCRIPT_SUFFIXES or os.path.isdir(path) or holds_audio(path):
        return False
    if path.suffix.lower() != ".txt":
        return True
    try:
        return with_recordings and not (os.path.isfile(path) and is_table(TextFile.read(path, encoding)))
    except InputError:
        return True  # reading it as a transcript names the fault
