"""The banded recursion against token passing, on utterances of many blocks of frames."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.model.hmm_set import Context
from hmmkit.model.topology import ergodic, left_to_right, on_states
from hmmkit.search.pruning import EXACT, Pruning
from tests import toy
from tests.search.test_search import SHAPES, TEE, dense, graph_for, search_for

RETURNING = on_states(3, dict.fromkeys([(0, 1), (1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 1), (3, 4)], 1))
LEXICON = toy.lexicon_of(x=["a b sp", "a"], y=["b", "b a sp"])


def model_of(rng, shape, spread=1.0):
    phones = {"a": shape, "b": left_to_right(3), "sil": RETURNING, "sp": TEE}
    return toy.random_model(rng, phones, lexicon=LEXICON, silence="sil", components=2, spread=spread)


def check_alike(model, graph, frames, pruning=EXACT, start=0):
    """The banded search, with this pruning, must give what token passing gives with none."""
    end = len(frames)
    for summing in (True, False):
        banded, general = (search_for(model, frames, vectorised=choice) for choice in (True, False))
        expected = general.count(graph, start, end, EXACT, summing, -0.5)
        assert banded.count(graph, start, end, pruning, summing, -0.5) == pytest.approx(expected, abs=1e-4)
        assert banded.score(graph, start, end, pruning, summing) == pytest.approx(expected, abs=1e-4)
        tables = (dense(search, end, model.outputs.senones) for search in (banded, general))
        for found, right in zip(*tables, strict=True):
            np.testing.assert_allclose(found, right, atol=1e-4, rtol=1e-4)


@given(st.integers(0, 10_000), st.sampled_from(sorted(SHAPES)), st.integers(0, 70), st.booleans())
def test_counts_equal_those_of_token_passing(seed, shape, length, triphones):
    rng = np.random.default_rng(seed)
    model = model_of(rng, SHAPES[shape])
    if triphones:
        context = Context(True, True, True, frozenset({"sil"}), frozenset({"sp"}))
        model = toy.with_context(rng, model, context)
    graph = graph_for(model, ["x", "y", "x"]).states
    check_alike(model, graph, rng.normal(size=(3 + length, 2)), start=3)


@pytest.mark.parametrize("length", [15, 16, 17, 32, 200])
def test_the_best_path_is_that_of_token_passing(length):
    rng = np.random.default_rng(length)
    model = model_of(rng, left_to_right(2))
    graph, frames = graph_for(model, ["y", "x"]).states, rng.normal(size=(length, 2))
    found, right = (
        search_for(model, frames, vectorised=choice).paths(graph, 0, length, EXACT)[1][0]
        for choice in (True, False)
    )
    np.testing.assert_array_equal(found[1], right[1])
    np.testing.assert_allclose(found[2], right[2], rtol=1e-12)
    assert found[0] == pytest.approx(right[0], rel=1e-12)


@pytest.mark.parametrize("pruning", [Pruning(60.0), Pruning(max_active=40)])
def test_pruning_keeps_the_likely_paths(pruning):
    rng = np.random.default_rng(0)
    model = model_of(rng, left_to_right(3), spread=5)
    frames = toy.sample(rng, model, ["a", "b", "sp", "b", "sil"] * 15)
    check_alike(model, graph_for(model, ["x", "y"] * 15).states, frames, pruning)


def test_a_flat_start_sums_more_paths_than_a_float_can_count():
    rng = np.random.default_rng(0)
    model = model_of(rng, left_to_right(3))
    model = replace(model, outputs=model.outputs.take(np.zeros(model.outputs.senones, int)))
    graph, frames = graph_for(model, ["x", "y"] * 15).states, rng.normal(size=(600, 2))
    searches = [search_for(model, frames, vectorised=choice) for choice in (True, False)]
    found, right = (search.count(graph, 0, 600, EXACT, True) for search in searches)
    assert found == pytest.approx(right, abs=1e-3)
    assert found - searches[0].score(graph, 0, 600, EXACT, False) > math.log(np.finfo(np.float32).max)
    np.testing.assert_allclose(*(dense(each, 600, model.outputs.senones)[0] for each in searches), atol=1e-3)


def test_one_search_takes_graphs_with_and_without_a_band_by_turns():
    rng = np.random.default_rng(0)
    model = toy.random_model(rng, {"loop": ergodic(12), "line": left_to_right(4)})
    frames = rng.normal(size=(40, 2))
    banded, general = (search_for(model, frames, vectorised=choice) for choice in (True, False))
    for word in ("line", "loop", "line"):
        graph = graph_for(model, [word]).states
        assert banded.score(graph, 0, 40, EXACT, True) == pytest.approx(
            general.score(graph, 0, 40, EXACT, True)
        )


def test_a_trellis_that_outgrows_its_memory_gives_way_to_token_passing():
    rng = np.random.default_rng(0)
    model = toy.random_model(rng, {"w": left_to_right(200)})
    graph, frames = graph_for(model, ["w"]).states, rng.normal(size=(12_000, 2))
    found, right = (
        search_for(model, frames, vectorised=choice).paths(graph, 0, len(frames), EXACT)[1][0]
        for choice in (True, False)
    )
    np.testing.assert_array_equal(found[1], right[1])
