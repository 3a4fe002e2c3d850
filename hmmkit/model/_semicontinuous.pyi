from typing import Any

from numpy.typing import NDArray

from hmmkit.model._outputs import Scorer

_Array = NDArray[Any]

class SemicontinuousScorer(Scorer):
    def __init__(self, weights: _Array, codes: _Array, densities: _Array, scales: _Array) -> None: ...

def likeliest(gaussians: Scorer) -> tuple[_Array, _Array, _Array]: ...
def share_codewords(
    weights: _Array, codes: _Array, densities: _Array, frames: _Array, senones: _Array, occupancy: _Array
) -> tuple[_Array, _Array]: ...
def add_codewords(codes: _Array, frames: _Array, senones: _Array, shares: _Array, counts: _Array) -> None: ...
