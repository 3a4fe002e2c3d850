"""The report on keyword detection: error rates, the DET curve, and errors to listen to."""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

from hmmkit.data.labels import Segment
from hmmkit.evaluation.detection import DetectionScore, Trials
from hmmkit.evaluation.detection_summary import (
    COLUMNS,
    cells,
    figures_by,
    summarise_detection,
    turning_points,
)
from hmmkit.evaluation.figures import interval_text, percent
from hmmkit.evaluation.report.charts import det_curve
from hmmkit.evaluation.report.markup import corpus_folder, document, figure, table, tag
from hmmkit.evaluation.report.utterance_report import recording
from hmmkit.evaluation.score_summary import Summary
from hmmkit.formats.recordings import shifted

_MARGIN = 1.5  # seconds played on each side of a keyword
_GROUPS = 100  # rows of a table


def detection_page(score: DetectionScore, *, reference: str, by: Sequence[str] = (), worst: int) -> str:
    summary = summarise_detection(score)
    false_alarms = [(each, found) for each in score.utterances for found in each.false_alarms]
    false_alarms.sort(key=lambda pair: -(pair[1].confidence or 0))
    misses = [(each, missed) for each in score.utterances for missed in each.misses]
    sections = [
        _figures(summary),
        _trade_off(summary),
        *(_groups(score, column.lower()) for column in by or ["keyword"]),
        _examples("Surest false alarms", "heard", false_alarms, worst),
        _examples("Misses", "said", misses, worst),
    ]
    files = [score.name, reference, *corpus_folder(each.utterance for each in score.utterances)]
    return document("Detection report", score.name, f"{score.name} against {reference}", sections, files)


def _figures(s: Summary) -> Element:
    interval, counts = f"95% interval {interval_text(s['miss_interval'])}", f"{s['misses']} of {s['words']}"
    figures = [figure("Missed", percent(s["miss_rate"]), interval, counts)]
    if s["hours"]:
        interval = f"95% interval {interval_text(s['false_alarms_interval'])}"
        counts = f"{s['false_alarms']} in {s['hours']:.3g} hours"
        figures.append(figure("False alarms an hour", f"{s['false_alarms_per_hour']:.2f}", interval, counts))
    else:
        figures.append(figure("False alarms", str(s["false_alarms"]), "the audio's length is unknown"))
    if s["others"]:
        counts = f"{s['others_rejected']} of {s['others']} utterances with no keyword"
        figures.append(figure("Rejected", percent(100 * s["others_rejected"] / s["others"]), counts))
    return tag("section", figures, class_="figures")


def _trade_off(s: Summary) -> Element:
    heading = tag("h2", "Detection error trade-off (DET)")
    if not (s["det"] and s["words"]):
        remark = "A curve needs keywords in the reference, and detections with confidences."
        return tag("section", heading, tag("p", remark, class_="note"))
    across = "false_alarms_per_hour" if s["hours"] else "false_alarms"
    points = [(point["threshold"], point["miss_rate"], point[across]) for point in s["det"]]
    rows = ([f"{point['threshold']:.4f}", *cells(point)] for point in turning_points(s["det"]))
    remark = "The curve ends at the threshold that was used. For more, run spot with a lower --threshold."
    chart = det_curve(points, "false alarms an hour" if s["hours"] else "false alarms")
    return tag(
        "section", heading, tag("p", remark, class_="note"), chart, table(["threshold", *COLUMNS], rows)
    )


def _groups(score: DetectionScore, column: str) -> Element:
    groups = list(figures_by(score, column).items())
    rows = ([value or "(none)", str(group["words"]), *cells(group)] for value, group in groups[:_GROUPS])
    return tag(
        "section",
        tag("h2", f"Errors by {column}"),
        tag("p", f"The first {_GROUPS} of {len(groups)}.", class_="note") if groups[_GROUPS:] else None,
        tag("div", table([column, "said", *COLUMNS], rows), class_="scroll"),
    )


def _examples(title: str, tier: str, errors: Sequence[tuple[Trials, Segment]], count: int) -> Element | None:
    if not (shown := errors[:count]):
        return None
    remark = tag("p", f"{len(shown)} of {len(errors)}.", class_="note")
    return tag("section", tag("h2", title), remark, (_example(*error, tier) for error in shown))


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
