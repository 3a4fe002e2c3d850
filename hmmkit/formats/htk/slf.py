"""HTK's Standard Lattice Format (SLF), as a word network."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from hmmkit.errors import InputError, refuse
from hmmkit.formats.htk.escapes import escape, unescape
from hmmkit.language.network import WordArc, WordNetwork, normalised

_FIELD = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"(?!\S)|\S*)|\S+')
_SHORT_NAMES = {
    **{"NODES": "N", "LINKS": "L", "WORD": "W", "START": "S", "END": "E", "U": "UTTERANCE"},
    **{"language": "l", "acoustic": "a", "time": "t"},
}
_LARGEST = 1e30
_MAX_PROBLEMS = 100
_Link = tuple[int, int, float]  # source, target, log probability


def parse_slf(text: str, name: str, encoding: str | None = None) -> WordNetwork:
    """The network in the text of the file `name`."""
    return read_slf_file(text, name, encoding).network()


def read_slf_file(text: str, name: str, encoding: str | None = None) -> "SlfFile":
    """The header, nodes and links as the file states them."""
    lattice = SlfFile(name, encoding)
    problems = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                lattice.add(_fields(line), f"{name}:{number}")
            except ValueError as error:
                problems.append(f"{name}:{number}: {error}")
                if len(problems) == _MAX_PROBLEMS:
                    raise InputError(*problems, f"{name}: not read beyond line {number}") from None
    refuse(problems)
    return lattice


def _fields(line: str) -> dict[str, str]:
    fields = {}
    for match in _FIELD.finditer(line):
        if match[1] is None:
            if match[0][1:2] == "~":
                raise ValueError("binary fields are not supported: have HTK write the lattice as text")
            raise ValueError(f"'{match[0][:40]}' is not a field: write NAME=VALUE, with no spaces")
        fields[_SHORT_NAMES.get(match[1], match[1])] = match[2]
    return fields


def _index(fields: dict[str, str], key: str, limit: int = 10**15) -> int:
    value = fields.get(key, "")
    if not (value.isdecimal() and len(value) < 16 and int(value) < limit):
        raise ValueError(f"{key}={value[:40]} must be a whole number from 0 to {limit - 1}")
    return int(value)


def number_in(fields: dict[str, str], key: str) -> float:
    try:
        value = float(fields[key])
    except ValueError:
        value = math.nan
    if not value < _LARGEST:
        raise ValueError(f"{key}={fields[key][:40]} must be a number, such as -1.25")
    return value if value > -_LARGEST else -math.inf


@dataclass
class SlfFile:
    name: str
    encoding: str | None
    size: tuple[int, int] | None = None  # nodes, links
    base: float = math.e
    ends: dict[str, int] = field(default_factory=dict)  # the start= and end= of SRILM and PocketSphinx
    nodes: dict[int, str | None] = field(default_factory=dict)
    links: dict[int, WordArc] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    header: dict[str, str] = field(default_factory=dict)
    node_fields: dict[int, dict[str, str]] = field(default_factory=dict)  # of the nodes with times
    link_fields: dict[int, dict[str, str]] = field(default_factory=dict)  # of the links with acoustic scores

    def add(self, fields: dict[str, str], origin: str) -> None:
        if "J" not in fields and ("SUBLAT" in fields or "S" in fields or fields.keys() >= {"I", "L"}):
            raise InputError(f"{origin}: sub-lattices (SUBLAT) are not supported: expand them with HBuild -x")
        if "I" not in fields and "J" not in fields:
            self._add_header(fields)
        elif self.size is None:
            raise InputError(f"{origin}: the size must come first: add a line such as N=4 L=5 above")
        elif "J" in fields:
            link = _index(fields, "J", self.size[1])
            if link in self.links:
                raise ValueError(f"link {link} is defined twice: give each link its own J=")
            source, target = _index(fields, "S", self.size[0]), _index(fields, "E", self.size[0])
            word, weight = self._word(fields, origin), self.logarithm(fields, "l")
            self.links[link] = WordArc(source, target, word, weight)
            if "a" in fields:
                self.link_fields[link] = fields
        else:
            node = _index(fields, "I", self.size[0])
            if node in self.nodes:
                raise ValueError(f"node {node} is defined twice: give each node its own I=")
            self.nodes[node] = self._word(fields, origin)
            if "t" in fields:
                self.node_fields[node] = fields

    def _add_header(self, fields: dict[str, str]) -> None:
        self.header |= fields
        if "base" in fields:
            base = number_in(fields, "base")
            if base < 0 or base == 1:
                raise ValueError(f"base={fields['base']} is no base of logarithms: use 10, or 0 for none")
            self.base = base
        self.ends.update({key: _index(fields, key) for key in ("start", "end") if key in fields})
        if "N" in fields or "L" in fields:
            if self.size is not None:
                raise ValueError("a second lattice starts here: keep one in a file")
            self.size = _index(fields, "N"), _index(fields, "L")

    def _word(self, fields: dict[str, str], origin: str) -> str | None:
        word = unescape(fields.get("W", "!NULL"), self.encoding)
        if word.split() != [word]:
            raise ValueError(f"W={word} must be one word, or !NULL")
        if word == "!NULL":
            return None
        self.origins.setdefault(word, origin)
        return word

    def logarithm(self, fields: dict[str, str], key: str) -> float:
        """A score as a natural logarithm; 0 if it is not given."""
        if key not in fields:
            return 0.0
        value = number_in(fields, key)
        if self.base:
            return value * math.log(self.base) if value > -math.inf else value
        if value < 0:
            raise ValueError(f"{key}={fields[key]} is negative, but base=0 means plain probabilities")
        return math.log(value) if value else -math.inf

    def _terminal(self, which: str, excluded: set[int]) -> int:
        if which in self.ends:
            return self.ends[which]
        linked = {node for link in self.links.values() for node in link[:2]}
        found = sorted((linked or self.nodes.keys()) - excluded)
        if len(found) != 1:
            raise InputError(
                f"{self.name}: exactly one node must have no link {'into' if which == 'start' else 'out of'} "
                f"it, but {len(found)} have none {found[:10]}: add one !NULL node as the {which}"
            )
        return found[0]

    def terminals(self) -> tuple[int, int]:
        """The start and the end, once the file is known to be whole."""
        if self.size is None:
            raise InputError(f"{self.name}: no line such as N=4 L=5: give a network in HTK's lattice format")
        links = self.links.values()
        if len(links) != self.size[1] or len(self.nodes) not in (0, self.size[0]):
            raise InputError(
                f"{self.name}: the header promises N={self.size[0]} L={self.size[1]}, but there are "
                f"{len(self.nodes)} nodes and {len(links)} links: correct it, or get the whole file"
            )
        start = self._terminal("start", {link.target for link in links})
        return start, self._terminal("end", {link.source for link in links})

    def network(self) -> WordNetwork:
        (start, end), links = self.terminals(), self.links.values()
        # Node n is entered at 2n and left at 2n + 1. A word on a link overrides that of the link's end.
        arcs = [
            WordArc(2 * source + 1, 2 * target + (word is not None), word, weight)
            for source, target, word, weight in links
        ]
        nodes = sorted({start, *(link.target for link in links)})
        arcs += [WordArc(2 * node, 2 * node + 1, self.nodes.get(node)) for node in nodes]
        return normalised(arcs, 2 * start, 2 * end + 1, self.origins, name=self.name)


def format_slf(network: WordNetwork) -> str:
    """The network with its words on nodes, between one !NULL start and one !NULL end, as HVite wants it."""
    words: list[str | None] = [None] * (network.size + 2)
    links = [(0, network.start + 2, 0.0), (network.end + 2, 1, 0.0)]
    word_nodes: dict[tuple[str, int], int] = {}
    for source, target, word, weight in network.arcs:
        if word is None:
            links.append((source + 2, target + 2, weight))
            continue
        if (word, target) not in word_nodes:
            word_nodes[word, target] = len(words)
            links.append((len(words), target + 2, 0.0))
            words.append(word)
        links.append((source + 2, word_nodes[word, target], weight))
    links = _without_idle_nodes(links, [node for node in range(2, len(words)) if words[node] is None])
    numbers = {node: i for i, node in enumerate(sorted({node for link in links for node in link[:2]}))}
    words = [words[node] for node in numbers]
    links = [(numbers[source], numbers[target], weight) for source, target, weight in links]
    lines = ["VERSION=1.0", f"N={len(words)} L={len(links)}"]
    lines += [f"I={i} W={escape(word or '!NULL', ascii_only=True)}" for i, word in enumerate(words)]
    lines += [
        f"J={j} S={source} E={target}" + (f" l={weight:.9g}" if weight else "")
        for j, (source, target, weight) in enumerate(links)
    ]
    return "\n".join(lines) + "\n"


def _without_idle_nodes(links: list[_Link], empty: list[int]) -> list[_Link]:
    """Bypass empty nodes where that adds few links: HVite cannot carry context along runs of them."""
    into: dict[int, dict[int, float]] = defaultdict(dict)
    out_of: dict[int, dict[int, float]] = defaultdict(dict)
    parallel: list[_Link] = []  # those beside another with the same ends, whose nodes then stay

    def link(source: int, target: int, weight: float) -> None:
        if target in out_of[source]:
            parallel.append((source, target, weight))
            idle.difference_update((source, target))
        else:
            out_of[source][target] = into[target][source] = weight

    idle, budget = set(empty), 3 * len(links)
    for each in links:
        link(*each)
    for node in empty:
        before, after = into[node], out_of[node]
        added = len(before) * len(after) - len(before) - len(after)
        in_run = 0 in before or not idle.isdisjoint(before)  # node 0 is the start
        affordable = min(budget, len(before) + len(after)) if in_run else -1
        if node in idle and node not in after and added <= affordable:
            budget -= added
            idle.remove(node)
            for source in before:
                del out_of[source][node]
            for target in out_of.pop(node):
                del into[target][node]
                for source in before:
                    link(source, target, before[source] + after[target])
    single = [(s, t, weight) for s, targets in sorted(out_of.items()) for t, weight in targets.items()]
    return single + parallel
