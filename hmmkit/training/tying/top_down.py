"""Growing phonetic decision trees in full, and pruning them to a number of leaves."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from hmmkit.model.outputs import Array, Tiable
from hmmkit.model.trees import LEFT, RIGHT, Condition, Question, Split, Tree

MAX_COMPOSITE = 12  # leaves; they can be divided in 2047 ways


class CandidateSplit(NamedTuple):
    """A question, the states that answer yes and no, and the entropy that asking it removes."""

    gain: float
    question: Question
    yes: Array
    no: Array


@dataclass(eq=False)
class Node:
    """A node of a tree that is still being grown or pruned."""

    states: Array
    division: CandidateSplit | None = None
    children: tuple["Node", ...] = ()  # yes and no

    def walk(self) -> list["Node"]:
        """This node and all below it, parents first."""
        nodes = [self]
        for node in nodes:
            nodes += node.children
        return nodes


class TreeBuilder:
    """Divides the states of one position in one phone, given their `summaries` [N, F] and `neighbours`."""

    def __init__(
        self,
        summaries: Array,
        neighbours: Sequence[tuple[str, str]],
        classes: Mapping[str, frozenset[str]],
        outputs: Tiable,
        *,
        min_occupancy: float = 0.0,
        min_gain: float = 0.0,
    ) -> None:
        self._summaries, self._outputs = summaries, outputs
        self._least, self._min_gain = max(min_occupancy, 1e-6), min_gain
        # Of questions that divide the training states alike, the first and so the broadest is asked.
        names = sorted(classes, key=lambda name: (-len(classes[name]), name))
        self._conditions = [Condition(side, name) for name in names for side in (LEFT, RIGHT)]
        self._answers = np.empty((len(self._conditions), len(neighbours)), bool)
        for side in (LEFT, RIGHT):
            phones, which = np.unique([pair[side] for pair in neighbours], return_inverse=True)
            inside = [[phone in classes[name] for phone in phones.tolist()] for name in names]
            self._answers[side::2] = np.array(inside)[:, which]
        self._simple: dict[bytes, CandidateSplit | None] = {}

    def _best(self, ways: Array, rows: Array) -> tuple[int, float] | None:
        """Which of `ways` [Q, n] to divide `rows` [n, F] gains most, and ΔH; None if none is allowed."""
        frames = ways @ rows[:, 0]
        allowed = np.flatnonzero(np.minimum(frames, rows[:, 0].sum() - frames) >= self._least)
        if not len(allowed):
            return None
        packed = np.packbits(ways[allowed] ^ ways[allowed, :1], axis=1)
        distinct = allowed[np.sort(np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1])]
        total, yes = rows.sum(axis=0), ways[distinct].astype(float) @ rows
        remaining = self._outputs.entropies(yes) + self._outputs.entropies(-yes, total)
        best = remaining.argmin()
        return int(distinct[best]), float(self._outputs.entropies(total[None])[0] - remaining[best])

    def simple(self, states: Array) -> CandidateSplit | None:
        """The best division by one class on one side."""
        key = states.tobytes()
        if key not in self._simple:
            self._simple[key] = None
            ways = self._answers[:, states]
            if len(states) > 1 and (best := self._best(ways, self._summaries[states])):
                yes, question = ways[best[0]], ((self._conditions[best[0]],),)
                self._simple[key] = CandidateSplit(best[1], question, states[yes], states[~yes])
        return self._simple[key]

    def composite(self, states: Array, size: int) -> CandidateSplit | None:
        """Grow a simple tree of `size` leaves, and take the best of all divisions of its leaves in two."""
        leaves: list[tuple[Array, tuple[Condition, ...]]] = [(states, ())]
        while len(leaves) < size:
            options = [(found, at) for at, leaf in enumerate(leaves) if (found := self.simple(leaf[0]))]
            if not options:
                break
            division, at = max(options, key=lambda option: option[0].gain)
            path, asked = leaves[at][1], division.question[0][0]
            denied = asked._replace(inside=False)
            leaves[at : at + 1] = (division.yes, (*path, asked)), (division.no, (*path, denied))
        if len(leaves) <= 2:
            return self.simple(states)
        # The last leaf always answers no, so each division comes once.
        ways = (np.arange(1, 2 ** (len(leaves) - 1))[:, None] >> np.arange(len(leaves))) % 2 == 1
        best = self._best(ways, np.array([self._summaries[leaf].sum(axis=0) for leaf, _ in leaves]))
        if best is None:
            return None
        chosen = [leaf for leaf, taken in zip(leaves, ways[best[0]], strict=True) if taken]
        yes = np.sort(np.concatenate([leaf for leaf, _ in chosen]))
        question = _shortened([path for _, path in chosen])
        return CandidateSplit(best[1], question, yes, np.setdiff1d(states, yes, assume_unique=True))

    def grow(self, composite: int = 0) -> Node:
        """Split until no question gains enough; by composite questions over so many leaves, if over 2."""
        nodes = [Node(np.arange(len(self._summaries)))]
        for node in nodes:
            division = self.composite(node.states, composite) if composite > 2 else self.simple(node.states)
            if division is not None and division.gain > self._min_gain:
                node.division, node.children = division, (Node(division.yes), Node(division.no))
                nodes += node.children
        return nodes[0]


def _shortened(paths: list[tuple[Condition, ...]]) -> Question:
    """The paths to some leaves of a tree, in its order, with each pair of siblings as their parent."""
    kept: list[tuple[Condition, ...]] = []
    for path in paths:
        while kept and kept[-1][:-1] == path[:-1]:
            path = kept.pop()[:-1]
        kept.append(path)
    return tuple(kept)


def prune(roots: Sequence[Node], leaves: int) -> None:
    """Undo splits into two leaves, the one that gains least first, until the trees have so many leaves."""
    nodes = [node for root in roots for node in root.walk()]
    parents = {child: at for at, node in enumerate(nodes) for child in node.children}
    queue: list[tuple[float, int]] = []

    def offer(at: int) -> None:
        node = nodes[at]
        if node.division is not None and not any(child.children for child in node.children):
            heapq.heappush(queue, (node.division.gain, at))

    for at in range(len(nodes)):
        offer(at)
    excess = sum(not node.children for node in nodes) - leaves
    while excess > 0 and queue:
        node = nodes[heapq.heappop(queue)[1]]
        node.division, node.children = None, ()
        excess -= 1
        if node in parents:
            offer(parents[node])


def finished(root: Node, first: int) -> Tree:
    """The tree as a model keeps it. Its leaves, in the order of `walk`, are the senones from `first`."""
    places = {node: at for at, node in enumerate(root.walk())}
    senones = count(first)
    return Tree(
        tuple(
            next(senones)
            if node.division is None
            else Split(node.division.question, places[node.children[0]], places[node.children[1]])
            for node in places
        )
    )
