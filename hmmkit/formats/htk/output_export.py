"""A model's outputs and projection as an MMF's states, input transform and VQ table."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hmmkit.formats.htk.mmf import (
    DEFUNCT_WEIGHT,
    MAX_SHORT,
    MAX_STREAMS,
    Component,
    MacroFile,
    State,
    Transform,
)
from hmmkit.formats.htk.streams import stream_columns
from hmmkit.formats.htk.vq_table import VqTable, format_vq_table
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import MAX_DIMENSION
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import mixtures_of
from hmmkit.model.model import Model
from hmmkit.model.projection import Projection
from hmmkit.model.semicontinuous import SemicontinuousOutputs

_PURPOSE = "an MMF"


def output_obstacles(model: Model) -> Iterator[str]:
    """Why HTK could not hold these outputs."""
    if model.projection and model.front_end.dimension * (2 * model.projection.context + 1) > MAX_DIMENSION:
        yield f"its spliced frames have more than {MAX_DIMENSION} values; train it with less context"
    if mixtures_of(model.outputs) is None:
        sizes = model.outputs.only(DiscreteOutputs, _PURPOSE).codebook.sizes
        if len(sizes) > MAX_STREAMS or sum(sizes) > MAX_SHORT:
            yield f"HTK allows {MAX_STREAMS} streams and {MAX_SHORT} codewords; train a smaller codebook"


def exported_outputs(model: Model) -> tuple[MacroFile, Sequence[State], str]:
    """An MMF that lacks only its HMMs, a state for each senone, and the text of any VQ table.

    HTK's input transform has no offset, so the projection's is taken from the means instead.
    """
    projection = model.projection or Projection.identity(model.front_end.dimension)
    kind = "USER" if projection.context else htk_kind(model.front_end) or "USER"
    matrix, offset = _of_whole_frames(projection, model.front_end.dimension), projection.matrix[:, -1]
    if mixtures := mixtures_of(model.outputs):
        components = list(
            map(Component, _alive(mixtures.weights), mixtures.means - offset, mixtures.variances)
        )
        transform = Transform(matrix) if model.projection else None
        found = MacroFile(kind, (mixtures.dimension,), floors={0: mixtures.floor}, transform=transform)
        return found, [components[start:end] for start, end in pairwise(mixtures.first)], ""

    outputs = model.outputs.only(DiscreteOutputs, _PURPOSE)
    codebook, probabilities = outputs.codebook, outputs.probabilities.astype(float)
    found = MacroFile(kind, tuple(map(len, codebook.streams)))
    ours, theirs = (np.concatenate(each) for each in (codebook.streams, stream_columns(kind, found.widths)))
    if model.projection or (ours != theirs).any():  # the transform also puts each value in its stream
        found.transform = Transform(matrix[ours[np.argsort(theirs)]])
    offsets, table = [offset.take(columns) for columns in codebook.streams], ""
    if isinstance(outputs, SemicontinuousOutputs):
        probabilities = _alive(probabilities)
        for stream, (pool, own) in enumerate(zip(outputs.gaussians, offsets, strict=True)):
            found.pools.append(list(zip(pool.means - own, pool.variances, strict=True)))
            found.floors[stream] = pool.floor
    elif not codebook.of_symbols:
        centroids = tuple(each - own for each, own in zip(codebook.centroids, offsets, strict=True))
        trees = tuple(
            t._replace(means=t.means - own) for t, own in zip(codebook.trees, offsets, strict=False)
        )
        found.kind, table = f"{kind}_V", format_vq_table(VqTable(kind, centroids, codebook.weights, trees))
    return found, [tuple(row[stream] for stream in outputs.streams) for row in probabilities], table


def _of_whole_frames(projection: Projection, dimension: int) -> np.ndarray:
    """Its matrix without the offset, and with zeros for the values of each frame that it passes over."""
    rows = len(projection.matrix)
    blocks = projection.matrix[:, :-1].reshape(rows, -1, projection.columns)
    return np.pad(blocks, ((0, 0), (0, 0), (0, dimension - projection.columns))).reshape(rows, -1)


def _alive(weights: np.ndarray) -> np.ndarray:
    """Small weights raised just enough for HTK's tools to count them. The negligible become 0."""
    return np.where(weights > DEFUNCT_WEIGHT**2, np.maximum(weights, 1.001 * DEFUNCT_WEIGHT), 0)
