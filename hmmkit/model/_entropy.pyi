from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def entropies(rows: _Array, added: _Array | None = None, floor: _Array | None = None) -> _Array: ...
