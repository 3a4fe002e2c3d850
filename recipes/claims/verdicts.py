"""Print the table of verdicts, and write it with the follow-up comparisons and the curves.

usage: python -m claims.verdicts
"""

import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from claims.paired import Change, paired_change, verdict
from claims.records import Totals, read_records


def compared(totals: Totals, method: str, baseline: str, tests: Sequence[str]) -> tuple[Change, str] | None:
    """The change on the groups that both systems were tested on, and the counts. None if there are none."""
    before, after, size = Counter[str](), Counter[str](), 0.0
    for test in tests:
        ours, theirs = totals[method, test], totals[baseline, test]
        for group in sorted(ours.keys() & theirs.keys()):
            if ours[group][1] != theirs[group][1]:
                raise ValueError(f"{method} and {baseline} were tested on different speech of {group}")
            before[group] += theirs[group][0]
            after[group] += ours[group][0]
            size += ours[group][1]
    if not before:
        return None
    counts = f"{before.total():.0f} → {after.total():.0f} in {size:.0f}"
    if not size:
        counts = f"{before.total():.1f} → {after.total():.1f} s"
    return paired_change(list(before.values()), list(after.values())), counts


def verdict_rows(claims: Sequence[Mapping[str, Any]]) -> Iterator[list[str]]:
    yield ["claim", "the paper", "ours, with its 95% interval", "errors", "verdict"]
    paper = None
    for claim in claims:
        if claim["paper"] != paper:
            yield [f"**{(paper := claim['paper'])}**", "", "", "", ""]
        claimed = claim.get("change")
        theirs = "no figure" if claimed is None else f"{claimed:+d}%".replace("-", "−").replace("+0", "0")
        found = compared(read_records(claim["trial"]), claim["method"], claim["baseline"], claim["tests"])
        if found is None:
            yield [claim["text"], theirs, "", "", "not run"]
        else:
            decided = verdict(found[0], claimed, as_good=claim.get("as_good", False))
            yield [claim["text"], theirs, str(found[0]), found[1], decided]


def markdown(rows: Iterator[list[str]]) -> str:
    header, *body = rows
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *body))


def main() -> None:
    listed = tomllib.loads(Path(__file__).with_name("claims.toml").read_text(encoding="utf-8"))
    table = markdown(verdict_rows(listed["claim"]))
    Path("verdicts.md").write_text(table, encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
