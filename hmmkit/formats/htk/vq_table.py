"""HTK's VQ tables, which HQuant writes: linear or binary trees, Euclidean or with diagonal covariances."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.data.text import read_text
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import kind_code, kind_name
from hmmkit.formats.htk.mmf import MAX_SHORT, MAX_STREAMS
from hmmkit.frontend.codebook import ROOT, SearchTree
from hmmkit.frontend.settings import MAX_DIMENSION

_DIAGONAL, _EUCLIDEAN = 1, 5  # codes of distances
_LEAST_WEIGHT = 1e-30
_LARGEST = 1e12  # its cube fits a float32


class VqTable(NamedTuple):
    """The parts of a `Codebook`, for features of `kind`."""

    kind: str
    centroids: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...]
    trees: tuple[SearchTree, ...] = ()
    origin: str = ""

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(each.shape[1] for each in self.centroids)


class _Node(NamedTuple):
    code: int  # from 0; -1 for an inner node
    children: tuple[int, ...]
    mean: np.ndarray
    weights: np.ndarray


class _Fields:
    """The numbers of a file, in turn."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        lines = enumerate(read_text(path, encoding).split("\n"), 1)
        self._fields = ((number, field) for number, line in lines for field in line.split())
        self._path, self._line = path, 1

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._path}:{self._line}: {problem}")

    def take(self, count: int) -> list[str]:
        found = list(islice(self._fields, count))
        self._line = found[0][0] if found else self._line
        return [field for _, field in found]

    def whole(self, what: str, low: int, high: int) -> int:
        field = "".join(self.take(1))
        if not (field.isdecimal() and len(field) < 9 and low <= int(field) <= high):
            shown = f"'{field[:20]}'" if field else "the end of the file"
            raise self.error(f"expected {what} from {low} to {high}, not {shown}; is it a whole VQ table?")
        return int(field)

    def vector(self, what: str, size: int, low: float) -> np.ndarray:
        try:
            values = np.array(list(map(float, self.take(size))))
        except ValueError:
            values = np.zeros(0)
        if len(values) != size or not ((low <= values) & (values < _LARGEST)).all():
            raise self.error(f"expected {size} numbers for {what}; is it a whole VQ table?")
        return values.astype(np.float32)


def read_vq_table(path: Path, encoding: str | None = None) -> VqTable:
    fields = _Fields(path, encoding)
    kind = kind_name(fields.whole("a parameter kind's code", 0, 0xFFFF)) or "USER"
    binary, mode = fields.whole("a type", 0, 1), fields.whole("a distance's code", _DIAGONAL, _EUCLIDEAN)
    if mode not in (_DIAGONAL, _EUCLIDEAN):
        raise fields.error("full covariances are not supported; run HQuant without -f")
    count = fields.whole("a number of nodes", 1, MAX_SHORT)
    streams = fields.whole("a number of streams", 1, MAX_STREAMS)
    widths = [fields.whole("a stream's width", 1, MAX_DIMENSION) for _ in range(streams)]
    nodes: list[dict[int, _Node]] = [{} for _ in widths]
    for _ in range(count):
        stream = fields.whole("a stream", 1, streams) - 1
        code, name, *children = (fields.whole("a codeword or a node", 0, MAX_SHORT) for _ in range(4))
        if name in nodes[stream]:
            raise fields.error(f"node {name} is defined twice; keep one")
        mean, weights = (
            fields.vector("a mean", widths[stream], -_LARGEST),
            np.ones(widths[stream], np.float32),
        )
        if mode == _DIAGONAL:
            weights = fields.vector("its inverse variances", widths[stream], _LEAST_WEIGHT)
        nodes[stream][name] = _Node(code - 1, tuple(children) if binary and not code else (), mean, weights)
    if fields.take(1):
        raise fields.error(f"goes on after the {count} nodes that its first line promises")
    trees = tuple(_tree(own, bool(binary), f"{path}: stream {at}") for at, own in enumerate(nodes, 1))
    leaves = [np.argsort(tree.codes)[np.count_nonzero(tree.codes < 0) :] for tree in trees]
    plain = not binary and all((tree.weights == tree.weights[0]).all() for tree in trees)
    return VqTable(
        kind.removesuffix("_V"),
        tuple(tree.means[own] for tree, own in zip(trees, leaves, strict=True)),
        tuple(tree.weights[0] if plain else tree.weights.mean(axis=0) for tree in trees),
        () if plain else trees,
        str(path),
    )


def _tree(nodes: dict[int, _Node], binary: bool, place: str) -> SearchTree:
    """A linear table is a tree of one level. Every node comes after its parent."""
    waiting = dict(nodes)
    tops = waiting.pop(1).children if binary and 1 in nodes and nodes[1].children else tuple(nodes)
    order, found = [(name, ROOT) for name in tops], list[_Node]()
    for name, _ in order:
        if name not in waiting:
            raise InputError(f"{place}: node {name} is missing, or has two parents; make the table again")
        found.append(waiting.pop(name))
        order += [(child, len(found) - 1) for child in found[-1].children]
    codes = sorted(node.code for node in found if not node.children)
    if not codes or codes != list(range(len(codes))):
        raise InputError(f"{place}: its codewords must be numbered from 1, each once; make the table again")
    own_codes, _, means, weights = zip(*found, strict=True)
    parents = np.array([parent for _, parent in order], np.int32)
    return SearchTree(parents, np.array(own_codes, np.int32), np.array(means), np.array(weights))


def format_vq_table(table: VqTable) -> str:
    trees = table.trees or list(map(_linear, table.centroids, table.weights))
    binary = any((tree.parents != ROOT).any() for tree in trees)
    mode = _EUCLIDEAN if all((tree.weights == 1).all() for tree in trees) else _DIAGONAL
    nodes = [
        _line([stream, *numbers]) + _line(mean) + _line(weights) * (mode == _DIAGONAL) + "\n"
        for stream, tree in enumerate(trees, 1)
        for numbers, mean, weights in _nodes(tree, binary)
    ]
    header = [kind_code(table.kind), int(binary), mode, len(nodes), len(trees), *table.widths]
    return _line(header) + "".join(nodes)


def _linear(centroids: np.ndarray, weights: np.ndarray) -> SearchTree:
    size = len(centroids)
    return SearchTree(
        np.full(size, ROOT),
        np.arange(size),
        centroids,
        np.tile(np.maximum(weights, 2 * _LEAST_WEIGHT), (size, 1)),
    )


def _nodes(tree: SearchTree, binary: bool) -> Iterator[tuple[list[int], np.ndarray, np.ndarray]]:
    """Each node's codeword, id and two links. In a linear table the second link is to the next node."""
    children, size = tree.children(), len(tree.codes)
    if binary:
        yield [0, 1, *(child + 2 for child in children[ROOT])], tree.means.mean(axis=0), tree.weights[0]
    for node, code in enumerate(tree.codes.tolist()):
        if binary:
            links = [child + 2 for child in children[node]] if node in children else [0, 0]
        else:
            links = [0, (node + 2) % (size + 1)]
        yield [code + 1, node + 1 + binary, *links], tree.means[node], tree.weights[node]


def _line(numbers: Sequence[int] | np.ndarray) -> str:
    return " ".join(f"{number:.9g}" for number in numbers) + "\n"
