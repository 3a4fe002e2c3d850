"""From a discrete model to a semicontinuous one: each codeword becomes the Gaussian of its frames."""

from dataclasses import replace

import numpy as np

from hmmkit.data.features import Features
from hmmkit.data.shards import in_batches
from hmmkit.errors import InputError
from hmmkit.failures import report_skipped
from hmmkit.frontend.codebook import Codebook
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import ComponentShares, GaussianMixtures, moments
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums, unprefixed
from hmmkit.model.projection import FrameView, Projection
from hmmkit.model.semicontinuous import SemicontinuousOutputs, joined_streams
from hmmkit.parallel import ordered_map
from hmmkit.training.runner import Part, Resources, Runner
from hmmkit.training.statistics import Statistics

_PRIOR_FRAMES = 1.0  # of the overall variance in every cell, so that one with a single frame has a width


def semicontinuous(model: Model, features: Features, *, resources: Resources | None = None) -> Model:
    """The codewords' probabilities become mixture weights. Re-estimation then trains the codebooks too."""
    if type(discrete := model.outputs) is not DiscreteOutputs:
        raise InputError(
            f"{model.name}: is {model.outputs.kind}; start from a discrete model (init-linear --codebook)"
        )
    model.check_features(features)
    report_skipped(features.failures, strict=bool(resources and resources.strict))
    if not features.lengths.any():
        raise InputError(f"{features.name}: no utterance has frames")
    codebook = discrete.codebook
    cells = [_unit_gaussians(centroids) for centroids in codebook.centroids]
    with Runner(features, resources=resources) as runner:
        sums = runner.total(_cell_moments, codebook, model.projection, cells).sums
    gaussians = tuple(_fitted(each, unprefixed(str(number), sums)) for number, each in enumerate(cells))
    outputs = SemicontinuousOutputs(codebook, discrete.probabilities, discrete.floor, gaussians)
    converted = model.rebuilt(model.hmm_set, outputs, model.occupancy)
    return converted.after("semicontinuous", features=features.fingerprint)


def _cell_moments(
    part: Part, codebook: Codebook, projection: Projection | None, cells: list[GaussianMixtures]
) -> Statistics:
    view, lengths = FrameView(part.features, projection), part.features.lengths
    sums = [each.zero_sums() for each in cells]

    def quantised(batch: list[int]) -> list[ComponentShares]:
        frames = view.stack(batch)
        times, ones = np.arange(len(frames), dtype=np.int32), np.ones(len(frames))
        return [
            ComponentShares(frames.take(columns, 1), times, np.ascontiguousarray(codes), ones)
            for columns, codes in zip(codebook.streams, codebook.quantise(frames).T, strict=True)
        ]

    batches = list(in_batches(np.flatnonzero(lengths).tolist(), lengths.tolist()))
    for shares in ordered_map(quantised, batches, part.jobs, "quantising"):
        for each, own_sums, own_shares in zip(cells, sums, shares, strict=True):
            each.add(own_sums, own_shares)
    return Statistics(joined_streams(sums), np.zeros(0))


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
