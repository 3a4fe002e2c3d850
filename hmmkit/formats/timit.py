"""TIMIT's `.phn` and `.wrd` files: lines of start, end and label, with times in samples."""

import logging
import os
import re
from contextlib import suppress
from pathlib import Path

from hmmkit.data.audio_paths import AUDIO_SUFFIXES
from hmmkit.data.labels import Labels, Level, Segment, Transcript
from hmmkit.data.text_file import TextFile
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import TICKS
from hmmkit.formats.registry import LEVEL_OF_SUFFIX

log = logging.getLogger(__name__)

RATE = 16_000
_ROW = re.compile(r"(\d{1,15})\s+(\d{1,15})\s+(\S.*)")
_OVERHANG = 0.1  # seconds by which labels may outlast their recording


def parse_timit(file: TextFile) -> Labels:
    """Samples are those of the recording beside the file, or else TIMIT's. Words may overlap."""
    file.check_line_count()
    rows, level = file.rows(_row), LEVEL_OF_SUFFIX[file.suffix]
    rate = _rate(file.path, [time for _, *times in rows for time in times], level)
    segments = (Segment(level, label, start / rate, end / rate) for label, start, end in rows)
    return Labels((Transcript(file.id, tuple(segments)),))


def _row(number: int, line: str) -> tuple[str, int, int]:
    if not (row := _ROW.fullmatch(line)) or int(row[1]) > int(row[2]):
        raise ValueError("expected a start and an end in samples, then the label")
    return " ".join(row[3].split()), int(row[1]), int(row[2])


def _rate(path: Path, times: list[int], level: Level) -> float:
    """The file's units in a second. A corpus that was resampled or converted may have kept its names."""
    last = max(times, default=0)
    if (recording := _recording_beside(path)) is None:
        return TICKS if last > 1e6 and not any(time % 25 for time in times) else RATE
    own, duration = recording
    rate = next((each for each in (own, RATE, TICKS) if last / each <= duration + _OVERHANG), None)
    if rate is None:
        raise InputError(f"{path}: ends at sample {last}, after its recording does; check that they belong")
    if rate != own:
        log.warning("%s: outlasts its recording at %d Hz, so its times count %d a second", path, own, rate)
    elif level == "phone" and own != RATE and abs(last / RATE - duration) < _OVERHANG:
        log.warning("%s: is read at its recording's %d Hz, but would fit it better at %d", path, own, RATE)
    return rate


def _recording_beside(path: Path) -> tuple[float, float] | None:
    """The sample rate and the seconds of the recording with the file's name."""
    from hmmkit.frontend.audio import audio_info

    stem = os.path.splitext(path)[0]
    for suffix in sorted(AUDIO_SUFFIXES):
        for audio in filter(os.path.isfile, (stem + suffix, stem + suffix.upper())):
            with suppress(InputError):
                info = audio_info(Path(audio))
                return info.rate, info.duration
    return None
