"""The alignment of a hypothesis with its reference, as NIST's sclite makes it."""

from collections.abc import Iterable, Sequence

Pair = tuple[str | None, str | None]  # a reference word and a hypothesis word; None where there is none

MAX_CELLS = 1_000_000_000  # a byte each: about 30,000 words against 30,000
_SUBSTITUTION, _GAP = 4, 3  # sclite's costs
_DIAGONAL, _INSERTION, _DELETION = range(3)


def align_words(reference: Sequence[str], hypothesis: Sequence[str]) -> tuple[Pair, ...]:
    """The pairing of least cost. Among equals, from the end: a pair, then an insertion, then a deletion."""
    if tuple(reference) == tuple(hypothesis) or len(reference) == len(hypothesis) == 1:
        return tuple(zip(reference, hypothesis, strict=True))
    if not reference or not hypothesis:
        return (*((word, None) for word in reference), *((None, word) for word in hypothesis))
    moves = _best_moves(reference, hypothesis)
    pairs: list[Pair] = []
    i, j = len(reference), len(hypothesis)
    while i or j:
        move = moves[i, j]
        i, j = i - (move != _INSERTION), j - (move != _DELETION)
        pairs.append(
            (None if move == _INSERTION else reference[i], None if move == _DELETION else hypothesis[j])
        )
    return tuple(reversed(pairs))


def errors_in(pairs: Iterable[Pair]) -> int:
    return sum(said != heard for said, heard in pairs)


def _best_moves(reference: Sequence[str], hypothesis: Sequence[str]) -> memoryview:
    """The last move of the best alignment of each pair of prefixes, [R + 1, H + 1]."""
    import numpy as np

    numbers = {word: number for number, word in enumerate(hypothesis)}
    heard = np.array([numbers[word] for word in hypothesis])
    ramp = _GAP * np.arange(len(hypothesis) + 1)
    moves = np.full((len(reference) + 1, len(hypothesis) + 1), _DELETION, np.uint8)
    moves[0] = _INSERTION
    costs = ramp
    for row, word in zip(moves[1:], reference, strict=True):
        diagonal = costs[:-1] + _SUBSTITUTION * (heard != numbers.get(word, -1))
        costs = costs + _GAP
        np.minimum(costs[1:], diagonal, out=costs[1:])
        costs = np.minimum.accumulate(costs - ramp) + ramp  # runs of insertions
        row[1:][costs[1:] == costs[:-1] + _GAP] = _INSERTION
        row[1:][costs[1:] == diagonal] = _DIAGONAL
    return moves.data
