"""The statistics that turn a trial's errors into a verdict, and the verdicts that the manual gives."""

import re
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
RECIPES = ROOT / "recipes"
CLAIMS = tomllib.loads((RECIPES / "claims/claims.toml").read_text(encoding="utf-8"))["claim"]

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(RECIPES)
    from claims.paired import FAILS, HOLDS, UNDECIDED, Change, paired_change, verdict
    from claims.records import Record, of_speaker, read_records
    from claims.verdicts import compared, verdict_rows


def test_the_interval_covers_the_true_change_19_times_in_20():
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        difficulty = random.gamma(2, 5, 60)
        found = paired_change(random.poisson(difficulty), random.poisson(0.8 * difficulty))
        covered += found.low <= -20 <= found.high
    assert 180 <= covered <= 197


def test_pairing_shows_a_gain_that_the_spread_between_groups_would_hide():
    errors = np.array([10, 200, 30, 500, 80, 20])
    assert paired_change(errors, 0.9 * errors) == pytest.approx((-10, -10, -10))


@pytest.mark.parametrize(
    ("low", "high", "claimed", "as_good", "expected"),
    [
        (-15, -5, -20, False, HOLDS),
        (-8, -2, -20, False, FAILS),  # real, but far less than claimed
        (-10, 5, -20, False, FAILS),
        (-25, 5, -20, False, UNDECIDED),
        (-4, 5, None, False, FAILS),
        (-6, 5, None, False, UNDECIDED),
        (1, 9, 0, True, HOLDS),
        (1, 11, 0, True, FAILS),
        (-1, 11, 0, True, UNDECIDED),
    ],
)
def test_verdicts(low, high, claimed, as_good, expected):
    assert verdict(Change((low + high) / 2, low, high), claimed, as_good=as_good) == expected


def test_parts_are_pooled_and_only_groups_that_both_systems_heard_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for part, groups in ("a", ["ann", "bob"]), ("b", ["bob", "cy"]):
        record = Record("trial", part, of_speaker)
        for group in groups:
            record.add("old", "words", group, 10, 100)
            if group != "cy":
                record.add("new", "words", group, 5, 100)
        record.save()
    assert compared(read_records("trial"), "new", "old", ["words"]) == ((-50, -50, -50), "30 → 15 in 300")
    assert compared(read_records("trial", "a"), "new", "old", ["words"])[1] == "20 → 10 in 200"


def test_systems_tested_on_unlike_speech_are_refused():
    totals = {("old", "words"): {"ann": (3, 100)}, ("new", "words"): {"ann": (1, 90)}}
    with pytest.raises(ValueError, match="different speech"):
        compared([totals], "new", "old", ["words"])


def test_a_trial_s_records_become_rows_with_verdicts(in_tmp_path):
    record = Record("trial", "all", of_speaker)
    for system, errors in {"old": (10, 10), "new": (8, 8), "uneven": (5, 12)}.items():
        for speaker, count in zip(("ann", "bob"), errors, strict=True):
            record.add(system, "words", speaker, count, 100)
    record.save()
    usual = {"paper": "Paper", "trial": "trial", "method": "new", "baseline": "old", "tests": ["words"]}
    claims = [
        usual | {"text": "a small gain", "change": -30},
        usual | {"text": "a large gain", "change": -50},
        usual | {"text": "any gain", "method": "uneven"},
        usual | {"text": "as good", "change": 0, "as_good": True},
        usual | {"text": "untried", "change": -30, "trial": "other"},
    ]
    assert list(verdict_rows(claims))[1:] == [
        ["**Paper**", "", "", "", ""],
        ["a small gain", "−30%", "−20.0% (−20.0 to −20.0)", "20 → 16 in 200", HOLDS],
        ["a large gain", "−50%", "−20.0% (−20.0 to −20.0)", "20 → 16 in 200", FAILS],
        ["any gain", "no figure", "−15.0% (−50.0 to +20.0)", "20 → 17 in 200", UNDECIDED],
        ["as good", "0%", "−20.0% (−20.0 to −20.0)", "20 → 16 in 200", HOLDS],
        ["untried", "−30%", "", "", "not run"],
    ]


def published_rows():
    """The cells of the manual's table of verdicts, with its header and the papers' headings."""
    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    header, _, *body = re.search(r"(?m)^\| claim \|.*\n(?:\|.*\n)+", page)[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (header, *body)]


def numbers_in(cell):
    return [float(number) for number in re.findall(r"-?[\d.]+", cell.replace("−", "-"))]


def test_the_manual_lists_every_claim_with_the_paper_s_figure(in_tmp_path):
    assert [row[:2] for row in published_rows()] == [row[:2] for row in verdict_rows(CLAIMS)]


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim["text"])
def test_a_published_verdict_follows_from_its_row(claim):
    [(_, _, ours, counts, published)] = [row for row in published_rows() if row[0] == claim["text"]]
    found = Change(*numbers_in(ours))
    assert published == verdict(found, claim.get("change"), as_good=claim.get("as_good", False))
    assert found.low <= found.estimate <= found.high
    before, after, *_ = numbers_in(counts)
    slack = 0.05 if claim["tests"] == ["seconds"] else 0  # both cells are rounded
    least, most = (100 * ((after + sign * slack) / (before - sign * slack) - 1) for sign in (-1, 1))
    assert least - 0.05 <= found.estimate <= most + 0.05


def test_the_readme_counts_the_published_verdicts():
    tally = Counter(row[-1] for row in published_rows())
    stated = re.search(
        r"Of \[(\d+) claims\].*? (\d+) hold, (\d+) do not, and (\d+) have too little data",
        " ".join((ROOT / "README.md").read_text(encoding="utf-8").split()),
    )
    assert list(map(int, stated.groups())) == [len(CLAIMS), tally[HOLDS], tally[FAILS], tally[UNDECIDED]]
