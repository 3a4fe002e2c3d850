"""How hard a search prunes, and how it widens its beam when no path gets through."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hmmkit.failures import Failure, FailureKind
from hmmkit.model.outputs import Scorable
from hmmkit.search._search import Search
from hmmkit.search.graph import CompiledGraph
from hmmkit.search.paths import Path

UNLIMITED = 2**31 - 1


class Pruning(NamedTuple):
    beam: float = math.inf  # below the frame's best score
    history_beam: float = math.inf  # below the best score in the same state, for other word histories
    max_active: int = UNLIMITED  # tokens a frame
    word_start_beam: float = math.inf  # the beam where many words begin

    def times(self, factor: float) -> "Pruning":
        """With every beam so many times as wide."""
        return Pruning(
            factor * self.beam, factor * self.history_beam, self.max_active, factor * self.word_start_beam
        )


EXACT = Pruning()


def default_beam(outputs: Scorable) -> float:
    """A beam that suits the range of these outputs' scores."""
    return 100 + 8 * outputs.language_weight


def decoding_beam(outputs: Scorable, lm_weight: float, penalty: float, *, large: bool) -> float:
    """A beam that also leaves room for what a word costs.

    With a `large` vocabulary, time grows steeply with the beam, so it is the least that loses no accuracy.
    """
    if large:
        return 30 + 2.5 * outputs.language_weight + 8 * lm_weight + abs(penalty)
    return default_beam(outputs) + 8 * max(0.0, lm_weight - outputs.language_weight) + abs(penalty)


def retry_with_wider_beam(pruning: Pruning, search: Callable[[Pruning], float]) -> float:
    """The score of `search`. While no path ends, it runs again with twice the beam, four times, and none."""
    score = search(pruning)
    for factor in (2, 4, math.inf):
        if score > -math.inf or pruning.beam == math.inf:
            break
        score = search(pruning._replace(beam=factor * pruning.beam, word_start_beam=math.inf))
    return score


def best_paths(
    search: Search, graph: CompiledGraph, start: int, end: int, pruning: Pruning, count: int = 1
) -> list[Path] | Failure:
    """The best path of each of the `count` best word strings, or why there is none."""
    found: list[Path] = []

    def attempt(pruning: Pruning) -> float:
        score, paths = search.paths(graph.states, start, end, pruning, count)
        found.extend(Path(graph, *path) for path in paths)
        return score

    score = retry_with_wider_beam(pruning, attempt)
    return found or search_failure(score)


def search_failure(score: float) -> Failure:
    """Why a search that ended with this infinite score found no path."""
    message = "no path through its model, even with a wider beam"
    if score > 0:
        message = "too long to search in memory; cut it with start and end columns, or give time labels"
    return Failure(FailureKind.NO_PATH, message)
