from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

class Template:
    def __init__(self, rows: Iterable[tuple[int, int, int, int, int]]) -> None: ...

class Graph:
    start: int
    end: int
    node_count: int
    senones: int
    min_frames: float
    def __init__(self, size: int, start: int, end: int, units: list[Any], transitions: int) -> None: ...
    def __len__(self) -> int: ...
    def describe(self, arcs: NDArray[Any]) -> NDArray[Any]: ...
