"""The figures of keyword detection, and their layout. A rate is None if there is nothing to divide by."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from hmmkit.errors import listed
from hmmkit.evaluation.detection import DetectionScore, Trials
from hmmkit.evaluation.figures import Headline, Summary, Table, interval_text, percent, rate, rate_headline
from hmmkit.evaluation.significance import Interval, poisson_interval, wilson_interval
from hmmkit.evaluation.test_set import grouped

_SHOWN_POINTS = 12  # of the DET curve
_COLUMNS = ("misses", "missed", "false alarms", "an hour")


def summarise(score: DetectionScore, by: Sequence[str] = ()) -> Summary:
    """It also has the fields of a WER, over the keywords alone. `by` takes columns, and "keyword"."""
    trials, figures = score.utterances, _figures(score.utterances)
    words, misses, false_alarms = figures["words"], figures["misses"], figures["false_alarms"]
    summary = {
        "hypotheses": score.name,
        "keywords": score.keywords,
        **figures,
        "substitutions": 0,
        "deletions": misses,
        "insertions": false_alarms,
        "wer": rate(misses + false_alarms, words),
        "det": list(_det_curve(trials, words, figures["hours"])),
    }
    for column in by:
        if column == "keyword":
            groups = {word: [each.of_keyword(word) for each in trials] for word in score.keywords}
        else:
            groups = grouped(trials, [each.utterance for each in trials], column)
        summary.setdefault("by", {})[column] = {value: _figures(group) for value, group in groups.items()}
    return summary


def _figures(trials: Sequence[Trials]) -> Summary:
    misses = sum(len(each.misses) for each in trials)
    words = misses + sum(len(each.hits) for each in trials)
    false_alarms = sum(len(each.false_alarms) for each in trials)
    seconds = [each.seconds for each in trials if each.seconds is not None]
    hours = sum(seconds) / 3600 if len(seconds) == len(trials) else None
    others = [each for each in trials if not (each.hits or each.misses)]  # the utterances with no keyword
    return {
        "words": words,
        "misses": misses,
        "miss_rate": rate(misses, words),
        "miss_interval": wilson_interval(misses, words) if words else None,
        "false_alarms": false_alarms,
        "hours": hours,
        "false_alarms_per_hour": false_alarms / hours if hours else None,
        "false_alarms_interval": [end / hours for end in poisson_interval(false_alarms)] if hours else None,
        "others": len(others),
        "others_rejected": sum(not each.false_alarms for each in others),
    }


def _det_curve(trials: Sequence[Trials], words: int, hours: float | None) -> Iterator[Summary]:
    """The errors with each confidence as the threshold, highest first; none if a detection lacks one."""
    found = [(s.confidence, True) for each in trials for s in each.hits]
    found += [(s.confidence, False) for each in trials for s in each.false_alarms]
    if any(confidence is None for confidence, _ in found):
        return
    misses, false_alarms = words, 0
    for threshold, group in groupby(sorted(found, reverse=True), key=lambda pair: pair[0]):
        hits = [hit for _, hit in group]
        misses, false_alarms = misses - hits.count(True), false_alarms + hits.count(False)
        yield {
            "threshold": threshold,
            "misses": misses,
            "false_alarms": false_alarms,
            "miss_rate": rate(misses, words),
            "false_alarms_per_hour": false_alarms / hours if hours else None,
        }


def row_counts(score: DetectionScore) -> tuple[int, int, Interval]:
    """For `result_row`: the misses or, if no keyword is said, the utterances with a false alarm."""
    trials = score.utterances
    errors = sum(len(each.misses) for each in trials)
    if not (total := errors + sum(len(each.hits) for each in trials)):
        errors, total = sum(bool(each.false_alarms) for each in trials), len(trials)
    return errors, total, wilson_interval(errors, total)


def headlines(s: Summary) -> list[Headline]:
    value, remarks = str(s["false_alarms"]), ["the reference does not give the audio's length"]
    if s["hours"]:
        interval = interval_text(s["false_alarms_interval"])
        remarks = [f"{value} in {s['hours']:.3g} hours", f"95% interval {interval}"]
        value = f"{s['false_alarms_per_hour']:.2f} an hour"
    found = [
        rate_headline("Missed", s["misses"], s["words"], s["miss_interval"]),
        Headline("False alarms", value, remarks),
    ]
    if s["others"]:
        remark = f"{s['others_rejected']} of {s['others']} with no keyword"
        found.append(Headline("Rejected", percent(rate(s["others_rejected"], s["others"])), [remark]))
    return found


def group_table(column: str, groups: Mapping[str, Summary]) -> Table:
    rows = [[value or "(none)", str(group["words"]), *_cells(group)] for value, group in groups.items()]
    return Table([column, "said", *_COLUMNS], rows)


def threshold_table(curve: Sequence[Summary]) -> Table:
    """A few thresholds worth choosing: each is the highest for its misses, and no other beats it."""
    best: list[Summary] = []
    for point in curve:
        if best and point["misses"] == best[-1]["misses"]:
            continue
        if best and point["false_alarms"] == best[-1]["false_alarms"]:
            best.pop()
        best.append(point)
    if len(best) > _SHOWN_POINTS:
        best = [best[round(at * (len(best) - 1) / (_SHOWN_POINTS - 1))] for at in range(_SHOWN_POINTS)]
    return Table(["threshold", *_COLUMNS], [[f"{point['threshold']:.4f}", *_cells(point)] for point in best])


def _cells(figures: Summary) -> list[str]:
    """The `_COLUMNS` of a group's figures, or of a point on the DET curve."""
    hourly = figures["false_alarms_per_hour"]
    counts = [str(figures["misses"]), percent(figures["miss_rate"]), str(figures["false_alarms"])]
    return [*counts, "n/a" if hourly is None else f"{hourly:.2f}"]


def summary_text(s: Summary) -> str:
    lines = [f"Keywords        {listed(s['keywords'])}"]
    lines += [f"{each.title:<16}{each.value}  ({'; '.join(each.remarks)})" for each in headlines(s)]
    tables = [*(group_table(*each) for each in s.get("by", {}).items()), threshold_table(s["det"])]
    return "\n\n".join(["\n".join(lines), *(str(table) for table in tables if table.rows)])
