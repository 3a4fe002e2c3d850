"""Phonetic decision trees, which give a state's senone in any context."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

LEFT, RIGHT = 0, 1


class Condition(NamedTuple):
    """The neighbour on one side is in a class of phones or, unless `inside`, is not."""

    side: int
    name: str
    inside: bool = True


# Yes if all the conditions of any one clause hold. A simple question is one clause of one.
Question = tuple[tuple[Condition, ...], ...]


class Split(NamedTuple):
    question: Question
    yes: int  # nodes of the same tree
    no: int


@dataclass(frozen=True)
class Tree:
    """The root comes first, and every node before its children. A leaf is the number of a senone."""

    nodes: tuple[Split | int, ...]

    def __post_init__(self) -> None:
        children = [(at, child) for at, split in self.splits() for child in (split.yes, split.no)]
        once_each = sorted(child for _, child in children) == list(range(1, len(self.nodes)))
        if not (self.nodes and once_each and all(at < child for at, child in children)):
            raise ValueError("a decision tree's nodes do not form a tree")

    def splits(self) -> list[tuple[int, Split]]:
        return [(at, node) for at, node in enumerate(self.nodes) if isinstance(node, Split)]

    def leaves(self) -> list[int]:
        return [node for node in self.nodes if not isinstance(node, Split)]

    def conditions(self) -> set[Condition]:
        return {each for _, split in self.splits() for clause in split.question for each in clause}

    def senone(self, neighbours: tuple[str, str], classes: Mapping[str, frozenset[str]]) -> int:
        """The leaf that the left and right neighbours lead to."""
        node = self.nodes[0]
        while isinstance(node, Split):
            yes = any(
                all((neighbours[side] in classes[name]) == inside for side, name, inside in clause)
                for clause in node.question
            )
            node = self.nodes[node.yes if yes else node.no]
        return node

    @classmethod
    def from_list(cls, stored: Sequence[Any]) -> "Tree":
        """The tree whose `nodes` went through JSON."""
        return cls(tuple(node if isinstance(node, int) else _split(*node) for node in stored))


def _split(question: Sequence[Any], yes: int, no: int) -> Split:
    return Split(tuple(tuple(Condition(*each) for each in clause) for clause in question), int(yes), int(no))
