"""Print the verdicts and the follow-up comparisons, and write them with the points of two curves.

usage: python -m claims.verdicts
"""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from claims.paired import Change, paired_change, verdict
from claims.records import Totals, read_records

Rows = Iterator[list[str]]


def compared(
    parts: Sequence[Totals], method: str, baseline: str, tests: Sequence[str]
) -> tuple[Change, str] | None:
    """The change on the speech that both systems were tested on, and the counts. None if there is none."""
    before, after, size = Counter[str](), Counter[str](), 0.0
    for totals, test in product(parts, tests):
        ours, theirs = totals.get((method, test), {}), totals.get((baseline, test), {})
        for group in sorted(ours.keys() & theirs.keys()):
            if ours[group][1] != theirs[group][1]:
                raise ValueError(f"{method} and {baseline} were tested on different speech of {group}")
            before[group] += theirs[group][0]
            after[group] += ours[group][0]
            size += ours[group][1]
    if not before:
        return None
    counts = f"{before.total():.0f} → {after.total():.0f} in {size:.0f}" if size else ""
    if list(tests) == ["seconds"]:
        counts = f"{before.total():.1f} → {after.total():.1f} s"
    return paired_change(list(before.values()), list(after.values())), counts


def _found(entry: Mapping[str, Any]) -> tuple[Change, str] | None:
    parts = read_records(entry["trial"], entry.get("parts", "*"))
    return compared(parts, entry["method"], entry["baseline"], entry["tests"])


def verdict_rows(claims: Sequence[Mapping[str, Any]]) -> Rows:
    yield ["claim", "the paper", "ours, with its 95% interval", "errors", "verdict"]
    paper = None
    for claim in claims:
        if claim["paper"] != paper:
            yield [f"**{(paper := claim['paper'])}**", "", "", "", ""]
        claimed = claim.get("change")
        theirs = "no figure" if claimed is None else f"{claimed:+d}%".replace("-", "−").replace("+0", "0")
        if (found := _found(claim)) is None:
            yield [claim["text"], theirs, "", "", "not run"]
        else:
            decided = verdict(found[0], claimed, as_good=claim.get("as_good", False))
            yield [claim["text"], theirs, str(found[0]), found[1], decided]


def follow_up_rows(entries: Sequence[Mapping[str, Any]]) -> Rows:
    yield ["comparison", "change, with its 95% interval", "errors"]
    for entry in entries:
        yield [entry["text"], *map(str, _found(entry) or ("not run", ""))]


def adaptation_curve() -> Rows:
    """Only the speakers who have the most speech, so that all points compare."""
    yield ["system", "minutes", "word_error_%"]
    points = []
    for totals in read_records("adaptation"):
        errors = {system: groups for (system, _), groups in totals.items()}
        speakers = min(errors.values(), key=len)
        errors |= {"adapted-0": errors["independent"], "adapted-by-sex-0": errors["by-sex"]}
        for system, groups in errors.items():
            name, _, minutes = system.rpartition("-")
            if minutes.isdigit():
                points.append((name, int(minutes), _rate([groups[speaker] for speaker in speakers])))
    yield from (list(map(str, point)) for point in sorted(points))


def covariance_curve() -> Rows:
    """The paper's figure 1, on the development speakers. A λ of 1 is no smoothing."""
    yield ["threshold", "lambda", "word_error_%"]
    points: dict[tuple[str, ...], list[tuple[float, float]]] = {}
    for totals in read_records("tying"):
        for (system, _), groups in totals.items():
            if setting := re.fullmatch(r"covariance \((.*), (.*)\)", system):
                points.setdefault(setting.groups(), []).extend(groups.values())
        if ("floor", "new-words") in totals:
            unsmoothed = (groups.values() for (system, _), groups in totals.items() if "bottom-up " in system)
            best = min(unsmoothed, key=lambda groups: sum(errors for errors, _ in groups))
            for threshold in {threshold for threshold, _ in points}:
                points.setdefault((threshold, "1"), []).extend(best)
    yield from ([*setting, _rate(groups)] for setting, groups in sorted(points.items()))


def _rate(groups: Sequence[tuple[float, float]]) -> str:
    return f"{100 * sum(errors for errors, _ in groups) / sum(total for _, total in groups):.2f}"


def markdown(rows: Rows) -> str:
    header, *body = rows
    lines = (f"| {' | '.join(row)} |\n".replace("  ", " ") for row in body)
    return "".join([f"| {' | '.join(header)} |\n", "|---" * len(header) + "|\n", *lines])


def main() -> None:
    listed = tomllib.loads(Path(__file__).with_name("claims.toml").read_text(encoding="utf-8"))
    tables = f"{markdown(verdict_rows(listed['claim']))}\n{markdown(follow_up_rows(listed['follow_up']))}"
    Path("verdicts.md").write_text(tables, encoding="utf-8")
    for name, rows in ("adaptation", adaptation_curve()), ("covariance", covariance_curve()):
        Path(f"{name}.tsv").write_text("".join("\t".join(row) + "\n" for row in rows), encoding="utf-8")
    print(tables)


if __name__ == "__main__":
    main()
