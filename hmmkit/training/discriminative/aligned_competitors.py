"""The passes of corrective MAP. One recognition aligns the competitors, and the next updates need no search.

A competitor is kept as its reference's occupancy less its own, which is 0 at most frames. With the alignments
fixed, its margin under any model is a constant plus that difference times the log likelihoods.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.model.projection import Speakers
from hmmkit.search._lattice import cell_scores
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import Competitors, Rescorer
from hmmkit.training.discriminative.settings import Correction
from hmmkit.training.discriminative.tokens import kept_competitors, tokens_of
from hmmkit.training.statistics import Outcome, Statistics, batch_pass

MARGIN = 2.0  # language weights; within it a sentence is barely right
_ROUNDING = 1e-3  # in a margin that is scored again

# A table has a row for each frame and senone at which a competitor differs from its reference, and a first
# one for its constant, which has no senone. A token is known by its first frame.
_TOKEN, _FRAME, _SENONE, _VALUE = range(4)


def recognition_counts(
    aligner: Aligner, model: Model, settings: Correction, *, counting: bool = True, keeping: bool = False
) -> Statistics:
    """Recognise all the speech, and count each wrong or barely right token against its competitors.

    The sums also hold `opposed` [senones]: the frames that count against each senone. With `keeping`,
    `local` holds the competitors' tables by id, for `adaptation_counts`.
    """
    tokens, limit, total = tokens_of(aligner, model, settings), _limit(model, settings), _Sums(model)
    tables: dict[str, Array] = {}

    def work(batch: Batch) -> tuple[list[Outcome], tuple[dict[str, Array], Any]]:
        rescorer = Rescorer(model, aligner.observations(model, batch), summing=settings.summing)
        found = defaultdict(list)

        def adjust(competitors: Competitors) -> int:
            close = sum(margin <= limit for margin in competitors.margins()[: settings.nbest or 1])
            if counting and close:
                index = competitors.token.utterance
                table = _table(rescorer, competitors, kept_competitors(settings))
                found[aligner.features.utterances[index].id].append(table - _shift(batch, index))
            return close

        outcomes = tokens.outcomes(rescorer, batch, adjust)
        own = {name: np.concatenate(parts) for name, parts in found.items()}
        return outcomes, (own, _shares(aligner, model, batch, own, settings))

    def add(counted: tuple[dict[str, Array], Any]) -> None:
        tables.update(counted[0] if keeping else {})
        total.add(counted[1])

    return replace(batch_pass(aligner, model, work, add, "correcting"), sums=total.sums, local=tables)


def adaptation_counts(
    aligner: Aligner, model: Model, settings: Correction, tables: Mapping[str, Array], speakers: Speakers
) -> Statistics:
    """The same sums, from the kept competitors that are still close under this model."""
    aligner.speakers, shares = speakers, _Sums(model)
    for counted in aligner.map_batches(
        lambda batch: _shares(aligner, model, batch, tables, settings), "correcting"
    ):
        shares.add(counted)
    return Statistics(
        shares.sums, np.zeros(len(model.transitions)), tallies={"adjustments": shares.adjustments}
    )


class _Sums:
    def __init__(self, model: Model) -> None:
        self._outputs, self.adjustments = model.outputs, 0
        self.sums = model.outputs.zero_sums() | {"opposed": np.zeros(model.outputs.senones)}

    def add(self, counted: tuple[Any, Array, int] | None) -> None:
        if counted is not None:
            self._outputs.add(self.sums, counted[0])
            self.sums["opposed"] += counted[1]
            self.adjustments += counted[2]


def _limit(model: Model, settings: Correction) -> float:
    return MARGIN * model.outputs.language_weight if settings.margin is None else settings.margin


def _shift(batch: Batch, utterance: int) -> Array:
    """From a table's frames within the utterance to those within its batch."""
    return batch.offsets[utterance] * np.array([1, 1, 0, 0])


def _table(rescorer: Rescorer, competitors: Competitors, count: int) -> Array:
    token, outputs, parts = competitors.token, rescorer.model.outputs, []
    reference = rescorer.occupancy(competitors.reference.graph, token)
    for competitor, margin in zip(competitors.hypotheses[:count], competitors.margins(), strict=False):
        own = rescorer.occupancy(competitor.graph, token)
        both = (
            np.concatenate(pair) for pair in zip(reference, own._replace(weights=-own.weights), strict=True)
        )
        net = _netted(Occupancy(*both), outputs.senones)
        constant = margin - net.weights @ cell_scores(rescorer.scorer, net.frames, net.senones)
        parts += [
            [[token.start, token.start, -1, constant]],
            np.c_[np.full(len(net.frames), token.start), *net],
        ]
    return np.concatenate(parts)


def _shares(
    aligner: Aligner, model: Model, batch: Batch, tables: Mapping[str, Array], settings: Correction
) -> tuple[Any, Array, int] | None:
    """A batch's signed shares of the Gaussians, its frames against each senone, and its adjustments."""
    names = ((index, aligner.features.utterances[index].id) for index in batch.utterances)
    parts = [tables[name] + _shift(batch, index) for index, name in names if name in tables]
    if not parts:
        return None
    table, outputs, observations = np.concatenate(parts), model.outputs, aligner.observations(model, batch)
    is_constant = table[:, _SENONE] < 0
    order = np.flatnonzero(~is_constant)[np.argsort(table[~is_constant, _FRAME], kind="stable")]
    owners, net = (np.cumsum(is_constant) - 1)[order], table[order, _VALUE]
    frames, senones = (table[order, column].astype(np.int32) for column in (_FRAME, _SENONE))
    scores = cell_scores(outputs.scorer(observations), frames, senones)
    margins = table[is_constant, _VALUE] + np.bincount(owners, net * scores, is_constant.sum())
    weights = competitor_weights(table[is_constant, _TOKEN], margins, _limit(model, settings), settings)
    occupancy = _netted(Occupancy(frames, senones, net * weights[owners]), outputs.senones)
    opposed = np.bincount(occupancy.senones, np.maximum(-occupancy.weights, 0), outputs.senones)
    return outputs.share(observations, occupancy), opposed, int(np.count_nonzero(weights))


def competitor_weights(tokens: Sequence | Array, margins: Array, limit: float, settings: Correction) -> Array:
    """β, shared among each token's `nbest` closest competitors whose margins are within the limit."""
    which = np.unique(tokens, return_inverse=True)[1]
    order = np.lexsort((margins, which))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(which[order], which[order])
    close = (ranks < (settings.nbest or 1)) & (margins <= limit + _ROUNDING)
    return settings.beta * close / np.maximum(np.bincount(which, close), 1)[which]


def _netted(occupancy: Occupancy, senones: int) -> Occupancy:
    """One weight for each frame and senone, so that where reference and competitor agree nothing is left."""
    keys, which = np.unique(
        occupancy.frames.astype(np.int64) * senones + occupancy.senones, return_inverse=True
    )
    weights = np.bincount(which, occupancy.weights, len(keys)).astype(float)
    kept = np.abs(weights) > 1e-6
    frames, owners = np.divmod(keys[kept], senones)
    return Occupancy(frames.astype(np.int32), owners.astype(np.int32), weights[kept])
