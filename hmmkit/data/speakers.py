"""A corpus divided among its speakers."""

from collections.abc import Iterable, Sequence

from hmmkit.data.shards import shard_indices
from hmmkit.data.utterance import Utterance


def speaker_of(utterance: Utterance) -> str:
    """Whose transform an utterance takes. One that names no speaker is a speaker of its own."""
    return utterance.speaker or f"\t{utterance.id}"


def by_speaker(utterances: Iterable[Utterance]) -> dict[str, list[int]]:
    """The indices of each speaker's utterances, with the speakers in order of appearance."""
    groups: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(speaker_of(utterance), []).append(index)
    return groups


def speaker_shard_indices(
    utterances: Iterable[Utterance], durations: Sequence[float], index: int, count: int
) -> list[int]:
    """As `shard_indices`, but no speaker is divided between shards."""
    groups = list(by_speaker(utterances).values())
    chosen = shard_indices((sum(durations[at] for at in group) for group in groups), index, count)
    return sorted(at for number in chosen for at in groups[number])
