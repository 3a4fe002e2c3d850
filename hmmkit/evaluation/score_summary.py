"""Scores as JSON, as text for people, and as a row of a results table."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hmmkit.data.cells import guard, join_row
from hmmkit.evaluation.figures import interval_text, percent, text_table
from hmmkit.evaluation.scoring import LATTICES, Score, compare
from hmmkit.evaluation.significance import Interval, wilson_interval

Summary = dict[str, Any]


def summarise(
    scores: Sequence[Score], *, by: str | None = None, confusions: bool = False, seed: int = 0
) -> Summary:
    """The first score's figures; a second adds "second" and "comparison". This is `score --json`."""
    summary, *others = (_details(score, by, confusions) for score in scores)
    if others:
        comparison = compare(scores[0], scores[1], seed=seed)
        summary["second"] = others[0]
        summary["comparison"] = {**asdict(comparison), "significant": comparison.significant}
    return summary


def summary_text(summary: Summary, *, level: str = "word") -> str:
    """A summary laid out for a terminal."""
    if "second" not in summary:
        return "\n".join(_system_lines(summary, level))
    lines = []
    for system in (summary, summary["second"]):
        lines += [system["hypotheses"], *(f"  {line}".rstrip() for line in _system_lines(system, level)), ""]
    return "\n".join(lines + _comparison_lines(summary))


def result_row(score: Score, system: str, test: str) -> str:
    """System, test, errors, total, error rate and its interval, between tabs."""
    return counts_row(system, test, score.errors, score.words, score.interval)


def counts_row(system: str, test: str, errors: int, total: int, interval: Interval | None) -> str:
    rates = (100 * errors / total if total else None, *(interval or (None, None)))
    numbers = [str(errors), str(total), *("" if r is None else f"{r:.2f}" for r in rates)]
    return join_row([guard(system), guard(test), *numbers]).removesuffix("\n")


def _figures(score: Score) -> Summary:
    sentences = len(score.utterances)
    figures = {
        "words": score.words,
        "correct": score.words - score.substitutions - score.deletions,
        "substitutions": score.substitutions,
        "deletions": score.deletions,
        "insertions": score.insertions,
        "errors": score.errors,
        "wer": score.wer,
        "wer_interval": score.interval,
        "sentences": sentences,
        "sentence_errors": score.sentence_errors,
        "ser": 100 * score.sentence_errors / sentences,
        "ser_interval": wilson_interval(score.sentence_errors, sentences),
        "missing": sum(not scored.hypotheses for scored in score.utterances),
    }
    if score.nbest > 1:
        rate = 100 * score.oracle_errors / score.words if score.words else None
        figures |= {} if score.source == LATTICES else {"nbest": score.nbest}
        figures |= {"oracle_errors": score.oracle_errors, "oracle_wer": rate}
    return figures


def _details(score: Score, by: str | None, confusions: bool) -> Summary:
    details = {"hypotheses": score.name, **_figures(score)}
    if by is not None:
        column = by.lower()
        details["by"] = {column: {value: _figures(group) for value, group in score.by(column).items()}}
    if confusions:
        details["confusions"] = [
            {"reference": said, "hypothesis": heard, "count": count}
            for (said, heard), count in score.confusions
        ]
    return details


def _system_lines(s: Summary, level: str) -> list[str]:
    def rate(title: str, value: float | None, errors: int, total: int, remark: str) -> str:
        return f"{title:<15}{percent(value):>7}  ({errors} of {total}; {remark})"

    interval, sentence_interval = (
        f"95% interval {interval_text(s[key])}" for key in ("wer_interval", "ser_interval")
    )
    lines = [
        rate(f"{level.capitalize()} error", s["wer"], s["errors"], s["words"], interval),
        " " * 24 + ", ".join(f"{kind} {s[kind]}" for kind in ("substitutions", "deletions", "insertions")),
        rate("Sentence error", s["ser"], s["sentence_errors"], s["sentences"], sentence_interval),
    ]
    if "oracle_wer" in s:
        best = f"the best of {s['nbest']} hypotheses" if "nbest" in s else "the best of the lattices' paths"
        lines.append(rate("Oracle error", s["oracle_wer"], s["oracle_errors"], s["words"], best))
    for column, groups in s.get("by", {}).items():
        counts = ("sentences", "words", "substitutions", "deletions", "insertions")
        rows = [[column, "sentences", f"{level}s", "sub", "del", "ins", "error", "95% interval"]]
        rows += [
            [
                value or "(none)",
                *(str(g[key]) for key in counts),
                percent(g["wer"]),
                interval_text(g["wer_interval"]),
            ]
            for value, g in groups.items()
        ]
        lines += ["", *text_table(rows, left=1)]
    if s.get("confusions"):
        rows = [["reference", "hypothesis", "count"]]
        rows += [
            [c["reference"] or "(inserted)", c["hypothesis"] or "(deleted)", str(c["count"])]
            for c in s["confusions"]
        ]
        lines += ["", *text_table(rows, left=2)]
    return lines


def _comparison_lines(summary: Summary) -> list[str]:
    c, first, second = summary["comparison"], summary["hypotheses"], summary["second"]["hypotheses"]
    test = "McNemar's test" if c["test"] == "mcnemar" else "paired bootstrap"
    better = second if summary["second"]["errors"] < summary["errors"] else first
    verdict = f"{better} is better" if c["significant"] else "The difference is not significant"
    difference = "n/a" if c["difference"] is None else f"{c['difference']:+.2f}"
    return [
        f"Second less first: {difference} points (95% interval {interval_text(c['interval'])})",
        f"Sentences wrong in the first only: {c['only_first_wrong']}, in the second only: "
        f"{c['only_second_wrong']} (McNemar p = {c['mcnemar_p']:.2g})",
        f"{verdict} at the 5% level ({test}, p = {c['p_value']:.2g}).",
    ]
