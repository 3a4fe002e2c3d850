"""A picture of an alignment: its words and phones over the recording's spectrogram."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Segment, Transcript
from hmmkit.errors import InputError, UsageError, listed
from hmmkit.evaluation.figures import text_width
from hmmkit.evaluation.plot import literal, new_figure, save_figure
from hmmkit.evaluation.report.media import spectrogram
from hmmkit.formats.load_labels import load_timed_labels
from hmmkit.frontend.audio import audio_info, read_audio, resample

_SECONDS, _MAX_SECONDS = 5.0, 60.0  # shown by default, and at most
_MAX_RATE = 16000
_WIDTH = 11.0  # inches
_TIERS = {"word": ("#cfe3f5", 12.0), "phone": ("#fbe3c5", 9.0)}  # a colour and the largest font size
_LEAST_FONT = 4.0


def plot_alignment(
    labels: Path,
    audio: Path,
    output: Path,
    *,
    start: float = 0.0,
    end: float | None = None,
    title: str = "",
    encoding: str | None = None,
) -> None:
    """Draw the part from `start` to `end` seconds. A label that has no room gets no text."""
    if end is not None and not start < end <= start + _MAX_SECONDS:
        raise UsageError(f"--end must be after --start, by at most {_MAX_SECONDS:g} s")
    figure = new_figure(output, _WIDTH, 3.6)
    transcript, duration = _transcript(labels, audio, encoding), audio_info(audio).duration
    if start >= duration:
        raise InputError(f"{audio}: lasts {duration:.2f} s, so --start {start:g} is past its end")
    end = min(duration, start + _SECONDS if end is None else end)
    tiers = {level: own for level in _TIERS if (own := [s for s in transcript.level(level) if s.end])}
    if not tiers:
        raise InputError(f"{labels}: has no words or phones with times; make them with align")
    samples, rate = read_audio(audio, start=start, end=end)
    samples, rate = resample(samples, rate, min(rate, _MAX_RATE)), min(rate, _MAX_RATE)
    if not len(samples):
        raise UsageError("there is no audio between --start and --end")

    *rows, picture = figure.subplots(len(tiers) + 1, sharex=True, height_ratios=[1] * len(tiers) + [7])
    extent = (start, end, 0, rate / 2000)
    picture.imshow(spectrogram(samples, rate), cmap="Greys", vmin=0, vmax=1, aspect="auto", extent=extent)
    picture.set(xlabel="seconds", ylabel="kHz", xlim=(start, end))
    for row, (level, segments) in zip(rows, tiers.items(), strict=True):
        _draw_tier(row, level, segments, start, end)
    edges = {time for s in next(iter(tiers.values())) for time in (s.start or 0, s.end or 0)}
    picture.vlines([time for time in edges if start < time < end], 0, rate / 2000, color="#0072b2", lw=0.8)
    rows[0].set_title(literal(title))
    save_figure(figure, output)


def _transcript(labels: Path, audio: Path, encoding: str | None) -> Transcript:
    """The only one, or that which has the recording's name."""
    found = load_timed_labels(labels, encoding)
    best = found.best()
    if len(best) == 1:
        return next(iter(best.values()))
    name = audio.with_suffix("").as_posix()
    if (own := labels_for(found, [name]).best().get(name)) is None:
        raise InputError(
            f"{labels}: has no utterance '{audio.stem}', but {listed(best, 3) or 'no other either'}; "
            "give the labels of one whole recording"
        )
    return own


def _draw_tier(row: Any, level: str, segments: Sequence[Segment], start: float, end: float) -> None:
    colour, largest = _TIERS[level]
    row.set(yticks=[0.5], yticklabels=[f"{level}s"], ylim=(0, 1))
    row.tick_params(length=0)
    row.spines[:].set_visible(False)
    for segment in segments:
        left, right = max(segment.start or 0.0, start), min(segment.end or 0.0, end)
        if left >= right:
            continue
        row.axvspan(left, right, facecolor=colour, edgecolor="#555555", linewidth=0.6)
        room = 0.9 * 72 * _WIDTH * (right - left) / (end - start)  # in points
        if (size := min(largest, room / text_width(segment.label))) >= _LEAST_FONT:
            row.text((left + right) / 2, 0.47, literal(segment.label), ha="center", va="center", size=size)
