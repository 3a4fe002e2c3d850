"""HTK's VQ tables, which HQuant writes: linear or binary trees, Euclidean or with diagonal covariances."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmkit.data.text import read_bytes
from hmmkit.errors import InputError
from hmmkit.formats.htk.kinds import kind_code, kind_name
from hmmkit.formats.htk.mmf import MAX_SHORT, MAX_STREAMS
from hmmkit.formats.htk.mmf_scanner import Scanner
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


def read_vq_table(path: Path, encoding: str | None = None) -> VqTable:
    scan = Scanner(read_bytes(path), path, encoding)
    kind = kind_name(scan.integer("a VQ table's first field, the parameter kind,", 0, 0xFFFF)) or "USER"
    binary, mode = scan.integer("the type", 0, 1), scan.integer("the distance's code", _DIAGONAL, _EUCLIDEAN)
    if mode not in (_DIAGONAL, _EUCLIDEAN):
        raise scan.error("full covariances are not supported; run HQuant without -f")
    count = scan.integer("the number of nodes", 1, MAX_SHORT)
    streams = scan.integer("the number of streams", 1, MAX_STREAMS)
    widths = [scan.integer("a stream's width", 1, MAX_DIMENSION) for _ in range(streams)]
    nodes: list[dict[int, _Node]] = [{} for _ in widths]
    for number in range(1, count + 1):
        stream = scan.integer(f"the stream of node {number} of {count}", 1, streams) - 1
        code, name, *children = (scan.integer("a codeword or a node", 0, MAX_SHORT) for _ in range(4))
        if name in nodes[stream]:
            raise scan.error(f"node {name} is defined twice; keep one")
        mean, weights = scan.numbers("a mean", widths[stream]), np.ones(widths[stream])
        if mode == _DIAGONAL:
            weights = scan.numbers("a row of inverse variances", widths[stream])
        if weights.min() < _LEAST_WEIGHT or np.abs([mean, weights]).max() >= _LARGEST:
            raise scan.error(f"node {name} has a mean or a variance out of range; make the table again")
        nodes[stream][name] = _Node(code - 1, tuple(children) if binary and not code else (), mean, weights)
    if scan.token:
        raise scan.error(f"goes on after the {count} nodes that its first line promises")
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
    return SearchTree(parents, np.array(own_codes, np.int32), *np.array([means, weights], np.float32))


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
    rows = np.tile(np.maximum(weights, 2 * _LEAST_WEIGHT), (size, 1))
    return SearchTree(np.full(size, ROOT), np.arange(size), centroids, rows)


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
