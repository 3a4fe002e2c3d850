from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

class Criterion:
    frames: int
    senones: int
    def costs(self, start: int, at: int, end: int, left: int, right: int) -> _Array: ...
    def move(
        self, first: _Array, starts: _Array, ends: _Array, senones: _Array, reach: int
    ) -> tuple[_Array, _Array, _Array]: ...

class CodeRatios(Criterion):
    def __init__(self, codes: _Array, log_probabilities: _Array) -> None: ...

class CodeEntropies(Criterion):
    def __init__(self, codes: _Array, counts: _Array, totals: _Array) -> None: ...

class GaussianRatios(Criterion):
    def __init__(self, data: _Array, log_determinants: _Array, means: _Array, precisions: _Array) -> None: ...

class GaussianEntropies(Criterion):
    def __init__(self, data: _Array, count: _Array, first: _Array, second: _Array, floor: _Array) -> None: ...
