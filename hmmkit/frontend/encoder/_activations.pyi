import numpy as np

def gelu(rows: np.ndarray, bias: np.ndarray) -> None:
    """Add the bias to each row and apply GELU, in place."""

def layer_norm(rows: np.ndarray, gain: np.ndarray, bias: np.ndarray) -> np.ndarray: ...
def softmax(rows: np.ndarray) -> None:
    """In place."""
