"""The senone map: which HMM stands for a phone, or a whole word, in its context."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmkit.model.topology import Topology, Transition
from hmmkit.model.trees import LEFT, RIGHT, Tree

EDGE = ""  # the context at a silence, at an utterance's end and, in a word-internal model, at a word's end
_BOUNDARY = " "  # no phone's name holds a space
UNSEEN = ("backoff", "mmcm", "tree")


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
    breaks: frozenset[str] = frozenset()  # such as silence: free of context, and EDGE to their neighbours
    skipped: frozenset[str] = frozenset()  # such as HTK's sp: free of context, and unseen by neighbours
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
class Tying:
    """What a context-dependent model keeps in order to find senones for a triphone that it never heard.

    `tokens` names the trained units. The other HMMs of their phones are there to back off to.
    """

    tokens: Mapping[Unit, int]  # how often the training transcripts hold each unit
    unseen: str = "backoff"
    groups: Mapping[str, str] = field(default_factory=dict)  # each neighbour's broad class, for MMCM
    classes: Mapping[str, frozenset[str]] = field(default_factory=dict)  # what the trees ask about
    trees: Mapping[str, tuple[Tree, ...]] = field(default_factory=dict)  # for each state of a phone

    def __post_init__(self) -> None:
        if self.unseen not in UNSEEN or not all(count > 0 for count in self.tokens.values()):
            raise ValueError("the tokens, or the way to model unseen triphones, make no sense")
        asked = {each for trees in self.trees.values() for tree in trees for each in tree.conditions()}
        if not all(side in (LEFT, RIGHT) and name in self.classes for side, name, _ in asked):
            raise ValueError("a decision tree asks about an unknown class")

    def senones(self, left: str, phone: str, right: str, hmms: Mapping[Any, Hmm]) -> tuple[int, ...]:
        """The senones of a triphone that is not among `hmms`, as its monophone is."""
        if self.unseen == "tree" and phone in self.trees:
            return tuple(tree.senone((left, right), self.classes) for tree in self.trees[phone])
        if self.unseen == "mmcm":
            return self._composed(left, phone, right, hmms)
        return hmms[None, phone, None].senones

    def _composed(self, left: str, phone: str, right: str, hmms: Mapping[Any, Hmm]) -> tuple[int, ...]:
        """The modified model composition method (MMCM).

        Left states come from the commonest trained triphone with this left neighbour and a right one of the
        same class; failing that from the diphone, then the monophone. Right states likewise. A centre state
        follows the side with the better source.
        """
        donors = (
            self._commonest.get((LEFT, left, phone, self.groups.get(right, right))),
            self._commonest.get((RIGHT, right, phone, self.groups.get(left, left))),
        )
        ranked = []
        for donor, diphone in zip(donors, ((left, phone, None), (None, phone, right)), strict=True):
            if donor is not None:
                ranked.append((self.tokens[donor], hmms[donor].senones))
            elif diphone in hmms:
                ranked.append((0, hmms[diphone].senones))
            else:
                ranked.append((-1, hmms[None, phone, None].senones))
        (_, first), (_, last), (_, centre) = *ranked, max(ranked, key=lambda source: source[0])
        half = len(first) // 2
        return first[:half] + centre[half : len(first) - half] + last[len(first) - half :]

    @cached_property
    def _commonest(self) -> dict[tuple[int, str, str, str], Unit]:
        """By side, the neighbour there, phone, and the other neighbour's class. The first of equals wins."""
        found: dict[tuple[int, str, str, str], Unit] = {}
        for unit in sorted(self.tokens, key=lambda unit: -self.tokens[unit]):
            left, phone, right = unit
            if left is not None and right is not None:
                found.setdefault((LEFT, left, phone, self.groups.get(right, right)), unit)
                found.setdefault((RIGHT, right, phone, self.groups.get(left, left)), unit)
        return found

    def to_dict(self, units: list[Unit]) -> dict[str, Any]:
        """Tokens are stored in the order of the HMM set's `units`, to spare naming those twice."""
        return {
            "tokens": [self.tokens.get(unit, 0) for unit in units],
            "unseen": self.unseen,
            "groups": dict(self.groups),
            "classes": {name: sorted(members) for name, members in self.classes.items()},
            "trees": {phone: [tree.nodes for tree in trees] for phone, trees in self.trees.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], units: list[Unit]) -> "Tying":
        return cls(
            {unit: int(count) for unit, count in zip(units, stored["tokens"], strict=True) if count},
            stored["unseen"],
            dict(stored["groups"]),
            {name: frozenset(members) for name, members in stored["classes"].items()},
            {phone: tuple(map(Tree.from_list, trees)) for phone, trees in stored["trees"].items()},
        )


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
