"""Principal component analysis (PCA), which makes an encoder's wide frames fit for diagonal Gaussians."""

import numpy as np

from hmmkit.data.features import Features
from hmmkit.model.outputs import Array
from hmmkit.model.projection import Projection

_SAMPLE_FRAMES = 12_000
_LEAST_VARIANCE = 1e-6  # of the first component's


def principal_components(features: Features, columns: int, dimension: int) -> tuple[Projection, Array]:
    """The projection of the first `columns` values onto at most `dimension` axes, and their variances.

    It is estimated from frames spread evenly over the corpus, so its cost does not grow with that.
    """
    ends = np.cumsum(features.lengths)
    picks = np.unique(np.linspace(0, ends[-1] - 1, _SAMPLE_FRAMES).astype(np.int64))
    owners, firsts = np.unique(np.searchsorted(ends, picks, side="right"), return_index=True)
    rows = zip(owners.tolist(), np.split(picks, firsts[1:]), strict=True)
    sample = np.concatenate([features.frames(index)[own - ends[index], :columns] for index, own in rows])
    mean = sample.mean(axis=0, dtype=float)
    sample -= mean.astype(np.float32)
    variances, axes = np.linalg.eigh((sample.T @ sample).astype(float) / len(sample))
    kept = np.flatnonzero(variances >= _LEAST_VARIANCE * variances[-1])[::-1][:dimension]
    return Projection(columns, 0, np.c_[axes[:, kept].T, -mean @ axes[:, kept]]), variances[kept]
