"""Topologies as TOML: by jumps, ergodic, or arc by arc."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from hmmkit.data.config import checked, read_config
from hmmkit.errors import InputError, UsageError
from hmmkit.model.topology import (
    MAX_STATES,
    NO_OUTPUT,
    Prototype,
    Transition,
    ergodic,
    left_to_right,
    prototype,
)

_Index = Annotated[int, Meta(ge=0)]
_Weight = Annotated[float, Meta(gt=0, le=1e100)]


class _Arc(Struct, forbid_unknown_fields=True):
    source: _Index | Literal["entry"] = field(name="from")
    to: _Index | Literal["exit"]
    output: str | None = None  # None: that of the state which it enters
    probability: _Weight = 1.0


_SCHEMA = {
    "jumps": Annotated[list[_Index], Meta(description="a list of whole numbers from 0 up")],
    "probabilities": Annotated[list[_Weight], Meta(description="a list of positive numbers")],
    "ergodic": bool,
    "arcs": Annotated[
        list[_Arc],
        Meta(description='a list such as [{ from = "entry", to = 0, output = "a", probability = 0.5 }]'),
    ],
}


class TopologyFile:
    """A topology by name (see `configs/topologies`) or path, for any number of states that it allows."""

    def __init__(self, name: str | Path, encoding: str | None = None) -> None:
        self.path, table = read_config(name, "topologies", encoding)
        self._table = checked(table, _SCHEMA, self.path)
        if sum(bool(self._table.get(form)) for form in ("jumps", "ergodic", "arcs")) != 1:
            raise InputError(f"{self.path}: give exactly one of jumps, ergodic and arcs")
        self.fixed = bool(self._table.get("arcs"))  # whether the file itself settles the number of states

    def prototype(self, states: int) -> Prototype:
        """The topology with `states` states, unless it is `fixed`."""
        if not 1 <= states <= MAX_STATES:
            raise UsageError(f"an HMM has from 1 to {MAX_STATES} states, not {states}")
        try:
            if self.fixed:
                return _from_arcs(self._table["arcs"])
            return ergodic(states) if self._table.get("ergodic") else self._from_jumps(states)
        except ValueError as error:
            raise InputError(f"{self.path}: not a topology: {error}") from None

    def _from_jumps(self, states: int) -> Prototype:
        if 1 not in (jumps := self._table["jumps"]):
            raise ValueError("jumps must have 1 among them")
        if len(weights := self._table.get("probabilities", [1.0] * len(jumps))) != len(jumps):
            raise ValueError("probabilities must hold a positive number for each jump")
        return left_to_right(states, jumps, weights)


def _from_arcs(arcs: list[_Arc]) -> Prototype:
    sources, targets = {arc.source for arc in arcs}, {arc.to for arc in arcs}
    if sources ^ targets != {"entry", "exit"}:
        raise ValueError("the entry, the exit and each state need their arcs, a state both in and out")
    nodes = {name: node for node, name in enumerate(["entry", *sorted(targets - {"exit"}), "exit"])}
    names = [("" if arc.to == "exit" else arc.to) if arc.output is None else arc.output for arc in arcs]
    by_target = sorted(range(len(arcs)), key=lambda index: nodes[arcs[index].to])
    order = list(dict.fromkeys(names[index] for index in by_target if names[index] != ""))
    transitions = [
        Transition(nodes[arc.source], nodes[arc.to], NO_OUTPUT if name == "" else order.index(name))
        for arc, name in zip(arcs, names, strict=True)
    ]
    return prototype(transitions, [arc.probability for arc in arcs])
