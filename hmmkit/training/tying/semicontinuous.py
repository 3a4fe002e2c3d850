"""From a discrete model to a semicontinuous one: each codeword becomes the Gaussian of its frames."""

from dataclasses import replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.errors import InputError
from hmmkit.model.gaussian import ComponentShares, GaussianMixtures, moments
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums
from hmmkit.model.projection import FrameView
from hmmkit.model.semicontinuous import SemicontinuousOutputs
from hmmkit.parallel import ordered_map
from hmmkit.search.supervision.references import in_batches, report_skipped

_PRIOR_FRAMES = 1.0  # of the overall variance in every cell, so that one with a single frame has a width


def semicontinuous(
    model: Model, features: Features, *, jobs: int | None = None, strict: bool = False
) -> Model:
    """The codewords' probabilities become mixture weights. Re-estimation then trains the codebooks too."""
    if model.outputs.kind != "discrete":
        raise InputError(
            f"{model.name}: is {model.outputs.kind}; start from a discrete model (init-linear --codebook)"
        )
    model.check_features(features)
    report_skipped(features.failures, strict=strict)
    if not features.lengths.any():
        raise InputError(f"{features.name}: no utterance has frames")
    discrete = model.outputs.over_codewords("a semicontinuous model")
    codebook, view = discrete.codebook, FrameView(features, model.projection)
    cells = [_unit_gaussians(centroids) for centroids in codebook.centroids]
    sums = [each.zero_sums() for each in cells]

    def quantised(batch: list[int]) -> list[ComponentShares]:
        frames = view.stack(batch)
        times, ones = np.arange(len(frames), dtype=np.int32), np.ones(len(frames))
        return [
            ComponentShares(frames.take(columns, 1), times, np.ascontiguousarray(codes), ones)
            for columns, codes in zip(codebook.streams, codebook.quantise(frames).T, strict=True)
        ]

    batches = list(in_batches(np.flatnonzero(features.lengths).tolist(), features.lengths.tolist()))
    for shares in ordered_map(quantised, batches, jobs, "quantising"):
        for each, own_sums, own_shares in zip(cells, sums, shares, strict=True):
            each.add(own_sums, own_shares)
    gaussians = tuple(map(_fitted, cells, sums))
    outputs = SemicontinuousOutputs(codebook, discrete.probabilities, discrete.floor, gaussians)
    converted = model.rebuilt(model.hmm_set, outputs, model.occupancy)
    return converted.after("semicontinuous", features=features.fingerprint)


def _unit_gaussians(centroids: Array) -> GaussianMixtures:
    size, ones = len(centroids), np.ones(centroids.shape)
    return GaussianMixtures(
        np.array([0, size]), np.full(size, 1 / size), centroids.astype(float), ones, ones[0], ones[0]
    )


def _fitted(cells: GaussianMixtures, sums: Sums) -> GaussianMixtures:
    """The Gaussians of the cells' frames, under a floor that suits their stream."""
    frames = sums["count"].sum()
    mean = sums["first"].sum(axis=0) / frames
    overall = GaussianMixtures.flat(1, mean, sums["second"].sum(axis=0) / frames - mean**2)
    count = np.full(len(cells.weights), _PRIOR_FRAMES)
    prior = moments(count, cells.means, overall.variances) | {"weights": count}
    cells = replace(cells, floor=overall.floor, overall_variance=overall.overall_variance)
    return cells.reestimate(sums, prior=prior)
