"""The statistics that turn a trial's errors into a verdict."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

RECIPES = Path(__file__).parent.parent / "recipes"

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


def test_the_manual_has_a_verdict_on_every_claim_and_a_trial_that_did_not_run_has_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    claims = tomllib.loads((RECIPES / "claims/claims.toml").read_text())["claim"]
    rows = [row for row in list(verdict_rows(claims))[1:] if row[1]]
    assert [row[-1] for row in rows] == ["not run"] * len(claims)
    page = (RECIPES.parent / "docs/results.md").read_text()
    assert [row[0] for row in rows if f"| {row[0]} | {row[1]} |" not in page] == []
