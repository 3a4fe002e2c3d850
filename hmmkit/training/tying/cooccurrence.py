"""Co-occurrence smoothing (CSM): a codeword lends probability to those that occur in the same states."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.hmm_set import HmmSet
from hmmkit.model.outputs import MIN_OCCUPANCY, Array

_STEPS = 2**20  # from weight 0 to 1
_PASSES = 5  # of k-means
_EDGES = 4.0 ** np.arange(1, 8)  # frames; senones between two of these share an interpolation weight


def cooccurrence(distributions: Array, occupancy: Array) -> Array:
    """p(i|j) = Σ_d p(i|d) p(j|d) W_d / Σ_k Σ_d p(k|d) p(j|d) W_d as [i, j], from p(·|d) [D, K] and W [D]."""
    joint = distributions.T @ (occupancy[:, None] * distributions)
    return joint / joint.sum(axis=0)


def smoothed(outputs: DiscreteOutputs, occupancy: Array, groups: Sequence[Array]) -> Array:
    """p′(i|d) = Σ_j p(i|j) p(j|d), [senones, K], with one matrix for each stream of each group of senones."""
    result = outputs.probabilities.astype(float)
    for group in groups:
        if occupancy[group].sum() >= MIN_OCCUPANCY:
            for stream in outputs.streams:
                own = result[group, stream]
                result[group, stream] = own @ cooccurrence(own, occupancy[group]).T
    return result


def by_phone(hmm_set: HmmSet) -> list[Array]:
    """The senones of each phone. One that several phones share goes with the first."""
    phones: dict[int, str] = {}
    for unit, hmm in hmm_set.hmms.items():
        for senone in hmm.senones:
            phones.setdefault(senone, unit.phone)
    groups: dict[str, list[int]] = defaultdict(list)
    for senone, phone in phones.items():
        groups[phone].append(senone)
    return [np.array(group) for group in groups.values()]


def similar_states(outputs: DiscreteOutputs, occupancy: Array, count: int) -> list[Array]:
    """At most `count` clusters of senones: the one whose pooling adds most entropy is halved each time."""
    table = outputs.probabilities
    own = np.array([-row @ np.log(row) for row in table])
    weights = occupancy + MIN_OCCUPANCY

    def loss(group: Array) -> float:
        centre = weights[group] @ table[group] / weights[group].sum()
        return float(-weights[group].sum() * centre @ np.log(centre) - weights[group] @ own[group])

    groups, losses = [np.arange(len(table))], [np.inf]
    while len(groups) < count and max(losses) > 0:
        at = int(np.argmax(losses))
        group = groups[at]
        second = _halved(table[group], own[group], weights[group])
        if second.all() or not second.any():
            losses[at] = 0.0
        else:
            halves = [group[~second], group[second]]
            groups[at : at + 1], losses[at : at + 1] = halves, map(loss, halves)
    return groups


def _halved(rows: Array, entropies: Array, weights: Array) -> Array:
    """Which rows k-means under cross entropy puts in the second half. It starts from two heavy, far rows."""
    first = rows[weights.argmax()]
    centres = np.array([first, rows[(weights * (-rows @ np.log(first) - entropies)).argmax()]])
    for _ in range(_PASSES):
        second = rows @ np.log(centres[1] / centres[0]) > 0
        if second.all() or not second.any():
            break
        shares = np.array([~second, second]) * weights
        centres = shares @ rows / shares.sum(axis=1, keepdims=True)
    return second


def deleted_interpolation(
    folds: Iterator[tuple[Array, Array, Array, Array]], occupancy: Array, usual: Array
) -> Array:
    """The share of the smoothed distribution, [senones], under which held-out counts are likeliest.

    Each fold gives occupancy [senones], own and smoothed distributions from its kept speech, and the counts
    of the rest. Senones of like occupancy share a weight; where no fold has evidence, `usual` stands.
    """
    evidence: list[tuple[Array, Array, Array]] = []
    for kept, own, smooth, held in folds:
        rows, columns = np.nonzero((held > MIN_OCCUPANCY) & (kept >= MIN_OCCUPANCY)[:, None])
        ratios = smooth[rows, columns] / own[rows, columns]
        evidence.append((np.searchsorted(_EDGES, kept)[rows], ratios, held[rows, columns]))
    ranges, ratios, counts = map(np.concatenate, zip(*evidence, strict=True))
    weights = np.full(len(_EDGES) + 1, np.nan)
    for each in np.unique(ranges):
        weights[each] = _likeliest_weight(ratios[ranges == each], counts[ranges == each])
    found = weights[np.searchsorted(_EDGES, occupancy)]
    return np.where(np.isnan(found), usual, found)


def _likeliest_weight(ratios: Array, counts: Array) -> float:
    """The w in [0, 1] that maximises Σ c log(1 − w + w r). That is concave, so bisect on its slope."""

    def is_falling(step: int) -> bool:
        return counts @ ((ratios - 1) / (1 + step / _STEPS * (ratios - 1))) <= 0

    return (bisect_left(range(_STEPS), True, lo=1, key=is_falling) - 0.5) / _STEPS
