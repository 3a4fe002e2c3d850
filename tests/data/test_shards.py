import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.data.shards import check_shards, shard_indices
from hmmkit.errors import InputError


@given(st.lists(st.integers(0, 1000), max_size=60), st.integers(1, 12))
def test_shards_make_the_whole_in_order_and_are_balanced(durations, count):
    shards = [shard_indices(durations, index, count) for index in range(1, count + 1)]
    assert [i for shard in shards for i in shard] == list(range(len(durations)))
    for shard in shards:
        assert abs(sum(durations[i] for i in shard) - sum(durations) / count) <= max(durations, default=0)


def test_whole_sets_pass():
    check_shards([("b", (2, 2)), ("a", (1, 2))])
    check_shards([("a", None), ("b", None)])


@pytest.mark.parametrize(
    ("shards", "message"),
    [
        ([(1, 3), (3, 3)], "shard 2/3 is missing"),
        ([(1, 2), (2, 2), (2, 2)], "c: shard 2/2 is repeated: b"),
        ([(1, 2), (2, 3)], "b: is shard 2/3"),
        ([(1, 1), None], "b: is not a shard"),
        ([(1, 10**12)], "999999999979 more"),
    ],
)
def test_refusals(shards, message):
    with pytest.raises(InputError, match=message):
        check_shards(list(zip("abc", shards, strict=False)))
