import json

import pytest

from hmmkit.model.hmm_set import Context, Hmm, HmmSet, Tying, Unit
from hmmkit.model.topology import left_to_right

TRAINED = {  # tokens, and the first of three senones
    Unit("g", "a", "m"): (5, 10),
    Unit("g", "a", "ng"): (9, 20),
    Unit("g", "a", "s"): (50, 30),
    Unit("k", "a", "n"): (20, 40),
    Unit("s", "a", "n"): (70, 50),
}
BACKOFFS = {Unit(None, "a", None): 0, Unit("k", "a", None): 60, Unit(None, "a", "m"): 70}
GROUPS = {
    "g": "velar",
    "k": "velar",
    "m": "nasal",
    "n": "nasal",
    "ng": "nasal",
    "s": "fricative",
    "l": "liquid",
}


def hmm_set(unseen):
    firsts = BACKOFFS | {unit: first for unit, (_, first) in TRAINED.items()}
    hmms = {unit: Hmm(0, (first, first + 1, first + 2)) for unit, first in firsts.items()}
    tying = Tying({unit: tokens for unit, (tokens, _) in TRAINED.items()}, unseen, GROUPS)
    made = HmmSet((left_to_right(3).topology,), hmms, None, Context(True, True), tying)
    return HmmSet.from_dict(json.loads(json.dumps(made.to_dict())))


@pytest.mark.parametrize(
    "left, right, senones",
    [
        ("g", "n", (20, 41, 42)),  # g-a+ng beats g-a+m by tokens, and g-a+s and s-a+n are of other classes
        ("k", "m", (40, 41, 12)),
        ("k", "s", (60, 31, 32)),  # no k-a+fricative, so the left diphone
        ("l", "m", (0, 71, 72)),  # the monophone, and the right diphone
        ("l", "strange", (0, 1, 2)),
        ("g", "m", (10, 11, 12)),  # trained
    ],
)
def test_mmcm_worked_cases(left, right, senones):
    assert hmm_set("mmcm").resolve(Unit(left, "a", right)).senones == senones


def test_backoff_takes_the_monophone_and_an_unknown_phone_has_nothing():
    assert hmm_set("backoff").resolve(Unit("g", "a", "n")).senones == (0, 1, 2)
    assert hmm_set("mmcm").resolve(Unit("g", "x", "n")) is None
