from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

class Scorer:
    senones: int
    frames: int
    def table(self, senones: list[int] | None = None) -> _Array: ...

class PackedGaussians:
    def __init__(self, first: _Array, weights: _Array, means: _Array, variances: _Array) -> None: ...
    def share(
        self, data: _Array, frames: _Array, senones: _Array, weights: _Array, any_order: bool = False
    ) -> tuple[_Array, ...]: ...

class GaussianScorer(Scorer):
    def __init__(self, mixtures: PackedGaussians, data: _Array, *, wide: bool = True) -> None: ...

class CodeScorer(Scorer):
    def __init__(self, log_probabilities: _Array, codes: _Array) -> None: ...

class TableScorer(Scorer):
    def __init__(self, table: _Array) -> None: ...

class ScaledScorer(Scorer):
    def __init__(self, inner: Scorer, scale: float) -> None: ...

class FillerScorer(Scorer):
    def __init__(self, inner: Scorer, filler: _Array) -> None: ...

def add_moments(
    data: _Array, frames: _Array, rows: _Array, weights: _Array, count: _Array, first: _Array, second: _Array
) -> None: ...
def add_codes(codes: _Array, frames: _Array, senones: _Array, weights: _Array, counts: _Array) -> None: ...
