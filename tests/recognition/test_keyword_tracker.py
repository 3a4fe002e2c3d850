"""The keyword search, advanced through a table of log likelihood ratios."""

import numpy as np
import pytest

from hmmkit.model.clock import Clock
from hmmkit.model.topology import left_to_right
from hmmkit.recognition.keyword_tracker import KeywordTracker
from hmmkit.search.keywords import KeywordSearch
from tests import toy

PHONES = dict.fromkeys("abc", left_to_right(1))


@pytest.fixture
def search():
    lexicon = toy.lexicon_of(word=["a b c"], other=["a c a"])
    return KeywordSearch(toy.random_model(np.random.default_rng(0), PHONES, lexicon=lexicon))


def ratios_of(*runs):
    """Each run is a senone that fits, or None, and its number of frames."""
    senones = np.concatenate([[-1 if senone is None else senone] * frames for senone, frames in runs])
    return np.where(senones[:, None] == np.arange(3), 2, -300).astype(np.float32)


def tracked(search, ratios, hop, ahead):
    tracker, found = KeywordTracker(search, Clock(0.01, 0.0)), []
    for start in range(0, len(ratios), hop):
        found += tracker.advance(ratios[start : start + hop + ahead], hop, wait=0.08)
    return [(round(each.start, 2), round(each.end, 2)) for each in found]


@pytest.mark.parametrize(("hop", "ahead"), [(1, 0), (20, 12), (20, 40), (700, 0)])
def test_each_keyword_is_found_once_whatever_the_hop(search, hop, ahead):
    word = [(0, 10), (1, 15), (2, 10)]
    ratios = ratios_of((None, 650), *word, *word, (None, 20), (0, 10), (None, 900), *word, (None, 705))
    assert tracked(search, ratios, hop, ahead) == [(6.5, 6.85), (6.85, 7.2), (16.5, 16.85)]


def test_a_keyword_is_found_after_a_long_sound_that_fits_its_first_state(search):
    [(start, end)] = tracked(search, ratios_of((0, 2000), (1, 15), (2, 10), (None, 55)), 20, 12)
    assert 15 <= start <= 20 and end == 20.25


def test_a_keyword_whose_start_was_forgotten_is_not_rated_by_its_end_alone(search):
    assert tracked(search, ratios_of((1, 2000), (2, 10), (None, 50)), 20, 12) == []


def test_frames_that_are_not_settled_leave_no_trace(search):
    tracker = KeywordTracker(search, Clock(0.01, 0.0))
    assert tracker.advance(ratios_of((None, 20), (0, 6), (1, 6)), 20, wait=0.08) == []
    assert tracker.advance(ratios_of((None, 12), (2, 8), (None, 40)), 60, wait=0.08) == []
