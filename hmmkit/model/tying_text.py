"""A model's tying in words: its decision trees, and which triphones share each senone."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator

from hmmkit.errors import InputError, suggestion
from hmmkit.model.hmm_set import Unit
from hmmkit.model.model import Model
from hmmkit.model.trees import Question, Split, Tree

_WIDTH = 100
_UNSEEN = {"backoff": "back-off to the monophone", "mmcm": "MMCM", "tree": "the decision trees"}


def describe_tying(model: Model, phone: str | None = None) -> str:
    """For each state of `phone`, or of every phone, its tree if it has one, and each senone's units."""
    hmm_set, tying = model.hmm_set, model.hmm_set.tying
    if phone is not None and phone not in hmm_set.phones:
        raise InputError(f"{model.name}: has no phone '{phone}'{suggestion(phone, hmm_set.phones)}")
    units: dict[str, list[Unit]] = defaultdict(list)
    for unit in tying.tokens if tying else hmm_set.hmms:
        units[unit.phone].append(unit)
    if all(unit.is_monophone for unit in hmm_set.hmms):
        return "No phones in context: hmmkit expand makes them, and hmmkit cluster ties them."
    lines = [f"Unseen triphones get their senones by {_UNSEEN[tying.unseen if tying else 'backoff']}."]
    for name in sorted(hmm_set.phones) if phone is None else [phone]:
        sharers: dict[int, dict[int, list[Unit]]] = defaultdict(lambda: defaultdict(list))
        for unit in units[name] or [Unit(None, name, None)]:
            for state, senone in enumerate(hmm_set.hmms[unit].senones):
                sharers[state][senone].append(unit)
        trees = tying.trees.get(name) if tying else None
        for state, senones in sharers.items():
            lines += ["", f"{name}, state {state + 1}"]
            rows = _tree_rows(trees[state]) if trees else ((1, "", senone) for senone in sorted(senones))
            for depth, label, node in rows:
                if isinstance(node, Split):
                    text = _question(node.question)
                else:
                    names = " ".join(map(str, senones[node]))
                    text = f"senone {node} ({model.occupancy[node]:.0f} frames): {names}"
                lines += _wrapped(label + text, depth)
    return "\n".join(lines)


def _tree_rows(tree: Tree) -> Iterator[tuple[int, str, Split | int]]:
    """Each node with its depth and the answer that leads to it."""
    pending = [(1, "", 0)]
    while pending:
        depth, label, at = pending.pop()
        node = tree.nodes[at]
        yield depth, label, node
        if isinstance(node, Split):
            pending += [(depth + 1, "no: ", node.no), (depth + 1, "yes: ", node.yes)]


def _question(question: Question) -> str:
    clauses = [
        " and ".join(
            f"{'right' if side else 'left'} is {'' if inside else 'not '}{name}"
            for side, name, inside in clause
        )
        for clause in question
    ]
    return (clauses[0] if len(clauses) == 1 else " or ".join(f"({clause})" for clause in clauses)) + "?"


def _wrapped(text: str, depth: int) -> list[str]:
    indent = "  " * depth
    return textwrap.wrap(
        text,
        max(_WIDTH, len(indent) + 40),
        initial_indent=indent,
        subsequent_indent=indent + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
