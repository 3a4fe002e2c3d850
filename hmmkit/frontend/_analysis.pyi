from collections.abc import Sequence

import numpy as np

from hmmkit.frontend.cepstra import Layout, Tables

class Analyser:
    def __init__(self, tables: Tables) -> None: ...
    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Float32 samples to statics [T, width] and log energies [T]."""

class Assembler:
    def __init__(self, layout: Layout) -> None: ...
    def __call__(self, statics: np.ndarray, log_energy: np.ndarray) -> np.ndarray:
        """Statics, which are overwritten, to features [ceil(T / average), D]."""

def plain_wav_features(
    paths: Sequence[bytes], rate: int, analyser: Analyser, assembler: Assembler
) -> list[np.ndarray | None]: ...
