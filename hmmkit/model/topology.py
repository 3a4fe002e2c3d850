"""The shape of one HMM: which transitions it has, and which output each of them emits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

NO_OUTPUT = -1
MAX_STATES = 1000


class Transition(NamedTuple):
    source: int
    target: int
    output: int  # which of the HMM's senones emits a frame here, or NO_OUTPUT


@dataclass(frozen=True)
class Topology:
    """Transitions between nodes. Node 0 is the entry, the last node the exit, and the rest are states.

    Outputs sit on transitions. "Outputs on states" is the case where all transitions into a state share one.
    """

    transitions: tuple[Transition, ...]

    def __post_init__(self) -> None:
        outputs = {arc.output for arc in self.transitions} - {NO_OUTPUT}
        if not outputs or outputs != set(range(len(outputs))):
            raise ValueError("its outputs must be numbered from 0, and there must be one")
        if self.exit > MAX_STATES + 1:
            raise ValueError(f"it has more than {MAX_STATES} states")
        for source, target, output in self.transitions:
            if not 0 <= source < self.exit or target <= 0:
                raise ValueError("no transition may enter the entry or leave the exit")
            if output == NO_OUTPUT and target <= source:
                raise ValueError("a transition without an output must lead to a later state")
        if self.min_frames < 0:
            raise ValueError("no path leads from the entry to the exit")

    @cached_property
    def exit(self) -> int:
        return max(arc.target for arc in self.transitions)

    @cached_property
    def outputs(self) -> int:
        """How many senones an HMM of this shape has."""
        return max(arc.output for arc in self.transitions) + 1

    @cached_property
    def min_frames(self) -> int:
        """The length of the shortest path from entry to exit."""
        frames = {0: 0}
        changed = True
        while changed:
            changed = False
            for source, target, output in self.transitions:
                if source in frames:
                    length = frames[source] + (output != NO_OUTPUT)
                    if length < frames.get(target, length + 1):
                        frames[target], changed = length, True
        return frames.get(self.exit, -1)


class Prototype(NamedTuple):
    """A topology with a probability for each of its transitions."""

    topology: Topology
    probabilities: tuple[float, ...]


def prototype(transitions: Sequence[Transition], weights: Sequence[float]) -> Prototype:
    """Scale the weights so that those out of each node sum to one."""
    totals: dict[int, float] = {}
    for arc, weight in zip(transitions, weights, strict=True):
        totals[arc.source] = totals.get(arc.source, 0.0) + weight
    probabilities = (weight / totals[arc.source] for arc, weight in zip(transitions, weights, strict=True))
    return Prototype(Topology(tuple(transitions)), tuple(probabilities))


def on_states(states: int, weights: dict[tuple[int, int], float]) -> Prototype:
    """Outputs on states, from weights for (source, target); states are the nodes 1 to `states`."""
    pairs = sorted(weights)
    arcs = [
        Transition(source, target, target - 1 if target <= states else NO_OUTPUT) for source, target in pairs
    ]
    return prototype(arcs, [weights[pair] for pair in pairs])


def left_to_right(
    states: int, jumps: Sequence[int] = (0, 1), weights: Sequence[float] = (0.6, 0.4)
) -> Prototype:
    """A path starts in the first state and moves on by one of `jumps` at each frame."""
    moves = {
        (state, state + jump): weight
        for state in range(1, states + 1)
        for jump, weight in zip(jumps, weights, strict=True)
        if state + jump <= states + 1
    }
    return on_states(states, {(0, 1): 1.0} | moves)


def ergodic(states: int) -> Prototype:
    """Any state may start, follow any other, and end."""
    inner = range(1, states + 1)
    moves = {
        (source, target): states if source == target else 1.0 for source in (0, *inner) for target in inner
    }
    return on_states(states, moves | {(source, states + 1): 0.5 for source in inner})
