"""One utterance in the report: its words against those heard, its spectrogram, alignments and a player."""

from collections.abc import Iterator, Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from hmmkit.data.labels import Segment
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, counted
from hmmkit.evaluation.figures import text_width
from hmmkit.evaluation.report.charts import LEFT, RIGHT, scale, ticks, wide_chart
from hmmkit.evaluation.report.markup import data_uri, note, tag
from hmmkit.evaluation.report.media import excerpt, png, spectrogram, wav
from hmmkit.evaluation.scoring import ScoredUtterance

MAX_SECONDS, MAX_PAIRS = 30.0, 200  # shown of one utterance
_HEIGHT, _TIER = 130, 22

Tiers = Mapping[str, Sequence[Segment]]  # timed segments, by the title of their row


def utterance_report(scored: ScoredUtterance, tiers: Tiers) -> Element:
    """The utterance's part of the page. Without its audio, that is the words and the reason."""
    utterance = scored.utterance
    facts = [utterance.speaker, f"{counted(scored.errors, 'error')} in {counted(scored.words, 'word')}"]
    heading = tag("h3", utterance.id, " ", tag("small", " · ".join(filter(None, facts))))
    return tag("article", heading, _pairs(scored), recording(utterance, tiers))


def recording(utterance: Utterance, tiers: Tiers) -> list[Element | None]:
    """The spectrogram over the tiers, and a player; or why there is no audio."""
    try:
        samples, rate, cut = excerpt(utterance, MAX_SECONDS)
    except InputError as error:
        return [note(f"No audio: {error}")]
    return [
        _picture(samples, rate, tiers),
        tag("audio", controls="", preload="metadata", src=data_uri("audio/wav", wav(samples, rate))),
        note(f"These are its first {MAX_SECONDS:g} seconds.") if cut else None,
    ]


def _pairs(scored: ScoredUtterance) -> Element:
    """The reference above the hypothesis, word by word."""

    def column(upper: str | None, lower: str | None, kind: str | None) -> Element:
        return tag("div", tag("span", upper or "∅"), " ", tag("span", lower or "∅"), " ", class_=kind)

    columns = [
        column(said, heard, None if said == heard else "wrong") for said, heard in scored.pairs[:MAX_PAIRS]
    ]
    rest = [column("…", "…", None)] if len(scored.pairs) > MAX_PAIRS else []
    return tag("div", column("said", "heard", "key"), columns, rest, class_="pairs")


def _picture(samples: np.ndarray, rate: int, tiers: Tiers) -> Element:
    seconds = len(samples) / rate
    x = scale(0, seconds)
    image = data_uri("image/png", png(spectrogram(samples, rate)))
    box = {"x": LEFT, "y": 1, "width": RIGHT - LEFT, "height": _HEIGHT}
    parts = [tag("image", href=image, preserveAspectRatio="none", **box), tag("rect", class_="frame", **box)]
    for hertz in ticks(1, rate / 2 - 500, 4):
        height = _HEIGHT * (1 - 2 * hertz / rate) + 5
        parts.append(tag("text", f"{hertz / 1000:g} kHz", x=LEFT - 6, y=height, class_="end"))
    top = _HEIGHT + 4
    for title, segments in tiers.items():
        parts += [tag("text", title, x=LEFT - 6, y=top + 15, class_="end"), *_tier(segments, top, seconds)]
        top += _TIER + 2
    for time in ticks(0, seconds * 0.99, 10):
        parts.append(tag("path", d=f"M{x(time):.1f} {top}v4", class_="whisker"))
        parts.append(tag("text", f"{time:g} s", x=x(time), y=top + 16))
    return wide_chart("spectrogram", top + 22, parts)


def _tier(segments: Sequence[Segment], top: int, seconds: float) -> Iterator[Element]:
    x = scale(0, seconds)
    for segment in segments:
        start, end = segment.start or 0.0, min(segment.end or 0.0, seconds)
        if end <= start:
            continue
        left, width = x(start), x(end) - x(start)
        hint = tag("title", f"{segment.label}: {start:.2f} to {end:.2f} s")
        yield tag("rect", hint, x=left, y=top, width=width, height=_TIER, class_=segment.level)
        if (size := min(13.0, (width - 1) / text_width(segment.label))) >= 6:
            style = f"font-size:{size:.1f}px"
            yield tag(
                "text", segment.label, x=left + width / 2, y=top + 11 + size / 3, style=style, class_="in"
            )
