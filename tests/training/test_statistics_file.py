from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hmmkit.data.shards import selection_of
from hmmkit.errors import InputError
from hmmkit.training.statistics_file import StoredStatistics, read_statistics

RELEASED = Path(__file__).resolve().parents[1] / "released/statistics-v1.stats"


def test_version_1_keeps_opening(tmp_path):
    stored = read_statistics(RELEASED)
    assert (stored.model, stored.method, stored.features) == ("0123abcd", "ml", "fedc")
    assert (stored.shard, selection_of(stored.shard)) == ((1, 2), "0123456789abcdef")
    assert stored.settings == {"segmental": True}
    found = stored.statistics
    sums = {name: value.tolist() for name, value in found.sums.items()}
    assert sums == {"count": [2, 1], "first": [[1], [3]], "second": [[5], [9]]}
    assert (found.transitions.tolist(), found.per_frame, found.utterances) == ([1, 2], -2.5, 1)
    assert (found.skipped, found.tallies) == ({"muñeca": "no transcript"}, {"errors": 1})
    stored.save(tmp_path / "again.stats")
    assert (tmp_path / "again.stats").read_bytes() == RELEASED.read_bytes()


def test_damage_is_refused(tmp_path):
    path = tmp_path / "bad.stats"
    path.write_bytes(RELEASED.read_bytes()[:-8])
    with pytest.raises(InputError, match="truncated"):
        read_statistics(path)
    statistics = replace(read_statistics(RELEASED).statistics, transitions=np.array([np.nan, 1]))
    StoredStatistics(statistics, "0123abcd").save(path)
    with pytest.raises(InputError, match="NaN"):
        read_statistics(path)
