"""The senone map: which HMM stands for a phone, or a whole word, in its context."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmkit.model.topology import Topology, Transition
from hmmkit.model.tying import Tying

EDGE = ""  # the context at a silence, at an utterance's end and, in a word-internal model, at a word's end
_BOUNDARY = " "  # no phone's name holds a space


def across_boundary(neighbour: str) -> str:
    """A neighbour that belongs to another word, for a model whose context includes word position."""
    return neighbour and _BOUNDARY + neighbour


class Unit(NamedTuple):
    """A phone, or a whole word, between its neighbours. None stands for any neighbour."""

    left: str | None
    phone: str
    right: str | None

    @property
    def is_monophone(self) -> bool:
        return self.left is None and self.right is None

    def __str__(self) -> str:
        left = "" if self.left is None else f"{self.left or '#'}-"
        right = "" if self.right is None else f"+{self.right or '#'}"
        return f"{left}{self.phone}{right}".replace(_BOUNDARY, "#")


def monophone(phone: str) -> Unit:
    return Unit(None, phone, None)


class Hmm(NamedTuple):
    topology: int  # HMMs with the same topology number share their transition probabilities
    senones: tuple[int, ...]  # one for each output of the topology


@dataclass(frozen=True)
class Context:
    """Which neighbours choose a phone's HMM."""

    left: bool = False
    right: bool = False
    across_words: bool = False
    breaks: frozenset[str] = (
        frozenset()
    )  # phones such as silence: free of context, and EDGE to their neighbours
    skipped: frozenset[str] = (
        frozenset()
    )  # phones such as HTK's sp: free of context, and unseen by neighbours
    word_position: bool = False  # whether a neighbour in another word differs from the same one in this word

    def unit(self, left: str, phone: str, right: str) -> Unit:
        """The unit for a phone between two neighbours, less the context that does not count."""
        if phone in self.breaks or phone in self.skipped:
            return monophone(phone)
        return Unit(left if self.left else None, phone, right if self.right else None)

    def seen_as(self, phone: str) -> str:
        return EDGE if phone in self.breaks else phone

    def units(self, phones: Sequence[str]) -> list[Unit]:
        """The units of a run of phones that has an edge at each end."""
        seen = [EDGE, *(self.seen_as(phone) for phone in phones if phone not in self.skipped), EDGE, EDGE]
        units, position = [], 1
        for phone in phones:
            units.append(self.unit(seen[position - 1], phone, seen[position + 1]))
            position += phone not in self.skipped
        return units


