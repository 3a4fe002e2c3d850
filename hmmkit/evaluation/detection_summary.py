"""A detection score as JSON, as text for people, and as a row of a results table."""

from hmmkit.errors import listed
from hmmkit.evaluation.detection import DetectionScore
from hmmkit.evaluation.figures import interval_text, percent, text_table
from hmmkit.evaluation.score_summary import Summary, counts_row
from hmmkit.evaluation.significance import wilson_interval

_SHOWN_POINTS = 12  # of the DET curve


def summarise_detection(score: DetectionScore, *, by: str | None = None) -> Summary:
    """This is `score --json` for detections. It also has the fields of a WER, over the keywords alone."""
    errors = score.misses + score.false_alarms
    summary = {
        "hypotheses": score.name,
        "keywords": list(score.keywords),
        **_figures(score),
        "substitutions": 0,
        "deletions": score.misses,
        "insertions": score.false_alarms,
        "wer": 100 * errors / score.words if score.words else None,
        "det": [
            point._asdict()
            | {
                "miss_rate": 100 * point.misses / score.words if score.words else None,
                "false_alarms_per_hour": score.per_hour(point.false_alarms),
            }
            for point in score.det_curve
        ],
    }
    if by is not None:
        column = by.lower()
        summary["by"] = {column: figures_by(score, column)}
    return summary


def figures_by(score: DetectionScore, column: str) -> dict[str, Summary]:
    """The figures for each value of a column or, for "keyword", for each keyword."""
    if column == "keyword":
        return {word: _figures(score.of_keyword(word)) for word in score.keywords}
    return {value: _figures(group) for value, group in score.by(column).items()}


def detection_text(s: Summary) -> str:
    """A summary laid out for a terminal."""
    misses = f"{s['misses']} of {s['words']}; 95% interval {interval_text(s['miss_interval'])}"
    lines = [
        f"Keywords        {listed(s['keywords'])}",
        f"Missed          {percent(s['miss_rate'])}  ({misses})",
    ]
    if s["hours"]:
        counts = f"{s['false_alarms']} in {s['hours']:.3g} hours"
        interval = f"95% interval {interval_text(s['false_alarms_interval'])}"
        lines.append(f"False alarms    {s['false_alarms_per_hour']:.2f} an hour  ({counts}; {interval})")
    else:
        lines.append(f"False alarms    {s['false_alarms']}  (the reference does not give the audio's length)")
    if s["others"]:
        share = percent(100 * s["others_rejected"] / s["others"])
        lines.append(f"Rejected        {share}  ({s['others_rejected']} of {s['others']} with no keyword)")
    for column, values in s.get("by", {}).items():
        rows = [[value or "(none)", str(group["words"]), *cells(group)] for value, group in values.items()]
        lines += ["", *text_table([[column, "said", *COLUMNS], *rows], left=1)]
    if points := turning_points(s["det"]):
        rows = [[f"{point['threshold']:.4f}", *cells(point)] for point in points]
        lines += ["", *text_table([["threshold", *COLUMNS], *rows], left=1)]
    return "\n".join(lines)


COLUMNS = ("misses", "missed", "false alarms", "an hour")


def cells(figures: Summary) -> list[str]:
    """The `COLUMNS` of a group's figures, or of a point on the DET curve."""
    hourly = figures["false_alarms_per_hour"]
    counts = [str(figures["misses"]), percent(figures["miss_rate"]), str(figures["false_alarms"])]
    return [*counts, "n/a" if hourly is None else f"{hourly:.2f}"]


def turning_points(curve: list[Summary]) -> list[Summary]:
    """A few thresholds worth choosing: each is the highest for its misses, and no other beats it."""
    best: list[Summary] = []
    for point in curve:
        if best and point["misses"] == best[-1]["misses"]:
            continue
        if best and point["false_alarms"] == best[-1]["false_alarms"]:
            best.pop()
        best.append(point)
    if len(best) <= _SHOWN_POINTS:
        return best
    return [best[round(at * (len(best) - 1) / (_SHOWN_POINTS - 1))] for at in range(_SHOWN_POINTS)]


def detection_row(score: DetectionScore, system: str, test: str) -> str:
    """As `result_row`, for the misses or, if no keyword is said, for the utterances with a false alarm."""
    rejected, others = score.rejections
    errors, total = (score.misses, score.words) if score.words else (others - rejected, others)
    return counts_row(system, test, errors, total, wilson_interval(errors, total))


def _figures(score: DetectionScore) -> Summary:
    rejected, others = score.rejections
    return {
        "words": score.words,
        "misses": score.misses,
        "miss_rate": score.miss_rate,
        "miss_interval": score.miss_interval,
        "false_alarms": score.false_alarms,
        "hours": score.hours,
        "false_alarms_per_hour": score.per_hour(score.false_alarms),
        "false_alarms_interval": score.false_alarm_interval,
        "others": others,
        "others_rejected": rejected,
    }
