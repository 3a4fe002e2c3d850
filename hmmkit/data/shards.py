"""Slices of a corpus for batch jobs, and the check that their results make a whole."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from hmmkit.errors import UsageError, refuse

Shard = tuple[int, int]  # index from 1, count


def shard_indices(durations: Iterable[float], index: int, count: int) -> list[int]:
    """The utterances of shard `index` (from 1) of `count`: adjacent ones, of nearly equal total duration.

    An utterance goes to the shard in which its middle falls, so a shard may be empty.
    """
    import numpy as np

    if not 1 <= index <= count:
        raise UsageError(f"{index}/{count} is not a shard; shards count from 1")
    lengths = np.fromiter(durations, np.float64)
    if not lengths.any():
        lengths = np.ones_like(lengths)
    middles = np.cumsum(lengths) - lengths / 2
    owners = np.minimum(np.floor(middles * count / lengths.sum()), count - 1)
    return np.flatnonzero(owners == index - 1).tolist()


def as_shard(stored: Any) -> Shard | None:
    """A shard from the pair that a file holds. Raises ValueError or TypeError if it is none."""
    if stored is None:
        return None
    index, count = map(int, stored)
    if not 1 <= index <= count:
        raise ValueError(f"{index}/{count} is not a shard")
    return index, count


def check_shards(named: Sequence[tuple[str, Shard | None]]) -> None:
    """Refuse files, given as (name, shard), unless they are all whole or are each shard exactly once."""
    sharded = [(name, shard) for name, shard in named if shard is not None]
    if not sharded:
        return
    first, (_, count) = sharded[0]
    problems = []
    owners: dict[int, str] = {}
    for name, shard in named:
        if shard is None or shard[1] != count:
            what = "not a shard" if shard is None else f"shard {shard[0]}/{shard[1]}"
            problems.append(f"{name}: is {what}, but {first} is one of {count}; give the files of one run")
        elif shard[0] in owners:
            problems.append(f"{name}: shard {shard[0]}/{count} is repeated: {owners[shard[0]]} holds it too")
        else:
            owners[shard[0]] = name
    if absent := count - len(owners):
        missing = list(islice((f"{i}/{count}" for i in range(1, count + 1) if i not in owners), 20))
        listed = ", ".join(missing) + (f" and {absent - len(missing)} more" if absent > len(missing) else "")
        subject = f"shard {listed} is" if absent == 1 else f"shards {listed} are"
        problems.append(f"{subject} missing beside {first}; run --shard {missing[0]} and give every file")
    refuse(problems)
