"""The search kernels against an enumeration of all paths."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from hmmkit.language.network import sequence, word_loop
from hmmkit.model._outputs import FillerScorer, TableScorer
from hmmkit.model.hmm_set import Context
from hmmkit.model.topology import ergodic, left_to_right, on_states
from hmmkit.model.topology_file import TopologyFile
from hmmkit.search._graph import Graph, Template
from hmmkit.search._search import OnlineSearch, Search
from hmmkit.search.graph import GraphCompiler
from hmmkit.search.paths import Path
from hmmkit.search.pruning import EXACT, Pruning
from hmmkit.training.statistics import expected_counts
from tests import toy

TEE = on_states(1, {(0, 1): 1, (0, 2): 1, (1, 1): 1, (1, 2): 1})
SHAPES = {
    "left-to-right": left_to_right(2),
    "skips": left_to_right(3, (0, 1, 2), (1, 1, 1)),
    "ergodic": ergodic(2),
    "outputs on arcs": TopologyFile("seven-arcs").prototype(3),
    "tee": TEE,
}


def search_for(model, frames, *, vectorised=True):
    return Search(
        model.outputs.scorer(np.asarray(frames, np.float32)), model.log_transitions, vectorised=vectorised
    )


def graph_for(model, words):
    return GraphCompiler(model.hmm_set, model.lexicon).compile(sequence(words))


def dense(search, frames, senones):
    (times, states, weights), transitions = search.counts()
    table = np.zeros((frames, senones))
    np.add.at(table, (times, states), weights)
    return table, transitions


def check_against_enumeration(model, words, frames):
    paths = list(toy.all_paths(model, words, toy.senone_scores(model.outputs, frames)))
    scores = np.array([score for score, *_ in paths])
    graph, length = graph_for(model, words), len(frames)
    assert len(paths) > 1
    for summing, vectorised in product([True, False], repeat=2):
        weights = np.exp(scores - logsumexp(scores)) if summing else np.eye(1, len(paths), scores.argmax())[0]
        occupancy, counts = np.zeros((length, model.outputs.senones)), np.zeros(len(model.transitions))
        for weight, (_, senones, taken) in zip(weights, paths, strict=True):
            occupancy[np.arange(length), senones] += weight
            np.add.at(counts, list(taken), weight)
        search = search_for(model, frames, vectorised=vectorised)
        total = search.count(graph.states, 0, length, EXACT, summing)
        assert total == pytest.approx(logsumexp(scores) if summing else scores.max(), abs=1e-4)
        found = dense(search, length, model.outputs.senones)
        np.testing.assert_allclose(found[0], occupancy, atol=1e-4)
        np.testing.assert_allclose(found[1], counts, atol=1e-4)
        _, [best] = search.paths(graph.states, 0, length, EXACT)
        assert tuple(Path(graph, *best).senones) == paths[scores.argmax()][1]


@given(st.integers(0, 10_000), st.sampled_from(sorted(SHAPES)), st.booleans(), st.sampled_from([1, 3]))
def test_forward_viterbi_and_occupancies_equal_enumeration(seed, shape, silence, components):
    rng = np.random.default_rng(seed)
    phones = {"a": SHAPES[shape], "b": left_to_right(1)} | ({"sil": left_to_right(1)} if silence else {})
    lexicon = toy.lexicon_of(x=["a b", "a"], y=["b"])
    model = toy.random_model(
        rng, phones, lexicon=lexicon, silence="sil" if silence else None, components=components
    )
    check_against_enumeration(model, ["x", "y"], rng.normal(size=(6, 2)).astype(np.float32))


@pytest.mark.parametrize(
    ("left", "right", "across"), [c for c in product([True, False], repeat=3) if any(c[:2])]
)
def test_context_dependent_graphs_equal_enumeration(left, right, across):
    rng = np.random.default_rng(3)
    phones = dict.fromkeys(["a", "b", "sil"], left_to_right(1)) | {"sp": TEE}
    lexicon = toy.lexicon_of(x=["a b sp", "a"], y=["b", "b a"])
    model = toy.random_model(rng, phones, lexicon=lexicon, silence="sil")
    model = toy.with_context(rng, model, Context(left, right, across, frozenset({"sil"}), frozenset({"sp"})))
    check_against_enumeration(model, ["x", "y", "x"], rng.normal(size=(7, 2)).astype(np.float32))


def dense_recursion(model, table, combine):
    """The textbook recursion, in float64, for a model of one HMM with outputs on states."""
    [topology] = model.hmm_set.topologies
    moves = np.full((topology.exit + 1,) * 2, -np.inf)
    for (source, target, _), probability in zip(topology.transitions, model.transitions, strict=True):
        moves[source, target] = np.log(probability)
    scores, inner = moves[0, 1:-1] + table[0], moves[1:-1, 1:-1]
    for row in table[1:]:
        scores = combine.reduce(scores[:, None] + inner) + row
    return combine.reduce(scores + moves[1:-1, -1])


@pytest.mark.parametrize(("length", "distance"), [(100_000, 1), (200, 10_000)])
def test_long_utterances_and_far_frames_give_right_numbers(length, distance):
    rng = np.random.default_rng(0)
    model = toy.random_model(rng, {"w": ergodic(3)}, components=2)
    frames = (distance * rng.normal(size=(length, 2))).astype(np.float32)
    table, graph = toy.senone_scores(model.outputs, frames), graph_for(model, ["w"])
    for summing, combine in ((True, np.logaddexp), (False, np.maximum)):
        expected = dense_recursion(model, table, combine)
        for search in (search_for(model, frames), search_for(model, frames, vectorised=False)):
            total = search.count(graph.states, 0, length, EXACT, summing)
            assert total == pytest.approx(expected, rel=1e-6)
            np.testing.assert_allclose(dense(search, length, 3)[0].sum(axis=1), 1, atol=1e-3)
    statistics = expected_counts(toy.aligner(model, toy.features_of([frames], ["w"])), model)
    np.testing.assert_allclose(
        statistics.sums["second"].sum(axis=0), (frames.astype(float) ** 2).sum(axis=0), rtol=1e-3
    )


def test_frames_whose_squares_overflow_stay_finite():
    model = toy.random_model(np.random.default_rng(0), {"w": left_to_right(2)}, components=2)
    statistics = expected_counts(toy.aligner(model, toy.features_of([np.full((5, 2), 1e30)], ["w"])), model)
    assert math.isfinite(statistics.log_likelihood)
    assert statistics.sums["count"].sum() == pytest.approx(5, abs=1e-3)


def test_a_beam_that_loses_the_end_is_widened():
    rng = np.random.default_rng(1)
    model = toy.random_model(rng, {"a": left_to_right(2), "b": left_to_right(2)}, spread=8)
    frames = np.repeat(model.outputs.means[:1], 12, axis=0)  # nothing like b, which the transcript ends with
    graph = graph_for(model, ["a", "b"]).states
    assert search_for(model, frames).score(graph, 0, 12, Pruning(1.0), False) == -math.inf
    statistics = expected_counts(toy.aligner(model, toy.features_of([frames], ["a b"]), beam=1.0), model)
    assert statistics.utterances == 1
    assert statistics.log_likelihood == pytest.approx(
        search_for(model, frames).score(graph, 0, 12, EXACT, True)
    )


def test_indices_are_checked_before_the_kernel_uses_them():
    rng = np.random.default_rng(0)
    small = toy.random_model(rng, {"w": left_to_right(2)})
    search = search_for(small, np.zeros((4, 2)))
    for rows in ([(0, 1, 0, 9, 0)], [(0, 1, 0, 0, 99)]):
        with pytest.raises(IndexError):
            search.score(
                Graph(2, 0, 1, [(0, 1, Template(rows), -1, 0.0)], len(small.transitions)), 0, 4, EXACT, True
            )
    with pytest.raises(IndexError):
        search.score(graph_for(small, ["w"]).states, 0, 5, EXACT, True)
    with pytest.raises(IndexError):
        Graph(2, 0, 1, [(0, 7, None, -1, 0.0)], 0)
    with pytest.raises(ValueError, match="without taking a frame"):
        Graph(2, 0, 1, [(0, 1, None, -1, 0.0), (1, 0, None, -1, 0.0)], 0)


def two_words():
    rng, phones = np.random.default_rng(0), {"a": left_to_right(2), "b": left_to_right(1)}
    model = toy.random_model(rng, phones, lexicon=toy.lexicon_of(x=["a b", "a"], y=["b"]), components=3)
    return model, rng.normal(size=(7, 2)).astype(np.float32)


@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("summing", [True, False])
def test_an_acoustic_scale_weighs_the_scores_and_not_the_transitions(summing, vectorised):
    model, frames = two_words()
    scores = toy.senone_scores(model.outputs, frames)
    totals = [score for score, *_ in toy.all_paths(model, ["x", "y"], 0.25 * scores)]
    search = Search(model.outputs.scorer(frames), model.log_transitions, scale=0.25, vectorised=vectorised)
    found = search.score(graph_for(model, ["x", "y"]).states, 0, len(frames), EXACT, summing)
    assert found == pytest.approx(logsumexp(totals) if summing else max(totals), abs=1e-4)


def test_a_table_of_scores_and_a_filler_s_column():
    table = np.random.default_rng(0).normal(size=(37, 5)).astype(np.float32)
    assert (FillerScorer(TableScorer(table[:, :4]), table[:, 4]).table() == table).all()
    assert (TableScorer(table).table([3, 1]) == table[:, [3, 1]]).all()
    with pytest.raises(IndexError):
        TableScorer(table).table([5])
    with pytest.raises(ValueError, match="frames"):
        FillerScorer(TableScorer(table), table[1:, 0])


@pytest.mark.parametrize("step", [1, 7, 16, 9000])
def test_a_search_that_is_advanced_finds_the_path_of_one_that_is_not(step):
    model, _ = two_words()
    graph = GraphCompiler(model.hmm_set, model.lexicon).compile(word_loop({"x": -1.0, "y": -2.0})).states
    table = np.random.default_rng(step).normal(size=(20_000, model.outputs.senones)).astype(np.float32)
    whole = Search(TableScorer(table), model.log_transitions, vectorised=False)
    online, wrong = OnlineSearch(graph, model.log_transitions, EXACT), TableScorer(table[::-1][:9])
    for start in range(0, 18_000, step):
        online.advance(TableScorer(table[start : min(start + step, 18_000)]))
        if start % 1000 < step:
            assert online.best_path(wrong) is not None  # a look ahead leaves no trace
    [(score, arcs, _)] = whole.paths(graph, 0, len(table), EXACT)[1]
    found = online.best_path(TableScorer(table[18_000:]))
    assert found[0] == pytest.approx(score) and found[1].tolist() == arcs.tolist()

    online.forget(50)
    found = online.best_path(TableScorer(table[18_000:]))
    assert found[0] == pytest.approx(score) and found[1].tolist() == arcs[-len(found[1]) :].tolist()
    assert np.count_nonzero(graph.describe(found[1])[:, 3] >= 0) == 2050


def test_an_advanced_search_has_no_path_until_one_can_end():
    model, frames = two_words()
    online = OnlineSearch(graph_for(model, ["x", "y"]).states, model.log_transitions, EXACT)
    assert online.best_path(model.outputs.scorer(frames[:1])) is None
    assert online.best_path(model.outputs.scorer(frames)) is not None
    with pytest.raises(IndexError):
        online.advance(TableScorer(np.zeros((3, 1), np.float32)))
