"""A transcript's network: its tokens in order, each in any of its readings."""

from collections.abc import Iterable, Sequence

from hmmkit.language.network import WordArc, WordNetwork
from hmmkit.language.normalisation import Reading, Token


class NumberedWord(str):
    """A word that knows which token it reads. It goes through a graph and a path as any word does."""

    token: int

    def __new__(cls, word: str, token: int) -> "NumberedWord":
        self = super().__new__(cls, word)
        self.token = token
        return self


def readings_network(tokens: Sequence[Iterable[Reading]]) -> WordNetwork:
    """Token i leads from node i to node i + 1. The nodes inside readings come after those."""
    arcs, size = [], len(tokens) + 1
    for number, readings in enumerate(tokens):
        for reading in readings:
            nodes = [number, *range(size, size + len(reading) - 1), number + 1]
            size += len(reading) - 1
            arcs += [
                WordArc(nodes[at], nodes[at + 1], NumberedWord(w, number)) for at, w in enumerate(reading)
            ]
    return WordNetwork(size, tuple(arcs), 0, len(tokens))


def words_of(tokens: Iterable[Token]) -> set[str]:
    """The words of all their readings."""
    return {word for token in tokens for reading in token.readings for word in reading}
