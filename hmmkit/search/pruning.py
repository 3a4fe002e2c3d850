"""How hard a search prunes, and how it relents when no path gets through."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hmmkit.model.outputs import Outputs

UNLIMITED = 2**31 - 1
_RETRIES = 3


class Pruning(NamedTuple):
    beam: float = math.inf  # below the frame's best score
    history_beam: float = math.inf  # below the best score in the same state, for other word histories
    max_active: int = UNLIMITED  # tokens a frame


EXACT = Pruning()


def default_beam(outputs: Outputs) -> float:
    """A beam that suits the range of these outputs' scores."""
    return 100 + 8 * outputs.language_weight


def widening(pruning: Pruning) -> Iterator[Pruning]:
    """This pruning, then twice its beam a few times, and at last no beam."""
    yield pruning
    if pruning.beam < math.inf:
        for retry in range(1, _RETRIES):
            yield pruning._replace(beam=pruning.beam * 2**retry)
        yield pruning._replace(beam=math.inf)


def failure(score: float) -> str:
    """Why a search that ended with this infinite score found no path."""
    if score > 0:
        return "too long to search in memory; cut it with start and end columns, or give time labels"
    return "no path through its model, even with a wider beam"