@dataclass(frozen=True, eq=False)
class HmmSet:
    """A model's structure: all that its graphs depend on, and nothing that re-estimation changes."""

    topologies: tuple[Topology, ...]
    hmms: Mapping[Unit, Hmm]
    silence: str | None = None  # the phone that may come before, between and after words
    context: Context = field(default_factory=Context)
    tying: Tying | None = None  # set by `expand` and `cluster`
    silence_probability: float | None = None  # if it was estimated, as the lexicon's probabilities then were

    def __post_init__(self) -> None:
        for unit, hmm in self.hmms.items():
            known = 0 <= hmm.topology < len(self.topologies)
            if not known or len(hmm.senones) != self.topologies[hmm.topology].outputs or min(hmm.senones) < 0:
                raise ValueError(f"the HMM of {unit} does not fit its topology")
        if self.silence is not None and monophone(self.silence) not in self.hmms:
            raise ValueError("the silence has no HMM")
        if self.silence_probability is not None and not 0 < self.silence_probability < 1:
            raise ValueError("the probability of silence is not between 0 and 1")
        if self.tying is not None:
            self._check_tying(self.tying)

    def _check_tying(self, tying: Tying) -> None:
        states = {unit.phone: len(hmm.senones) for unit, hmm in self.hmms.items() if unit.is_monophone}
        alike = all(len(hmm.senones) == states.get(unit.phone) for unit, hmm in self.hmms.items())
        if not alike or not tying.tokens.keys() <= self.hmms.keys():
            raise ValueError("a unit has no HMM, or no monophone of its shape")
        for phone, trees in tying.trees.items():
            leaves = [leaf for tree in trees for leaf in tree.leaves()]
            if len(trees) != states.get(phone) or not 0 <= min(leaves) <= max(leaves) < self.senones:
                raise ValueError(f"the decision trees of {phone} do not fit its HMMs")

    @cached_property
    def phones(self) -> frozenset[str]:
        return frozenset(unit.phone for unit in self.hmms)

    @cached_property
    def pauses(self) -> frozenset[str]:
        """Silence, and the other phones that are free of context."""
        return self.context.breaks | self.context.skipped | ({self.silence} if self.silence else set())

    def senones_of(self, phones: Collection[str]) -> list[int]:
        """Those of these phones in any context, sorted."""
        return sorted({s for unit, hmm in self.hmms.items() if unit.phone in phones for s in hmm.senones})

    @cached_property
    def senones(self) -> int:
        """One more than the highest senone in use."""
        return 1 + max(max(hmm.senones) for hmm in self.hmms.values())

    @cached_property
    def first_transitions(self) -> tuple[int, ...]:
        """Where each topology's probabilities begin in `Model.transitions`, and then their total number."""
        return tuple(accumulate((len(topology.transitions) for topology in self.topologies), initial=0))

    @cached_property
    def transition_rows(self) -> NDArray[np.int64]:
        """For each transition, a number that it shares with the others out of the same node."""
        firsts = accumulate((topology.exit for topology in self.topologies), initial=0)
        pairs = zip(self.topologies, firsts, strict=False)
        return np.array([first + arc.source for topology, first in pairs for arc in topology.transitions])

    @cached_property
    def initial_transitions(self) -> NDArray[np.bool_]:
        """Which transitions leave an entry: the initial probabilities."""
        return np.array([arc.source == 0 for topology in self.topologies for arc in topology.transitions])

    def resolve(self, unit: Unit) -> Hmm | None:
        """The HMM for a unit, trained or not; None if nothing can stand for it."""
        if unit in self.hmms:
            return self.hmms[unit]
        plain = self.hmms.get(monophone(unit.phone))
        if plain is None or self.tying is None:
            return plain
        senones = self.tying.senones(unit.left or EDGE, unit.phone, unit.right or EDGE, self.hmms)
        return Hmm(plain.topology, senones)

    def to_dict(self) -> dict[str, Any]:
        context = self.context
        choices = {name: value for name, value in vars(context).items() if value or name != "word_position"}
        stored: dict[str, Any] = {
            "topologies": [[list(arc) for arc in topology.transitions] for topology in self.topologies],
            "hmms": [[*unit, hmm.topology, list(hmm.senones)] for unit, hmm in self.hmms.items()],
            "silence": self.silence,
            "context": choices | {"breaks": sorted(context.breaks), "skipped": sorted(context.skipped)},
        }
        if self.tying:
            stored["tying"] = self.tying.to_dict(list(self.hmms))
        if self.silence_probability is not None:
            stored["silence_probability"] = self.silence_probability
        return stored

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "HmmSet":
        context = stored["context"]
        hmms = {
            Unit(left, phone, right): Hmm(int(topology), tuple(map(int, senones)))
            for left, phone, right, topology, senones in stored["hmms"]
        }
        return cls(
            tuple(
                Topology(tuple(Transition(*map(int, arc)) for arc in arcs)) for arcs in stored["topologies"]
            ),
            hmms,
            stored["silence"],
            Context(
                **context | {"breaks": frozenset(context["breaks"]), "skipped": frozenset(context["skipped"])}
            ),
            Tying.from_dict(stored["tying"], list(hmms)) if "tying" in stored else None,
            stored.get("silence_probability"),
        )
