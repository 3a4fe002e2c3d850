from functools import cache
from itertools import combinations, product

import numpy as np
import pytest

from hmmkit.model.trees import Condition, Split, Tree
from hmmkit.training.tying.top_down import CandidateSplit, Node, TreeBuilder, finished, prune
from tests.training.triphones import discrete_outputs, random_states

NEIGHBOURS = list(product("abcd", repeat=2))
CLASSES = {name: frozenset(name) for name in ("ab", "ac", "bcd", "a", "d")}


def setting(kind, least=0):
    outputs, summaries, entropy = random_states(np.random.default_rng(2), kind, len(NEIGHBOURS))
    entropy = cache(entropy)

    def gain(states, yes):
        return entropy(states) - entropy(yes) - entropy(states - yes)

    def best(states):
        """The gain and the yes side of the best of all simple questions."""
        sides = [
            frozenset(state for state in states if NEIGHBOURS[state][side] in members)
            for members in CLASSES.values()
            for side in (0, 1)
        ]
        frames = summaries[:, 0]
        allowed = [
            y for y in sides if min(frames[list(y)].sum(), frames[list(states - y)].sum()) >= max(least, 1)
        ]
        return max(((gain(states, yes), yes) for yes in allowed), default=None)

    return TreeBuilder(summaries, NEIGHBOURS, CLASSES, outputs, min_occupancy=least), gain, best


def as_set(states):
    return frozenset(states.tolist())


def check_that_questions_lead_to_the_leaves(root):
    tree = finished(root, 7)
    for senone, leaf in enumerate((node for node in root.walk() if not node.children), 7):
        assert {tree.senone(NEIGHBOURS[state], CLASSES) for state in leaf.states} == {senone}


@pytest.mark.parametrize("kind", ["discrete", "gaussian"])
@pytest.mark.parametrize("least", [0, 45])
def test_every_split_is_the_best_simple_question(kind, least):
    builder, _, best = setting(kind, least)
    root = builder.grow()
    assert len(root.walk()) >= 7
    for node in root.walk():
        expected = best(as_set(node.states))
        assert (expected is None) == (node.division is None)
        if expected:
            assert node.division.gain == pytest.approx(expected[0], abs=1e-3)
            assert expected[1] in (as_set(node.division.yes), as_set(node.division.no))
    check_that_questions_lead_to_the_leaves(root)


@pytest.mark.parametrize("kind", ["discrete", "gaussian"])
def test_every_composite_question_is_the_best_division_of_a_simple_tree(kind):
    builder, gain, best = setting(kind)
    root, beats_simple = builder.grow(composite=5), 0
    for node in (node for node in root.walk() if node.children):
        states = as_set(node.states)
        leaves = [states]
        while len(leaves) < 5 and (options := [(*best(leaf), leaf) for leaf in leaves if best(leaf)]):
            _, yes, leaf = max(options)
            leaves = [*(other for other in leaves if other != leaf), yes, leaf - yes]
        sides = [frozenset().union(*some) for n in range(1, len(leaves)) for some in combinations(leaves, n)]
        expected = max(gain(states, yes) for yes in sides)
        assert node.division.gain == pytest.approx(expected, abs=1e-3)
        assert gain(states, as_set(node.division.yes)) == pytest.approx(expected)
        beats_simple += expected > best(states)[0] + 0.01
    assert beats_simple
    check_that_questions_lead_to_the_leaves(root)


def test_a_composite_question_finds_what_two_contexts_do_together():
    """Codeword 0 goes with (left is a) == (right is a), so one composite split gains it all."""
    outputs = discrete_outputs([[0.5, 0.5]])
    summaries = outputs.summaries({"counts": np.array([[12.0, 0], [0, 10], [0, 10], [8, 0]])})
    builder = TreeBuilder(summaries, list(product("ab", repeat=2)), {"a": frozenset("a")}, outputs)
    division = builder.composite(np.arange(4), 4)
    assert division.gain == pytest.approx(40 * np.log(2)) and as_set(division.yes) in ({0, 3}, {1, 2})
    assert builder.simple(np.arange(4)).gain < 0.3


@pytest.mark.parametrize(
    "leaves, kept", [(9, [1, 9, 5, 4, 3]), (6, [1, 9, 5, 4]), (5, [1, 9, 5]), (4, [1, 9]), (3, [1]), (1, [])]
)
def test_pruning_undoes_the_least_gain_that_has_no_split_below_it(leaves, kept):
    def split(gain, *children):
        children = (*children, Node(None), Node(None))[:2]
        return Node(None, CandidateSplit(gain, (), None, None), children)

    roots = [split(1, split(9)), split(5, split(4), split(3))]
    prune(roots, leaves)
    assert [node.division.gain for root in roots for node in root.walk() if node.children] == kept


@pytest.mark.parametrize("yes, no", [(0, 1), (1, 1), (1, 3)])
def test_a_malformed_tree_is_refused(yes, no):
    with pytest.raises(ValueError, match="do not form a tree"):
        Tree((Split(((Condition(0, "a"),),), yes, no), 4, 5))
