from typing import Any

from numpy.typing import NDArray

from hmmkit.model._outputs import Scorer
from hmmkit.search._graph import Graph
from hmmkit.search._language import LanguageModel

_Array = NDArray[Any]
_Pruning = tuple[float, float, int, float]

class Search:
    def __init__(
        self,
        scorer: Scorer,
        log_transitions: _Array,
        language: LanguageModel | None = None,
        *,
        scale: float = 1,
        vectorised: bool = True,
    ) -> None: ...
    def score(self, graph: Graph, start: int, end: int, pruning: _Pruning, summing: bool) -> float: ...
    def count(
        self, graph: Graph, start: int, end: int, pruning: _Pruning, summing: bool, weight: float = 1
    ) -> float: ...
    def counts(self) -> tuple[tuple[_Array, _Array, _Array], _Array]: ...
    def paths(
        self, graph: Graph, start: int, end: int, pruning: _Pruning, count: int = 1
    ) -> tuple[float, list[tuple[float, _Array, _Array]]]: ...
    def lattice(
        self, graph: Graph, start: int, end: int, pruning: _Pruning, beam: float
    ) -> tuple[float, list[tuple[float, _Array, _Array]], _Array]: ...

class OnlineSearch:
    def __init__(self, graph: Graph, log_transitions: _Array, pruning: _Pruning) -> None: ...
    def advance(self, scorer: Scorer) -> None: ...
    def best_path(self, ahead: Scorer) -> tuple[float, _Array, _Array] | None: ...
    def forget(self, frames: int) -> None: ...
