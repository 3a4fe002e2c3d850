"""Slices of a corpus for batch jobs, and the check that their results make a whole."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

from hmmkit.errors import UsageError, refuse

Shard = tuple[int, int]  # index from 1, count
MARK_LENGTH = 16  # hexadecimal digits that name a selection
BATCH_FRAMES = 8192  # enough to hide Python's overhead, and few enough to stay in the cache


class _Cut(tuple[int, int]):
    """A shard that knows what it was cut from. It equals the plain pair."""

    selection = ""


def shard_of(shard: Shard, selection: Iterable[str]) -> Shard:
    """The shard, marked with the whole that it is cut from, given as its ids."""
    digest = hashlib.sha256()
    for name in selection:
        digest.update(name.encode(errors="surrogatepass") + b"\0")
    return marked(shard, digest.hexdigest())


def marked(shard: Shard, fingerprint: str) -> Shard:
    """The shard, marked with the fingerprint of the whole that it is cut from."""
    cut = _Cut(shard)
    cut.selection = fingerprint[:MARK_LENGTH]
    return cut


def selection_of(shard: Shard | None) -> str:
    """The mark of a shard's whole, or ""."""
    return getattr(shard, "selection", "")


def shard_indices(durations: Iterable[float], index: int, count: int) -> list[int]:
    """The utterances of shard `index` (from 1) of `count`: adjacent ones, of nearly equal total duration.

    An utterance goes to the shard in which its middle falls, so a shard may be empty.
    """
    if not 1 <= index <= count:
        raise UsageError(f"{index}/{count} is not a shard; shards count from 1")
    return list(range(*_owners(durations, count).searchsorted([index - 1, index])))


def shard_bounds(durations: Iterable[float], count: int) -> list[tuple[int, int]]:
    """For each shard, its first utterance and the one after its last."""
    return list(pairwise(_owners(durations, count).searchsorted(range(count + 1)).tolist()))


def sample_indices(lengths: Any, frames: int) -> list[int]:
    """All the utterances if they have at most so many frames; else a fixed random sample of about so many."""
    import numpy as np

    order = np.random.default_rng(0).permutation(len(lengths))
    return sorted(order[: np.cumsum(lengths[order]).searchsorted(frames) + 1].tolist())


def stored_shard(shard: Shard | None) -> list[int | str] | None:
    """A shard as a file holds it: its index, the count and, if it is known, its selection."""
    if shard is None:
        return None
    return [*shard, selection_of(shard)] if selection_of(shard) else [*shard]


def as_shard(stored: Any) -> Shard | None:
    """A shard from what a file holds. Raises ValueError or TypeError if it is none."""
    if stored is None:
        return None
    has_mark = len(stored) == 3 and len(str(stored[2])) == MARK_LENGTH
    index, count = map(int, stored[:2] if has_mark else stored)
    if not 1 <= index <= count:
        raise ValueError(f"{index}/{count} is not a shard")
    return marked((index, count), str(stored[2])) if has_mark else (index, count)


def check_shards(named: Sequence[tuple[str, Shard | None]]) -> None:
    """Refuse files, given as (name, shard), unless they are all whole or are each shard exactly once."""
    sharded = [(name, shard) for name, shard in named if shard is not None]
    if not sharded:
        return
    # The odd file out is the one to name, even if it comes first.
    runs = Counter((shard[1], selection_of(shard)) for _, shard in sharded)
    first, usual = max(sharded, key=lambda item: runs[item[1][1], selection_of(item[1])])
    count, selection = usual[1], selection_of(usual)
    problems = []
    owners: dict[int, str] = {}
    for name, shard in named:
        if shard is None or shard[1] != count:
            what = "not a shard" if shard is None else f"shard {shard[0]}/{shard[1]}"
            problems.append(f"{name}: is {what}, but {first} is one of {count}; give the files of one run")
        elif selection and selection_of(shard) not in ("", selection):
            problems.append(
                f"{name}: is a shard of other utterances than {first}; "
                "give every shard the same corpus and the same --where"
            )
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


def _owners(durations: Iterable[float], count: int) -> Any:
    """Each utterance's shard, from 0, in ascending order."""
    import numpy as np

    lengths = np.fromiter(durations, np.float64)
    if not lengths.any():
        lengths = np.ones_like(lengths)
    middles = np.cumsum(lengths) - lengths / 2
    return np.maximum.accumulate(np.minimum(np.floor(middles * count / lengths.sum()), count - 1))


def in_batches(
    indices: Sequence[int], lengths: Sequence[int], frames: int = BATCH_FRAMES
) -> Iterator[list[int]]:
    """Runs of these utterances with about so many frames. They do not depend on the number of threads."""
    batch: list[int] = []
    total = 0
    for index in indices:
        batch.append(index)
        total += lengths[index]
        if total >= frames:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch
