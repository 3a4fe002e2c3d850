"""Between a model's outputs and an MMF's states, streams, input transform and VQ table."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from hmmkit.errors import InputError
from hmmkit.formats.htk.mmf import (
    DEFUNCT_WEIGHT,
    MAX_SHORT,
    MAX_STREAMS,
    Component,
    MacroFile,
    State,
    Transform,
)
from hmmkit.formats.htk.vq_table import VqTable, format_vq_table
from hmmkit.frontend.codebook import Codebook
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import MAX_DIMENSION, Columns, FrontEnd
from hmmkit.model.discrete import PROBABILITY_FLOOR, DiscreteOutputs
from hmmkit.model.gaussian import VARIANCE_FLOOR, GaussianMixtures, mixtures_of
from hmmkit.model.model import Model
from hmmkit.model.outputs import Outputs
from hmmkit.model.projection import Projection
from hmmkit.model.semicontinuous import SemicontinuousOutputs

log = logging.getLogger(__name__)

NO_TABLE = "is discrete, so it needs the VQ table that HQuant wrote; give that with --codebook"
_TIED_MIXTURE_BEAM = 10.0  # the default of HVite's -c
_NO_WEIGHT = 1e-20  # stands for 0


def imported_outputs(
    found: MacroFile, states: Sequence[State], kind: str, front_end: FrontEnd, table: VqTable | None, mmf: str
) -> Outputs:
    """A senone for each state, for features of this kind."""
    if mixtures := [state for state in states if isinstance(state, list)]:
        return _gaussians(mixtures, found.floors.get(0), mmf)
    probabilities = np.array([np.concatenate(state) for state in states if isinstance(state, tuple)])
    sizes, streams = tuple(map(len, states[0])), stream_columns(kind, found.widths)
    codebook = Codebook(front_end.to_dict(), streams, (), (), {"source": "HTK"})
    if found.pools:
        return _tied_mixtures(found, probabilities, codebook, mmf)
    if table is not None:
        centroids, weights, trees = table.centroids, table.weights, table.trees
        if (table.widths, tuple(map(len, centroids))) != (found.widths, sizes):
            raise InputError(
                f"{table.origin}: has {list(map(len, centroids))} codewords of {list(table.widths)} values, "
                f"but {mmf} needs {list(sizes)} of {list(found.widths)}; give the table that trained it"
            )
    elif kind == "DISCRETE" and set(found.widths) == {1}:
        centroids = tuple(np.arange(1, size + 1, dtype=np.float32)[:, None] for size in sizes)
        weights, trees = (np.ones(1, np.float32),) * len(sizes), ()
    else:
        raise InputError(f"{mmf}: {NO_TABLE}")
    codebook = replace(codebook, centroids=centroids, weights=weights, trees=trees)
    return DiscreteOutputs(codebook, probabilities, PROBABILITY_FLOOR)


def _tied_mixtures(found: MacroFile, weights: np.ndarray, codebook: Codebook, mmf: str) -> Outputs:
    weights = np.where(weights > DEFUNCT_WEIGHT, weights, _NO_WEIGHT)
    usage = iter(weights.mean(axis=0))
    gaussians = tuple(
        _gaussians([[Component(next(usage), *each) for each in pool]], found.floors.get(stream), mmf)
        for stream, pool in enumerate(found.pools)
    )
    codebook = replace(
        codebook,
        centroids=tuple(each.means.astype(np.float32) for each in gaussians),
        weights=tuple((1 / each.overall_variance).astype(np.float32) for each in gaussians),
    )
    return SemicontinuousOutputs(codebook, weights, PROBABILITY_FLOOR, gaussians, _TIED_MIXTURE_BEAM)


def _gaussians(states: Sequence[list[Component]], floor: np.ndarray | None, mmf: str) -> GaussianMixtures:
    components = [component for state in states for component in state]
    columns = {
        "means": [component.mean for component in components],
        "variances": [component.variance for component in components],
    }
    if tied := [name for name, rows in columns.items() if len(set(map(id, rows))) < len(rows)]:
        log.warning(
            "%s: Gaussians that share %s (~m, ~u, ~v) each get a copy; they score alike, "
            "but training here will not keep them tied",
            *(mmf, " and ".join(tied)),
        )
    means, variances = np.array(columns["means"]), np.array(columns["variances"])
    overall = variances.mean(axis=0) + means.var(axis=0)  # an MMF does not keep the data's own
    if floor is None:
        floor = np.minimum(VARIANCE_FLOOR * overall, variances.min(axis=0))
    first = np.cumsum([0, *map(len, states)])
    return GaussianMixtures(first, np.array([c.weight for c in components]), means, variances, floor, overall)


def output_obstacles(model: Model) -> Iterator[str]:
    """Why HTK could not hold these outputs."""
    if model.projection and model.front_end.dimension * (2 * model.projection.context + 1) > MAX_DIMENSION:
        yield f"its spliced frames have more than {MAX_DIMENSION} values; train it with less context"
    if mixtures_of(model.outputs) is None:
        sizes = model.outputs.only(DiscreteOutputs, "an MMF").codebook.sizes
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

    outputs = model.outputs.only(DiscreteOutputs, "an MMF")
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


def stream_columns(kind: str, widths: Sequence[int]) -> tuple[Columns, ...]:
    """As HTK divides a frame: streams follow one another, unless their widths set the energies apart."""
    apart = _with_energies_apart(kind.split("_")[1:], sum(widths), len(widths))
    if list(map(len, apart)) == list(widths):
        return apart
    return tuple(tuple(range(*bounds)) for bounds in pairwise(accumulate(widths, initial=0)))


def _with_energies_apart(qualifiers: list[str], size: int, streams: int) -> tuple[Columns, ...]:
    """The energies are the last stream. The others are one stream, or one for each block."""
    blocks, dropped = 1 + sum(each in qualifiers for each in "DAT"), "N" in qualifiers
    width, odd = divmod(size + dropped, blocks)
    if odd or not {"E", "0"}.intersection(qualifiers) or streams not in (2, blocks + 1):
        return ()
    starts = [0, *(block * width - dropped for block in range(1, blocks))]
    spectral = [tuple(range(start, start + width - 1)) for start in starts]
    energies = tuple(start + width - 1 for start in starts[dropped:])
    return (sum(spectral, ()), energies) if streams == 2 else (*spectral, energies)
