"""A corpus divided among its speakers."""

from collections.abc import Iterable, Sequence

from hmmkit.data.shards import shard_bounds
from hmmkit.data.utterance import Utterance
from hmmkit.errors import UsageError


def speaker_of(utterance: Utterance) -> str:
    """Whose transform an utterance takes. One that names no speaker is a speaker of its own."""
    return utterance.speaker or f"\t{utterance.id}"


def by_speaker(utterances: Iterable[Utterance]) -> dict[str, list[int]]:
    """The indices of each speaker's utterances, with the speakers in order of appearance."""
    groups: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(speaker_of(utterance), []).append(index)
    return groups


def speaker_shards(
    utterances: Iterable[Utterance], durations: Sequence[float], count: int
) -> list[list[int]]:
    """The utterances of each of `count` shards of nearly equal duration. No speaker is divided."""
    groups = list(by_speaker(utterances).values())
    bounds = shard_bounds((sum(durations[at] for at in group) for group in groups), count)
    return [sorted(at for group in groups[first:last] for at in group) for first, last in bounds]


def speaker_shard_indices(
    utterances: Iterable[Utterance], durations: Sequence[float], index: int, count: int
) -> list[int]:
    """As `shard_indices`, but no speaker is divided between shards."""
    if not 1 <= index <= count:
        raise UsageError(f"{index}/{count} is not a shard; shards count from 1")
    return speaker_shards(utterances, durations, count)[index - 1]
