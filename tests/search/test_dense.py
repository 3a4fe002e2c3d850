"""Dense Viterbi against token passing, on loops of words."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.language.network import WordArc, WordNetwork
from hmmkit.model.hmm_set import Context
from hmmkit.model.topology import left_to_right
from hmmkit.search._language import LanguageModel
from hmmkit.search._search import Search
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.search.pruning import EXACT, Pruning
from tests import toy
from tests.search.test_band import RETURNING
from tests.search.test_search import SHAPES, TEE


def model_of(rng, words, shape=SHAPES["left-to-right"], spread=1.0):
    phones = {"a": shape, "b": left_to_right(3), "c": left_to_right(1), "sil": RETURNING, "sp": TEE}
    spellings = {
        f"w{n}": [" ".join([*rng.choice(list("abc"), rng.integers(3)), rng.choice(list("bc")), "sp"])]
        for n in range(words)
    }
    return toy.random_model(rng, phones, lexicon=toy.lexicon_of(**spellings), silence="sil", spread=spread)


def word_pairs(rng, words):
    """Each word may be followed by half of the words, and may end the sentence."""
    size = len(words)
    arcs = [WordArc(n, size + n, word) for n, word in enumerate(words)]
    arcs += [WordArc(2 * size, n, None, -rng.random()) for n in range(size)]
    arcs += [WordArc(size + n, 2 * size + 1, None) for n in range(size)]
    pairs = np.argwhere(rng.random((size, size)) < 0.5).tolist()
    arcs += [WordArc(size + first, second, None, -3 * rng.random()) for first, second in pairs]
    return WordNetwork(2 * size + 2, tuple(arcs), 2 * size, 2 * size + 1)


def best_path(decoder, frames, pruning=EXACT, *, vectorised, model=None):
    model, sets = model or decoder.model, decoder._word_sets
    language = None if sets is None else LanguageModel(sets, decoder.lm_weight)
    scorer = model.outputs.scorer(np.asarray(frames, np.float32))
    search = Search(scorer, model.log_transitions, language, vectorised=vectorised)
    return search.paths(decoder.graph.states, 2, len(frames), pruning)


def check_alike(decoder, frames, pruning=EXACT, model=None):
    """Paths that tie may differ, so the path found must only be whole, and score as well."""
    score, found = best_path(decoder, frames, pruning, vectorised=True, model=model)
    right, expected = best_path(decoder, frames, vectorised=False, model=model)
    assert score == pytest.approx(right, abs=1e-4)
    for (_, arcs, running), (_, _, right_running) in zip(found, expected, strict=True):
        steps = decoder.graph.states.describe(arcs)
        assert steps[0, 5] == decoder.graph.states.start
        np.testing.assert_array_equal(steps[1:, 5], steps[:-1, 6])
        assert steps[-1, 6] == decoder.graph.states.end
        assert (steps[:, 3] >= 0).sum() == len(frames) - 2
        assert running[-1] == pytest.approx(right_running[-1], abs=1e-4)


@given(st.integers(0, 10_000), st.sampled_from(sorted(SHAPES)), st.integers(0, 3), st.integers(0, 50))
def test_the_best_path_scores_as_that_of_token_passing(seed, shape, order, length):
    rng = np.random.default_rng(seed)
    model = model_of(rng, 6 if order == 3 else 40, SHAPES[shape])
    words = list(model.lexicon.entries)
    language = toy.random_ngram(rng, words, order) if order else word_pairs(rng, words)
    check_alike(Decoder(model, Decoding(lm_weight=2), language=language), rng.normal(size=(2 + length, 2)))


def test_cross_word_context():
    rng = np.random.default_rng(0)
    context = Context(True, True, True, frozenset({"sil"}), frozenset({"sp"}))
    model = toy.with_context(rng, model_of(rng, 5), context)
    bigram = toy.random_ngram(rng, list(model.lexicon.entries), 2)
    check_alike(Decoder(model, language=bigram), rng.normal(size=(60, 2)))


def test_a_beam_loses_the_best_path_no_more_often_than_in_token_passing():
    """Not in every case: a path that only the table keeps may take the lead, and push the best one out."""
    lost = {True: 0, False: 0}
    for seed in range(40):
        rng = np.random.default_rng(seed)
        model = model_of(rng, 12, spread=4)
        words = list(model.lexicon.entries)
        decoder = Decoder(model, Decoding(lm_weight=2), language=toy.random_ngram(rng, words, 2))
        phones = [phone for word in rng.choice(words, 8) for phone in model.lexicon.entries[word][0].phones]
        frames = toy.sample(rng, model, ["b", *phones])
        best = best_path(decoder, frames, vectorised=False)[0]
        for beam, way in product((5.0, 15.0, 40.0), lost):
            found = best_path(decoder, frames, Pruning(beam), vectorised=way)[0]
            assert found <= best + 1e-4
            lost[way] += found < best - 1e-4
    assert 0 < lost[False] >= lost[True]


def test_an_end_outside_the_beam_is_no_end():
    rng = np.random.default_rng(1)
    phones, lexicon = dict.fromkeys("ab", left_to_right(2)), toy.lexicon_of(w=["a b a b a b"])
    model = toy.random_model(rng, phones, lexicon=lexicon, spread=8)
    decoder, frames = Decoder(model, Decoding(loop=True)), np.repeat(model.outputs.means[:1], 30, axis=0)
    assert best_path(decoder, frames, Pruning(1.0), vectorised=True) == (-math.inf, [])
    check_alike(decoder, frames)


def test_a_layout_is_not_reused_for_other_transitions_or_another_weight():
    rng = np.random.default_rng(0)
    model, frames = model_of(rng, 10), rng.normal(size=(60, 2))
    decoder = Decoder(model, language=toy.random_ngram(rng, list(model.lexicon.entries), 2))
    check_alike(decoder, frames)
    check_alike(decoder, frames, model=replace(model, transitions=rng.permutation(model.transitions) ** 4))
    check_alike(decoder, frames)
    decoder.lm_weight = 30
    check_alike(decoder, frames)
