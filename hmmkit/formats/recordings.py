"""Labels on the clock of their recording, for formats that describe audio files and not utterances."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from hmmkit.data.cells import readable
from hmmkit.data.labels import Labels, Mismatch, Segment, Transcript
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.language.silence import SILENCE_IN_WORD_LABELS


class PlacedUtterance(NamedTuple):
    """An utterance within its recording. The times of its segments count from the recording's start."""

    utterance: str
    start: float
    end: float
    segments: tuple[Segment, ...]
    speaker: str | None = None
    channel: str = "1"  # as CTM writes it
    mismatches: tuple[Mismatch, ...] = ()


@dataclass
class RecordingLabels:
    """The labels of one audio file.

    `cut` if its utterances are parts or channels of it. If not, it has one, whose id is its name.
    """

    name: str
    audio: Path | None
    cut: bool
    parts: list[PlacedUtterance] = field(default_factory=list)


def is_part(utterance: Utterance) -> bool:
    return utterance.start is not None or utterance.end is not None


def needs_channel(utterance: Utterance) -> bool:
    """Whether its audio file holds more than its channel."""
    from hmmkit.frontend.audio import audio_info

    if utterance.channel == 1 and utterance.audio is not None:
        with suppress(InputError):
            return audio_info(utterance.audio).channels > 1
    return utterance.channel is not None and utterance.channel > 1


def parts_of(recording: Utterance, turns: Iterable[Utterance]) -> list[Utterance]:
    """Cues or intervals as utterances of a recording, with the ids that a table's rows would get."""
    uses: Counter[str] = Counter()
    parts = []
    for turn in turns:
        uses[name := f"{recording.id}_{turn.start or 0:.3f}"] += 1
        name += f"_{uses[name]}" if uses[name] > 1 else ""
        parts.append(
            replace(turn, id=name, audio=recording.audio, columns={**recording.columns, **turn.columns})
        )
    return parts


def recording_duration(audio: Path | None) -> float:
    """Its seconds, or 0 if it cannot be read."""
    from hmmkit.frontend.audio import audio_info

    with suppress(InputError):
        return audio_info(audio).duration if audio else 0.0
    return 0.0


def recording_names(utterances: Iterable[Utterance], taken: Iterable[str] = ()) -> dict[Path, str]:
    """A distinct name for each audio file: its path below the folder that all share, less its extension."""
    files = {u.audio: os.path.abspath(u.audio) for u in utterances if u.audio is not None}
    root = os.path.commonpath([os.path.dirname(file) for file in files.values()]) if files else ""
    used = set(taken)
    names: dict[str, str] = {}
    for file in dict.fromkeys(files.values()):
        name = Path(os.path.relpath(file, root)).with_suffix("").as_posix()
        while name in used:
            name += "_"
        used.add(names.setdefault(file, name))
    return {audio: names[file] for audio, file in files.items()}


def recordings_of(labels: Labels, utterances: Sequence[Utterance] = ()) -> list[RecordingLabels]:
    """The best transcripts by recording. One that `utterances` does not place is a recording by itself."""
    best = labels.best()
    known = {utterance.id: utterance for utterance in utterances if utterance.id in best}
    channels = Counter(audio for audio, _ in {(u.audio, u.channel) for u in utterances})
    cut = {
        name: u
        for name, u in known.items()
        if u.audio is not None and (is_part(u) or channels[u.audio] > 1 or needs_channel(u))
    }
    names = recording_names(cut.values(), taken=best.keys() - cut.keys())
    recordings: dict[str, RecordingLabels] = {}
    for name, transcript in best.items():
        utterance = known.get(name) or Utterance(name)
        key = names[utterance.audio] if name in cut and utterance.audio else name
        recording = recordings.setdefault(key, RecordingLabels(key, utterance.audio, name in cut))
        recording.parts.append(
            placed(transcript, utterance if name in cut else replace(utterance, start=None))
        )
    for recording in recordings.values():
        recording.parts.sort(key=lambda part: part.start)
    return list(recordings.values())


def placed(transcript: Transcript, utterance: Utterance) -> PlacedUtterance:
    """The transcript on the clock of the utterance's recording."""
    start = utterance.start or 0.0
    segments = shifted(transcript.segments, start)
    end = max([utterance.end or start, *(segment.end or 0.0 for segment in segments)])
    letter = utterance.columns.get("channel", "").upper()
    channel = letter if utterance.channel and letter in ("A", "B") else str(utterance.channel or 1)
    mismatches = tuple(
        replace(each, start=round(each.start + start, 7), end=round(each.end + start, 7))
        for each in transcript.mismatches
    )
    speaker = utterance.speaker and readable(utterance.speaker)
    return PlacedUtterance(transcript.utterance, start, end, segments, speaker, channel, mismatches)


def without_pauses(labels: Iterable[str]) -> str:
    """The words of these labels on one line, less the labels for silence."""
    return " ".join(
        word for label in labels for word in label.split() if word.lower() not in SILENCE_IN_WORD_LABELS
    )


def transcript_of_turns(name: str, turns: Iterable[Utterance]) -> Transcript:
    """A whole recording's transcript, with a label for each cue or interval."""
    return Transcript(name, tuple(Segment("word", turn.text or "", turn.start, turn.end) for turn in turns))


def transcript_of(part: PlacedUtterance) -> Transcript:
    """The part on its own clock again."""
    return Transcript(part.utterance, shifted(part.segments, -part.start))


def shifted(segments: Iterable[Segment], seconds: float) -> tuple[Segment, ...]:
    def moved(time: float | None) -> float | None:
        return None if time is None else max(min(time, 0.0), round(time + seconds, 7))

    return tuple(replace(segment, start=moved(segment.start), end=moved(segment.end)) for segment in segments)
