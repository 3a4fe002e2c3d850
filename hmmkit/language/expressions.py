"""Regular expressions over words, which grammars of any syntax are parsed into, and their networks."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import NamedTuple

from hmmkit.errors import InputError
from hmmkit.language.network import WordArc, WordNetwork, normalised

MAX_ARCS = 1_000_000

_EXTRA_ARCS = {"sequence": 0, "choice": 0, "optional": 1, "weighted": 1, "recursion": 1, "plus": 3, "star": 4}


class Expression(NamedTuple):
    """A "word", a "void", a "jump", or parts that are combined in one of the ways in `_EXTRA_ARCS`.

    A recursion's parts are rules that end by jumping to one another. It starts with the part at `place`,
    and a jump leads to the part at its own `place` in the nearest recursion around it.
    """

    kind: str
    parts: tuple["Expression", ...] = ()
    word: str | None = None
    arcs: int = 1  # in its expansion
    log_probability: float = 0.0
    place: int = 0


NOTHING = Expression("word")
VOID = Expression("void")  # cannot be said


def combined(kind: str, parts: Sequence[Expression], log_probability: float = 0.0) -> Expression:
    if len(parts) == 1 and kind in ("sequence", "choice"):
        return parts[0]
    arcs = sum(part.arcs for part in parts) + _EXTRA_ARCS[kind]
    return Expression(kind, tuple(parts), None, min(arcs, MAX_ARCS + 1), log_probability)


def network_of(main: Expression, origins: Mapping[str, str], name: str) -> WordNetwork:
    if main.arcs > MAX_ARCS:
        raise InputError(f"{name}: expands to over {MAX_ARCS:,} arcs: use a loop or an n-gram")
    return normalised(_expanded(main), 0, 1, origins, name=name)


def _expanded(main: Expression) -> Iterator[WordArc]:
    """Thompson's construction, from node 0 to node 1. No part loops back to its source or target."""
    fresh = count(2)
    waiting: list[tuple[Expression, int, int, Sequence[int]]] = [(main, 0, 1, ())]
    while waiting:
        (kind, parts, word, _, log_probability, place), source, target, entries = waiting.pop()
        spans = [(source, target)] * len(parts)
        if kind in ("word", "optional", "star"):
            yield WordArc(source, target, word)
        if kind == "sequence":
            nodes = [source, *(next(fresh) for _ in parts[1:]), target]
            spans = list(pairwise(nodes))
        elif kind in ("plus", "star"):
            first, last = next(fresh), next(fresh)
            yield from (WordArc(source, first, None), WordArc(last, first, None), WordArc(last, target, None))
            spans = [(first, last)]
        elif kind == "weighted":
            spans = [(next(fresh), target)]
            yield WordArc(source, spans[0][0], None, log_probability)
        elif kind == "recursion":
            entries = [next(fresh) for _ in parts]
            spans = [(entry, target) for entry in entries]
        if kind in ("recursion", "jump"):
            yield WordArc(source, entries[place], None)
        waiting += [(part, *span, entries) for part, span in zip(parts, spans, strict=True)]
