"""Word networks: weighted finite-state grammars, in the one form that the decoder takes."""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

from hmmkit.errors import InputError

Node = TypeVar("Node")

MAX_WEIGHTED_CYCLE = 300  # nodes on cycles of weighted empty arcs; resolving them takes its cube in time


class WordArc(NamedTuple):
    """An arc that says a word, or nothing if `word` is None. Logarithms are natural."""

    source: int
    target: int
    word: str | None
    log_probability: float = 0.0


@dataclass(frozen=True)
class WordNetwork:
    """The word strings along paths from `start` to `end`, among nodes 0 to `size` - 1.

    As built by this module, every node is on such a path, and every empty arc leads to a higher node, so
    empty arcs form no cycle. Arcs may enter `start` and leave `end`.
    """

    size: int
    arcs: tuple[WordArc, ...]
    start: int
    end: int
    origins: Mapping[str, str] = field(default_factory=dict, compare=False)  # word -> "file:line"

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The vocabulary, sorted."""
        return tuple(sorted({arc.word for arc in self.arcs if arc.word is not None}))

    @cached_property
    def has_commands(self) -> bool:
        """Whether it has no loop, and some path with more than one arc."""
        pairs = [(arc.source, arc.target) for arc in self.arcs]
        has_loop = any(a == b for a, b in pairs) or len(components(range(self.size), pairs)) < self.size
        return self.size > 2 and not has_loop

    def sentence_log_probability(self, words: Iterable[str]) -> float:
        """The score of the best path that says `words`; -inf if there is none."""
        scores = self._after_empty_arcs({self.start: 0.0})
        for word in words:
            reached: dict[int, float] = {}
            for node, score in scores.items():
                for _, target, _, weight in self._leaving.get((node, word), ()):
                    reached[target] = max(score + weight, reached.get(target, -math.inf))
            scores = self._after_empty_arcs(reached)
        return scores.get(self.end, -math.inf)

    @cached_property
    def _leaving(self) -> dict[tuple[int, str | None], list[WordArc]]:
        leaving: dict[tuple[int, str | None], list[WordArc]] = {}
        for arc in self.arcs:
            leaving.setdefault((arc.source, arc.word), []).append(arc)
        return leaving

    def _after_empty_arcs(self, scores: dict[int, float]) -> dict[int, float]:
        waiting = sorted(scores)
        while waiting:
            node = heapq.heappop(waiting)
            for _, target, _, weight in self._leaving.get((node, None), ()):
                if target not in scores:
                    heapq.heappush(waiting, target)
                scores[target] = max(scores[node] + weight, scores.get(target, -math.inf))
        return scores


def one_of(words: Iterable[str]) -> WordNetwork:
    """Exactly one of the words."""
    return WordNetwork(2, tuple(WordArc(0, 1, word) for word in dict.fromkeys(words)), 0, 1)


def sequence(words: Iterable[str]) -> WordNetwork:
    """Exactly these words, in this order."""
    arcs = tuple(WordArc(i, i + 1, word) for i, word in enumerate(words))
    return WordNetwork(len(arcs) + 1, arcs, 0, len(arcs))


def one_phrase_of(phrases: Iterable[Sequence[str]], *, loop: bool = False) -> WordNetwork:
    """Exactly one of the phrases or, in a `loop`, one or more."""
    arcs = [WordArc(1, 0, None)] * loop
    for phrase in phrases:
        nodes = [0, *range(len(arcs) + 2, len(arcs) + len(phrase) + 1), 1]
        arcs += [WordArc(nodes[at], nodes[at + 1], word) for at, word in enumerate(phrase)]
    return normalised(arcs, 0, 1, name="--words")


def word_loop(log_probabilities: Mapping[str, float]) -> WordNetwork:
    """One or more words in any order."""
    arcs = [WordArc(1, 0, word, weight) for word, weight in log_probabilities.items()]
    return WordNetwork(2, (WordArc(0, 1, None), *arcs), start=1, end=0)


def normalised(
    arcs: Iterable[WordArc],
    start: int,
    end: int,
    origins: Mapping[str, str] | None = None,
    *,
    name: str = "the network",
) -> WordNetwork:
    """The network in which each word string keeps its best score along `arcs`, whose nodes are any integers.

    Dead ends and cycles of empty arcs go. So do empty arcs that are a node's only way in or out, which
    gathers alternative words at one node, where the decoder shares their prefixes. `name` is for messages.
    """
    live = _trimmed([arc for arc in arcs if arc.log_probability > -math.inf], start, end)
    if all(arc.word is None for arc in live):
        raise InputError(f"{name}: no path with a word leads from the start to the end: add one")
    live, start, end = _without_empty_cycles(live, start, end, name)
    live = _best_of_parallel(_contracted(_best_of_parallel(live), {start, end}))
    live = _best_of_parallel(_reversed(_contracted(_reversed(live), {start, end})))
    number = {node: i for i, node in enumerate(_empty_arc_order(live))}
    renumbered = [WordArc(number[source], number[target], word, p) for source, target, word, p in live]
    renumbered.sort(key=lambda arc: (arc.source, arc.word or "", arc.target))
    words = {arc.word for arc in live}
    kept = {word: origin for word, origin in (origins or {}).items() if word in words}
    return WordNetwork(len(number), tuple(renumbered), number[start], number[end], kept)


def _reversed(arcs: list[WordArc]) -> list[WordArc]:
    return [WordArc(target, source, word, weight) for source, target, word, weight in arcs]


def _successors(pairs: Iterable[tuple[Node, Node]]) -> dict[Node, list[Node]]:
    successors: dict[Node, list[Node]] = {}
    for source, target in pairs:
        successors.setdefault(source, []).append(target)
    return successors


def _reach(successors: Mapping[Node, list[Node]], root: Node, seen: set[Node]) -> Iterator[Node]:
    """The nodes that `root` reaches without passing through `seen`, each after its successors."""
    seen.add(root)
    stack = [(root, iter(successors.get(root, ())))]
    while stack:
        for node in stack[-1][1]:
            if node not in seen:
                seen.add(node)
                stack.append((node, iter(successors.get(node, ()))))
                break
        else:
            yield stack.pop()[0]


def _trimmed(arcs: list[WordArc], start: int, end: int) -> list[WordArc]:
    forward = set(_reach(_successors((arc.source, arc.target) for arc in arcs), start, set()))
    backward = set(_reach(_successors((arc.target, arc.source) for arc in arcs), end, set()))
    return [arc for arc in arcs if arc.source in forward and arc.target in backward]


def _best_of_parallel(arcs: list[WordArc]) -> list[WordArc]:
    best: dict[tuple[int, int, str | None], WordArc] = {}
    for arc in arcs:
        if best.setdefault(arc[:3], arc).log_probability < arc.log_probability:
            best[arc[:3]] = arc
    return list(best.values())


def components(nodes: Sequence[Node], pairs: Sequence[tuple[Node, Node]]) -> list[list[Node]]:
    """The strongly connected components of a graph, in topological order (Kosaraju's algorithm)."""
    forward, backward = _successors(pairs), _successors((target, source) for source, target in pairs)
    seen: set[Node] = set()
    finished = [node for root in reversed(nodes) if root not in seen for node in _reach(forward, root, seen)]
    seen = set()
    return [list(_reach(backward, root, seen)) for root in reversed(finished) if root not in seen]


def _empty_components(arcs: list[WordArc]) -> list[list[int]]:
    nodes = {arc.source for arc in arcs} | {arc.target for arc in arcs}
    return components(sorted(nodes), [(arc.source, arc.target) for arc in arcs if arc.word is None])


def _empty_arc_order(arcs: list[WordArc]) -> list[int]:
    return [node for component in _empty_components(arcs) for node in component]


def _without_empty_cycles(
    arcs: list[WordArc], start: int, end: int, name: str
) -> tuple[list[WordArc], int, int]:
    """Merge the nodes of weightless cycles. Split those of other cycles into a way in and a way out."""
    groups = _empty_components(arcs)
    home = {node: i for i, component in enumerate(groups) for node in component}
    inner: dict[int, list[WordArc]] = {}
    outer: list[WordArc] = []
    for arc in arcs:
        inside = arc.word is None and home[arc.source] == home[arc.target]
        (inner.setdefault(home[arc.source], []) if inside else outer).append(arc)
    if not inner:
        return arcs, start, end
    way_in = {node: node for node in home}
    way_out = dict(way_in)
    fresh, split, bridges = max(home) + 1, 0, []
    for i, cycle in inner.items():
        nodes = groups[i]
        if not any(arc.log_probability for arc in cycle):
            way_in.update(dict.fromkeys(nodes, nodes[0]))
            way_out.update(dict.fromkeys(nodes, nodes[0]))
            continue
        split += len(nodes) if len(nodes) > 1 else 0
        if split > MAX_WEIGHTED_CYCLE:
            raise InputError(
                f"{name}: more than {MAX_WEIGHTED_CYCLE} nodes lie on weighted cycles that say no word: "
                "put a word on each cycle"
            )
        way_out.update({node: fresh + k for k, node in enumerate(nodes)})
        fresh += len(nodes)
        bridges += [WordArc(a, way_out[b], None, weight) for a, b, weight in _best_ways(nodes, cycle, name)]
    moved = [WordArc(way_out[source], way_in[target], word, p) for source, target, word, p in outer]
    return _trimmed(moved + bridges, way_in[start], way_out[end]), way_in[start], way_out[end]


def _best_ways(nodes: list[int], arcs: list[WordArc], name: str) -> list[tuple[int, int, float]]:
    """The best score from each node to each node (the Floyd-Warshall algorithm)."""
    import numpy as np

    index = {node: i for i, node in enumerate(nodes)}
    best = np.where(np.eye(len(nodes), dtype=bool), 0.0, -np.inf)
    for source, target, _, weight in arcs:
        best[index[source], index[target]] = max(weight, best[index[source], index[target]])
    for k in range(len(nodes)):
        best = np.maximum(best, best[:, k, None] + best[k])
        if best.diagonal().max() > 1e-9:
            raise InputError(
                f"{name}: a cycle that says no word has a probability above 1: lower its weights"
            )
    return [(a, b, float(best[index[a], index[b]])) for a in nodes for b in nodes]


def _contracted(arcs: list[WordArc], fixed: set[int]) -> list[WordArc]:
    """Merge each node whose only way in is an empty arc into that arc's source."""
    ways_in = Counter(arc.target for arc in arcs)
    only = {a.target: a for a in arcs if a.word is None and ways_in[a.target] == 1 and a.target not in fixed}
    moved: dict[int, tuple[int, float]] = {}
    for node in _empty_arc_order(list(only.values())):
        if node in only:
            root, offset = moved.get(only[node].source, (only[node].source, 0.0))
            moved[node] = root, offset + only[node].log_probability
    kept = []
    for arc in arcs:
        if arc.target not in only:
            root, offset = moved.get(arc.source, (arc.source, 0.0))
            kept.append(WordArc(root, arc.target, arc.word, offset + arc.log_probability))
    return kept
