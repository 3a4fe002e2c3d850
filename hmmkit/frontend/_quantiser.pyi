import numpy as np

def nearest(frames: np.ndarray, centroids: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's nearest centroid (int32 [T]) and its weighted squared distance (float32 [T])."""

def cell_sums(frames: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """The sum of the frames with each code: float64 [size, d]."""
