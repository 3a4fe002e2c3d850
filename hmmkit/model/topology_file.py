"""Topologies as TOML: by jumps, ergodic, or arc by arc."""

import math
from pathlib import Path
from typing import Any

from hmmkit.data.config import read_config, unknown_keys
from hmmkit.errors import InputError, UsageError, refuse
from hmmkit.model.topology import (
    MAX_STATES,
    NO_OUTPUT,
    Prototype,
    Transition,
    ergodic,
    left_to_right,
    prototype,
)


class TopologyFile:
    """A topology by name (see `configs/topologies`) or path, for any number of states that it allows."""

    def __init__(self, name: str | Path, encoding: str | None = None) -> None:
        self.path, self._table = read_config(name, "topologies", encoding)
        refuse(unknown_keys(self._table, ("jumps", "probabilities", "ergodic", "arcs"), self.path))
        if sum(bool(self._table.get(form)) for form in ("jumps", "ergodic", "arcs")) != 1:
            raise InputError(f"{self.path}: give exactly one of jumps, ergodic and arcs")

    @property
    def fixed(self) -> bool:
        """Whether the file itself settles the number of states."""
        return bool(self._table.get("arcs"))

    def prototype(self, states: int) -> Prototype:
        """The topology with `states` states, unless it is `fixed`."""
        if not 1 <= states <= MAX_STATES:
            raise UsageError(f"an HMM has from 1 to {MAX_STATES} states, not {states}")
        try:
            if self.fixed:
                return self._from_arcs(self._table["arcs"])
            return ergodic(states) if self._table.get("ergodic") else self._from_jumps(states)
        except ValueError as error:
            raise InputError(f"{self.path}: not a topology: {error}") from None

    def _from_jumps(self, states: int) -> Prototype:
        jumps = self._table["jumps"]
        if not isinstance(jumps, list) or not all(map(_is_index, jumps)) or 1 not in jumps:
            raise ValueError("jumps must be whole numbers from 0 up, 1 among them")
        weights = self._table.get("probabilities", [1.0] * len(jumps))
        if not isinstance(weights, list) or len(weights) != len(jumps) or not all(map(_is_weight, weights)):
            raise ValueError("probabilities must hold a positive number for each jump")
        return left_to_right(states, jumps, weights)

    def _from_arcs(self, arcs: Any) -> Prototype:
        if not isinstance(arcs, list) or not all(isinstance(arc, dict) for arc in arcs):
            raise ValueError("arcs must be a list such as [{ from = 0, to = 1 }]")
        allowed = ("from", "to", "output", "probability")
        refuse(problem for arc in arcs for problem in unknown_keys(arc, allowed, self.path))
        for number, arc in enumerate(arcs, 1):
            source, target = arc.get("from"), arc.get("to")
            if not (source == "entry" or _is_index(source)) or not (target == "exit" or _is_index(target)):
                raise ValueError(
                    f'arc {number} must go from "entry" or a state\'s number to one or to "exit"'
                )
            if not _is_weight(arc.get("probability", 1)) or not isinstance(arc.get("output", ""), str):
                raise ValueError(
                    f"arc {number} needs a positive probability, and its output's name in quotes"
                )
        sources, targets = {arc["from"] for arc in arcs}, {arc["to"] for arc in arcs}
        if sources ^ targets != {"entry", "exit"}:
            raise ValueError("the entry, the exit and each state need their arcs, a state both in and out")
        nodes = {name: node for node, name in enumerate(["entry", *sorted(targets - {"exit"}), "exit"])}
        # An arc that names no output emits that of the state which it enters.
        names = [arc.get("output", "" if arc["to"] == "exit" else arc["to"]) for arc in arcs]
        by_target = sorted(range(len(arcs)), key=lambda index: nodes[arcs[index]["to"]])
        order = list(dict.fromkeys(names[index] for index in by_target if names[index] != ""))
        transitions = [
            Transition(nodes[arc["from"]], nodes[arc["to"]], NO_OUTPUT if name == "" else order.index(name))
            for arc, name in zip(arcs, names, strict=True)
        ]
        return prototype(transitions, [arc.get("probability", 1.0) for arc in arcs])


def _is_index(value: Any) -> bool:
    return type(value) is int and value >= 0


def _is_weight(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and value > 0
