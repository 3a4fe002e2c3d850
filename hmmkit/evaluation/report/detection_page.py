"""The report on keyword detection: error rates, the DET curve, and errors to listen to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from hmmkit.data.labels import Segment
from hmmkit.evaluation.detection import DetectionScore, Trials
from hmmkit.evaluation.detection_summary import group_table, headlines, summarise, threshold_table
from hmmkit.evaluation.figures import Summary
from hmmkit.evaluation.report.charts import det_curve
from hmmkit.evaluation.report.markup import group_section, headline_section, note, section, table, tag
from hmmkit.evaluation.report.utterance_report import recording
from hmmkit.formats.recordings import shifted

_MARGIN = 1.5  # seconds played on each side of a keyword


def detection_sections(score: DetectionScore, by: Sequence[str], worst: int) -> Iterator[Element]:
    summary = summarise(score, by or ["keyword"])
    yield headline_section(headlines(summary))
    yield section("Detection error trade-off (DET)", _trade_off(summary))
    yield from (group_section(group_table(*each)) for each in summary["by"].items())
    false_alarms = [(each, found, "heard") for each in score.utterances for found in each.false_alarms]
    false_alarms.sort(key=lambda error: -(error[1].confidence or 0))
    misses = [(each, missed, "said") for each in score.utterances for missed in each.misses]
    for title, errors in (("Surest false alarms", false_alarms), ("Misses", misses)):
        if shown := errors[:worst]:
            yield section(title, note(f"{len(shown)} of {len(errors)}."), (_example(*each) for each in shown))


def _trade_off(s: Summary) -> list[Element]:
    if not (s["det"] and s["words"]):
        return [note("A curve needs keywords in the reference, and detections with confidences.")]
    across = "false_alarms_per_hour" if s["hours"] else "false_alarms"
    points = [(point["threshold"], point["miss_rate"], point[across]) for point in s["det"]]
    return [
        note("The curve ends at the threshold that was used. For more, run spot with a lower --threshold."),
        det_curve(points, "false alarms an hour" if s["hours"] else "false alarms"),
        table(threshold_table(s["det"])),
    ]


def _example(trials: Trials, keyword: Segment, tier: str) -> Element:
    """The audio around the keyword, or the whole utterance if it has no times."""
    utterance, facts, tiers = trials.utterance, [keyword.label], {}
    if keyword.start is not None and keyword.end is not None:
        facts.append(f"at {keyword.start:.2f} s")
        start, offset = max(0.0, keyword.start - _MARGIN), utterance.start or 0.0
        end = min(keyword.end + _MARGIN, trials.seconds or keyword.end)
        utterance = replace(utterance, start=offset + start, end=offset + end)
        tiers[tier] = shifted([keyword], -start)
    if keyword.confidence is not None:
        facts.append(f"confidence {keyword.confidence:.2f}")
    heading = tag("h3", utterance.id, " ", tag("small", " · ".join(facts)))
    return tag("article", heading, recording(utterance, tiers))
