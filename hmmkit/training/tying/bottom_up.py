"""Agglomerative clustering of states, by the entropy that each merge adds."""

import heapq
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hmmkit.model.outputs import Array, Tiable
from hmmkit.parallel import ordered_map


class Merge(NamedTuple):
    """The cluster that holds state `absorbed` joins the one that holds state `kept`."""

    cost: float
    kept: int
    absorbed: int


def merges(summaries: Array, outputs: Tiable, below: float = np.inf) -> list[Merge]:
    """Merge the cheapest pair of `summaries` [N, F], again and again, by ΔH = (P+Q) H(A+B) − P H(A) − Q H(B).

    One of the two must have fewer than `below` frames. No table of all pairs is kept: each cluster knows a
    lower bound of its cheapest merge, and looks again when that bound is the least of all.
    """
    rows, size = summaries.copy(), len(summaries)  # the living clusters are the first `size` rows
    own = outputs.entropies(rows)
    names = np.arange(size)
    bounds, partners = np.full(size, np.inf), np.full(size, -1)  # a partner of -1: the bound may be too low

    def look(at: int, end: int) -> None:
        """Compare a cluster with the first `end`, for its own sake and theirs."""
        costs = outputs.entropies(rows[:end], rows[at]) - own[:end] - own[at]
        if rows[at, 0] >= below:
            costs[rows[:end, 0] >= below] = np.inf
        costs[at : at + 1] = np.inf
        cheaper = costs < bounds[:end]
        bounds[:end][cheaper], partners[:end][cheaper] = costs[cheaper], at
        partners[at] = costs.argmin()
        bounds[at] = costs[partners[at]]

    for at in range(1, size):
        look(at, at)
    found: list[Merge] = []
    while size > 1 and bounds[at := int(bounds[:size].argmin())] < np.inf:
        if partners[at] < 0:
            look(at, size)
            continue
        kept, absorbed = sorted((at, int(partners[at])))
        found.append(Merge(float(bounds[at]), int(names[kept]), int(names[absorbed])))
        rows[kept] += rows[absorbed]
        partners[(partners == kept) | (partners == absorbed)] = -1
        size -= 1
        for column in (rows, own, names, bounds, partners):
            column[absorbed] = column[size]
        partners[partners == size] = absorbed
        own[kept] = outputs.entropies(rows[kept : kept + 1])[0]
        look(kept, size)
    return found


def agglomerate(
    summaries: Array,
    groups: Sequence[Array],
    outputs: Tiable,
    clusters: int,
    *,
    below: float = np.inf,
    jobs: int | None = None,
) -> list[list[int]]:
    """The rows of `summaries` in each of `clusters` clusters, or more if no further merge is allowed.

    Rows merge only within one of `groups`, and the cheapest merge of any group comes first.
    """

    def within(group: Array) -> list[Merge]:
        found = merges(summaries[group], outputs, below)
        return [Merge(cost, int(group[kept]), int(group[absorbed])) for cost, kept, absorbed in found]

    members = {row: [row] for group in groups for row in group.tolist()}
    cheapest_first = heapq.merge(*ordered_map(within, groups, jobs, "clustering"))
    for _, kept, absorbed in islice(cheapest_first, max(0, len(members) - clusters)):
        members[kept] += members.pop(absorbed)
    return list(members.values())
