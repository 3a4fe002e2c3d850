"""The maximisation that MLLT and fMLLR share: a transform's rows, one at a time (Gales)."""

import math

import numpy as np

from hmmkit.model.outputs import Array


def improved_rows(transform: Array, frames: float, quadratic: Array, linear: Array, sweeps: int) -> Array:
    """Move each row in turn to the maximum of Q(W) = β log |det A| + Σ_i (w_i k_iᵀ − ½ w_i G_i w_iᵀ).

    W [D, N] begins with the square A. `quadratic` [D, N, N] holds each G_i and `linear` [D, N] each k_i.
    """
    size = len(transform)
    transform = transform.copy()
    inverses = np.linalg.inv(quadratic)
    centres = (inverses @ linear[:, :, None])[:, :, 0]
    for _ in range(sweeps):
        cofactors = np.linalg.inv(transform[:, :size]).T  # up to a scale, which cancels
        for row in range(size):
            cofactor = cofactors[row]
            direction = inverses[row, :, :size] @ cofactor
            step = best_step(cofactor @ direction[:size], cofactor @ centres[row, :size], frames)
            transform[row] = centres[row] + step * direction
            overlaps = cofactors @ transform[row, :size]  # Sherman-Morrison, for the one changed row
            scaled = cofactor / overlaps[row]
            cofactors -= overlaps[:, None] * scaled
            cofactors[row] = scaled
    return transform


def best_step(curvature: float, slope: float, frames: float) -> float:
    """The better root of α² p G⁻¹ pᵀ + α p G⁻¹ kᵀ − β = 0, for the row w = (α p + k) G⁻¹."""
    return 2 * frames / (slope + math.copysign(math.sqrt(slope**2 + 4 * curvature * frames), slope))
