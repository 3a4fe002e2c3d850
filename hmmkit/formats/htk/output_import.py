"""An MMF's states as Gaussian, semicontinuous or discrete outputs."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmkit.errors import InputError
from hmmkit.formats.htk.mmf import DEFUNCT_WEIGHT, Component, MacroFile, State
from hmmkit.formats.htk.streams import stream_columns
from hmmkit.formats.htk.vq_table import VqTable
from hmmkit.frontend.codebook import Codebook
from hmmkit.frontend.settings import FrontEnd
from hmmkit.model.discrete import PROBABILITY_FLOOR, DiscreteOutputs
from hmmkit.model.gaussian import VARIANCE_FLOOR, GaussianMixtures
from hmmkit.model.outputs import Outputs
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
