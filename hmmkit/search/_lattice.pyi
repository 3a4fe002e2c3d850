from typing import Any

from numpy.typing import NDArray

from hmmkit.model._outputs import Scorer
from hmmkit.search._graph import Graph
from hmmkit.search._language import Automaton

_Array = NDArray[Any]

NO_WORD: int
UNKNOWN_WORD: int

class WordLinks:
    def __init__(
        self, graph: Graph, packed: _Array, boundaries: _Array, words: _Array, grammar: _Array, beam: float
    ) -> None: ...
    def table(self) -> tuple[_Array, _Array, _Array]: ...
    def runs(self, links: _Array) -> _Array: ...

def through(
    size: int, source: _Array, target: _Array, score: _Array, summing: bool
) -> tuple[float, _Array]: ...
def best_links(size: int, source: _Array, target: _Array, score: _Array) -> _Array: ...
def closest_links(
    size: int, source: _Array, target: _Array, word: _Array, reference: _Array
) -> tuple[int, _Array]: ...
def expand(
    size: int, source: _Array, target: _Array, word: _Array, automaton: Automaton
) -> tuple[_Array, _Array, _Array, _Array, _Array]: ...
def cell_scores(scorer: Scorer, frames: _Array, senones: _Array) -> _Array: ...
