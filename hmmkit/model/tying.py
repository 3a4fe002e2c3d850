"""What a context-dependent model keeps in order to find senones for a triphone that it never heard."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from hmmkit.model.trees import LEFT, RIGHT, Tree

if TYPE_CHECKING:
    from hmmkit.model.hmm_set import Hmm, Unit

UNSEEN = ("backoff", "mmcm", "tree")


@dataclass(frozen=True, eq=False)
class Tying:
    """`tokens` names the trained units. The other HMMs of their phones are there to back off to."""

    tokens: Mapping["Unit", int]  # how often the training transcripts hold each unit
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

    def senones(self, left: str, phone: str, right: str, hmms: Mapping[Any, "Hmm"]) -> tuple[int, ...]:
        """The senones of a triphone that is not among `hmms`, as its monophone is."""
        if self.unseen == "tree" and phone in self.trees:
            return tuple(tree.senone((left, right), self.classes) for tree in self.trees[phone])
        if self.unseen == "mmcm":
            return self._composed(left, phone, right, hmms)
        return hmms[None, phone, None].senones

    def _composed(self, left: str, phone: str, right: str, hmms: Mapping[Any, "Hmm"]) -> tuple[int, ...]:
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
    def _commonest(self) -> dict[tuple[int, str, str, str], "Unit"]:
        """By side, the neighbour there, phone, and the other neighbour's class. The first of equals wins."""
        found: dict[tuple[int, str, str, str], Unit] = {}
        for unit in sorted(self.tokens, key=lambda unit: -self.tokens[unit]):
            left, phone, right = unit
            if left is not None and right is not None:
                found.setdefault((LEFT, left, phone, self.groups.get(right, right)), unit)
                found.setdefault((RIGHT, right, phone, self.groups.get(left, left)), unit)
        return found

    def to_dict(self, units: list["Unit"]) -> dict[str, Any]:
        """Tokens are stored in the order of the HMM set's `units`, to spare naming those twice."""
        return {
            "tokens": [self.tokens.get(unit, 0) for unit in units],
            "unseen": self.unseen,
            "groups": dict(self.groups),
            "classes": {name: sorted(members) for name, members in self.classes.items()},
            "trees": {phone: [tree.nodes for tree in trees] for phone, trees in self.trees.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], units: list["Unit"]) -> "Tying":
        return cls(
            {unit: int(count) for unit, count in zip(units, stored["tokens"], strict=True) if count},
            stored["unseen"],
            dict(stored["groups"]),
            {name: frozenset(members) for name, members in stored["classes"].items()},
            {phone: tuple(map(Tree.from_list, trees)) for phone, trees in stored["trees"].items()},
        )
