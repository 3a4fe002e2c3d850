"""The figures of word errors, and their layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hmmkit.evaluation.figures import Headline, Summary, Table, interval_text, percent, rate, rate_headline
from hmmkit.evaluation.scoring import LATTICES, Score
from hmmkit.evaluation.significance import compare_errors, wilson_interval
from hmmkit.evaluation.test_set import grouped

KINDS = ("substitutions", "deletions", "insertions")


def summarise(
    scores: Sequence[Score], by: Sequence[str] = (), *, confusions: bool = False, seed: int = 0
) -> Summary:
    """The first score's figures. A second, of the same utterances, adds "second" and "comparison"."""
    summary, *others = (_details(score, by, confusions) for score in scores)
    if not others:
        return summary
    first, second = ([scored.errors for scored in score.utterances] for score in scores)
    comparison = compare_errors(first, second, [scored.words for scored in scores[0].utterances], seed=seed)
    return summary | {"second": others[0], "comparison": comparison._asdict()}


def _details(score: Score, by: Sequence[str], confusions: bool) -> Summary:
    details = {"hypotheses": score.name, **_figures(score)}
    for column in by:
        groups = grouped(score.utterances, [scored.utterance for scored in score.utterances], column)
        details.setdefault("by", {})[column] = {
            value: _figures(replace(score, utterances=group)) for value, group in groups.items()
        }
    if confusions:
        details["confusions"] = [
            {"reference": said, "hypothesis": heard, "count": count}
            for (said, heard), count in score.confusions
        ]
    return details


def _figures(score: Score) -> Summary:
    sentences, wrong = len(score.utterances), sum(scored.errors > 0 for scored in score.utterances)
    figures: Summary = {
        "words": score.words,
        "correct": score.words - score.substitutions - score.deletions,
        "substitutions": score.substitutions,
        "deletions": score.deletions,
        "insertions": score.insertions,
        "errors": score.errors,
        "wer": score.wer,
        "wer_interval": score.interval,
        "sentences": sentences,
        "sentence_errors": wrong,
        "ser": rate(wrong, sentences),
        "ser_interval": wilson_interval(wrong, sentences),
        "missing": sum(not scored.hypotheses for scored in score.utterances),
    }
    if (nbest := max(scored.hypotheses for scored in score.utterances)) > 1:
        oracle = sum(scored.oracle_errors for scored in score.utterances)
        figures |= {} if score.source == LATTICES else {"nbest": nbest}
        figures |= {"oracle_errors": oracle, "oracle_wer": rate(oracle, score.words)}
    return figures


def headlines(s: Summary, level: str = "word") -> list[Headline]:
    found = [
        rate_headline(f"{level.capitalize()} error", s["errors"], s["words"], s["wer_interval"]),
        rate_headline("Sentence error", s["sentence_errors"], s["sentences"], s["ser_interval"]),
    ]
    if "oracle_wer" in s:
        among = f"{s['nbest']} hypotheses" if "nbest" in s else "the lattices' paths"
        remarks = f"{s['oracle_errors']} of {s['words']}", f"the best of {among}"
        found.append(Headline("Oracle error", percent(s["oracle_wer"]), remarks))
    return found


def group_table(column: str, groups: Mapping[str, Summary], level: str = "word") -> Table:
    def row(value: str, group: Summary) -> list[str]:
        counts = (str(group[key]) for key in ("sentences", "words", *KINDS))
        return [value or "(none)", *counts, percent(group["wer"]), interval_text(group["wer_interval"])]

    header = [column, "sentences", f"{level}s", "sub", "del", "ins", "error", "95% interval"]
    return Table(header, [row(*each) for each in groups.items()])


def summary_text(summary: Summary, level: str) -> str:
    if "second" not in summary:
        return _system_text(summary, level)
    lines = []
    for system in (summary, summary["second"]):
        indented = (f"  {line}".rstrip() for line in _system_text(system, level).split("\n"))
        lines += [system["hypotheses"], *indented, ""]
    return "\n".join(lines + _comparison_lines(summary))


def _system_text(s: Summary, level: str) -> str:
    lines = [f"{each.title:<15}{each.value:>7}  ({'; '.join(each.remarks)})" for each in headlines(s, level)]
    lines.insert(1, " " * 24 + ", ".join(f"{kind} {s[kind]}" for kind in KINDS))
    tables = [group_table(column, groups, level) for column, groups in s.get("by", {}).items()]
    if s.get("confusions"):
        rows = [
            [c["reference"] or "(inserted)", c["hypothesis"] or "(deleted)", str(c["count"])]
            for c in s["confusions"]
        ]
        tables.append(Table(["reference", "hypothesis", "count"], rows, left=2))
    return "\n\n".join(["\n".join(lines), *map(str, tables)])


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
