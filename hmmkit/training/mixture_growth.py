"""Growing Gaussian mixtures to a total size, and keeping their variances fit for new speakers."""

from dataclasses import replace

import numpy as np

from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.training.fixed_alignment import FixedAlignment
from hmmkit.training.statistics import expected_counts
from hmmkit.training.transforms.senone_alignment import senone_weights
from hmmkit.training.update import updated

_POWER = 0.3
_LEAST_FRAMES = 20  # for each Gaussian


def mixture_shares(occupancy: Array, total: float) -> Array:
    """Each senone's number of Gaussians: about `total` in all, in proportion to a power of its frames."""
    shares, most = occupancy**_POWER, np.maximum(1, occupancy // _LEAST_FRAMES)

    def sizes(factor: float) -> Array:
        return np.clip(np.round(factor * shares), 1, most).astype(int)

    low, high = 0.0, total
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if sizes(middle).sum() <= total else (low, middle)
    return sizes(low)


def reestimated(model: Model, alignment: FixedAlignment, *, passes: int = 1, tau: float = 0.0) -> Model:
    """Passes of ML estimation, with `tau` frames of p.d.f. smoothing. Back-off senones are not refitted."""
    for _ in range(passes):
        model = updated(model, alignment.statistics(expected_counts, model), pdf_smoothing=tau)
    return model


def grown(model: Model, alignment: FixedAlignment, total: float, *, splits: int, tau: float) -> Model:
    """From one Gaussian a senone to `total` in all, by equal factors, with a pass after each and one more."""
    for size in np.geomspace(model.outputs.senones, total, splits + 1)[1:]:
        outputs = model.outputs.only(GaussianMixtures, "splitting").split(
            mixture_shares(model.occupancy, size)
        )
        model = reestimated(replace(model, outputs=outputs), alignment, tau=tau)
    return reestimated(model, alignment, tau=tau)


def with_pooled_variances(model: Model, share: float) -> Model:
    """Move the variances of speech `share` of the way to their mean, which suits new voices better."""
    outputs = model.outputs.only(GaussianMixtures, "pooling the variances")
    speech = senone_weights(model, silence_weight=0)[outputs.owners]
    pooled = np.average(
        outputs.variances, axis=0, weights=speech * model.occupancy[outputs.owners] * outputs.weights
    )
    variances = outputs.variances + share * speech[:, None] * (pooled - outputs.variances)
    return replace(model, outputs=replace(outputs, variances=variances))
