"""Labels as JSON, for other programs: utterances, their words, and the words' phones."""

import json
import math
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hmmkit.data.audio_paths import TRANSCRIPT_SUFFIXES, relative_namer
from hmmkit.data.labels import Labels, Segment
from hmmkit.data.utterance import Utterance
from hmmkit.formats.recordings import placed

VERSION = 1


def format_json(path: Path, labels: Labels, utterances: Sequence[Utterance] = ()) -> str:
    """The text to store at `path`. Times count from the start of the recording."""
    known = {utterance.id: utterance for utterance in utterances}
    name_of = relative_namer(path) if path.suffix else lambda audio: audio.absolute().as_posix()
    entries = []
    for name, transcript in labels.best().items():
        utterance = known.get(name) or Utterance(name)
        part, audio = placed(transcript, utterance), utterance.audio
        words, phones = ([s for s in part.segments if s.level == level] for level in ("word", "phone"))
        entry = {
            "id": name,
            "audio": name_of(audio) if audio and audio.suffix.lower() not in TRANSCRIPT_SUFFIXES else None,
            "speaker": utterance.speaker,
            "channel": utterance.channel,
            "start": utterance.start,
            "end": utterance.end,
            "words": _words(words, phones),
            **({"phones": list(map(_phone, phones))} if phones and not words else {}),
            "mismatches": [
                {"kind": each.kind, "start": each.start, "end": each.end, "text": each.text}
                for each in part.mismatches
            ],
        }
        entries.append(entry)
    return json.dumps({"version": VERSION, "utterances": entries}, indent=1, ensure_ascii=False) + "\n"


def _words(words: Sequence[Segment], phones: Sequence[Segment]) -> list[dict[str, Any]]:
    """Each word with the phones whose middle lies in it."""
    timed = sorted((p for p in phones if p.start is not None and p.end is not None), key=_middle)
    middles = list(map(_middle, timed))
    return [
        {
            "word": word.label,
            "written": word.written or word.label,
            "start": word.start,
            "end": word.end,
            "confidence": _rounded(word.confidence),
            "phones": [
                _phone(phone)
                for phone in timed[
                    bisect_left(middles, word.start or 0) : bisect_left(middles, word.end or 0)
                ]
                if phone.start != phone.end  # a tee model that was skipped
            ],
        }
        for word in words
    ]


def _phone(phone: Segment) -> dict[str, Any]:
    return {"phone": phone.label, "start": phone.start, "end": phone.end}


def _middle(segment: Segment) -> float:
    return ((segment.start or 0) + (segment.end or 0)) / 2


def _rounded(value: float | None) -> float | None:
    return round(float(value), 4) if value is not None and math.isfinite(value) else None
