"""Label files that divide one recording among cues or speakers, for `convert` and `score`."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import read_text
from hmmkit.data.utterance import Utterance
from hmmkit.formats.label_formats import form_of_name, form_of_text, stem_of
from hmmkit.formats.recordings import PlacedUtterance, parts_of, shifted, transcript_of
from hmmkit.formats.subtitles import parse_subtitles

_SUBTITLES = ("srt", "vtt")
_PART_ID = re.compile(r"(.*)_(\d+\.\d{3})(?:_\d+)?")


def load_turns(path: Path, to: str, encoding: str | None = None) -> tuple[Labels, list[Utterance]] | None:
    """The labels of each cue or speaker, and the utterances that place them, if the format `to` needs those.

    The label file stands for the recording, which is not known.
    """
    by_turn = to in (*_SUBTITLES, "json")
    if not (by_turn or to == "textgrid") or form_of_name(path) not in (*_SUBTITLES, "textgrid"):
        return None
    if not os.path.isfile(path):
        return None
    text, name = read_text(path, encoding), stem_of(path.name)
    if (form := form_of_text(text, path)) == "textgrid" and by_turn:
        from hmmkit.formats.textgrid import parse_textgrid_parts

        parts = parse_textgrid_parts(text, str(path), name)
    elif form in _SUBTITLES and not text.startswith("#"):
        parts = list(map(_placed, parts_of(Utterance(name), parse_subtitles(text, str(path)))))
        if not (by_turn or any(p.speaker for p in parts) or any(a.end > b.start for a, b in pairwise(parts))):
            return None
    else:
        return None
    utterances = [
        Utterance(
            p.utterance, path, None, p.start, p.end, {"speaker": p.speaker} if p.speaker else {}, str(path)
        )
        for p in parts
    ]
    return (Labels(tuple(map(transcript_of, parts))), utterances) if parts else None


def _placed(cue: Utterance) -> PlacedUtterance:
    start, end = cue.start or 0.0, cue.end or 0.0
    return PlacedUtterance(cue.id, start, end, (Segment("word", cue.text or "", start, end),), cue.speaker)


def of_one_recording(labels: Labels, name: str, files: Iterable[str | Path]) -> Labels:
    """Hypotheses under the id of the only reference, if they are of its recording.

    They are if their ids name its cues or intervals, or if they are of one recording and one of the `files`
    is subtitles, which hold no id.
    """
    best = labels.best()
    found = [match for match in map(_PART_ID.fullmatch, best) if match]
    recordings = {match[1] for match in found} if len(found) == len(best) else set(best)
    if name in best or len(recordings) != 1:
        return labels
    subtitled = any(form_of_name(file) in _SUBTITLES for file in files)
    if not subtitled and not f"/{min(recordings)}".endswith(f"/{name}"):
        return labels
    starts = {match[0]: float(match[2]) for match in found}
    segments = [s for id, t in best.items() for s in shifted(t.segments, starts.get(id, 0.0))]
    return replace(labels, transcripts=(Transcript(name, tuple(segments)),))
