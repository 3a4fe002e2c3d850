"""Acoustic scaling, as a model with wider Gaussians. Any search and any pass can then use it unchanged."""

from dataclasses import replace

import numpy as np

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model


def tempered(model: Model, scale: float) -> Model:
    """The model with each weighted Gaussian raised to the power `scale`, times one common factor.

    Frames are not independent, so their likelihoods make posteriors too sharp. A scale under 1 softens them.
    """
    gaussians = model.outputs.only(GaussianMixtures, "an acoustic scale")
    log_weights = scale * np.log(np.maximum(gaussians.weights, 1e-300))
    log_weights += (1 - scale) / 2 * np.log(gaussians.variances).sum(axis=1)
    weights, variances = np.exp(log_weights - log_weights.max()), gaussians.variances / scale
    return replace(model, outputs=replace(gaussians, weights=weights, variances=variances))
