"""Lattices against the enumeration of all paths."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from hmmkit.evaluation.lattices import best_weights
from hmmkit.formats.load_language import load_language
from hmmkit.recognition.rescore import rescored
from hmmkit.search._lattice import cell_scores, closest_links
from hmmkit.search.decoder import Decoder, Decoding
from hmmkit.search.lattice import Lattice, Word
from hmmkit.search.lattice_decoder import LatticeDecoder
from tests import toy
from tests.search.test_decoder import FRAMES, brute_force, planted, small_model


def decoded(model, frames, settings, language=None, beam=1e4):
    kept = []
    decoder = LatticeDecoder(model, settings, language=language, keep=kept.append, lattice_beam=beam)
    [[best]], _ = decoder.decode(toy.features_of([frames]))
    return best, kept[0]


def paths_of(lattice, node=0):
    if node == len(lattice.times) - 1:
        return [[]]
    links = np.flatnonzero(lattice.source == node)
    return [[link, *rest] for link in links for rest in paths_of(lattice, lattice.target[link])]


def words_of(lattice, path):
    return tuple(filter(None, lattice.printed(np.array(path, int))))


def random_lattice(rng, size=6):
    ends = sorted(
        [(node, node + 1) for node in range(size - 1)]
        + [tuple(sorted(rng.choice(size, 2, False))) for _ in range(9)]
    )
    source, target = np.array(ends, np.int32).T.copy()
    word = rng.integers(-1, 3, len(ends), np.int32)
    words = tuple(Word(name, name) for name in "xyz")
    return Lattice(
        "u", words, np.arange(size) / 10, source, target, word, *rng.uniform(-3, 0, (2, len(ends))), 2, 0.5
    )


@pytest.mark.parametrize("across_words", [None, True])
@pytest.mark.parametrize("kind", ["word", "loop", "grammar", "trigram"])
def test_every_path_is_a_real_one_with_its_scores_apart(tmp_path, kind, across_words):
    rng = np.random.default_rng(len(kind))
    model, frames = small_model(rng, across_words), rng.normal(size=(FRAMES, 2)).astype(np.float32)
    language = toy.random_ngram(rng, model.lexicon.entries) if kind == "trigram" else None
    if kind == "grammar":
        links = ["S=0 E=1 W=x l=-1", "S=0 E=1 W=y l=-2", "S=1 E=1 W=z l=-0.5", "S=1 E=2 l=-3", "S=1 E=2 W=h"]
        (tmp_path / "net").write_text(
            "N=3 L=5\n" + "".join(f"J={j} {link}\n" for j, link in enumerate(links))
        )
        language = load_language(tmp_path / "net")
    settings = Decoding(loop=kind == "loop", lm_weight=1.5, insertion_penalty=0.7, beam=math.inf)
    best, lattice = decoded(model, frames, settings, language)
    table, scores, found = toy.senone_scores(model.outputs, frames), {}, {}
    for path in paths_of(lattice):
        words = words_of(lattice, path)
        if words not in scores:
            scores[words] = np.array([score for score, *_ in toy.all_paths(model, words, table)])
        assert np.abs(scores[words] - lattice.acoustic[path].sum()).min() < 5e-3
        expected = language.sentence_log_probability(words) if language else -len(words) * math.log(4)
        assert lattice.language[path].sum() == pytest.approx(0 if kind == "word" else expected)
        found[words] = max(found.get(words, -math.inf), lattice.scores[path].sum())
    own = lattice.transcript()
    assert [(s.label, s.start, s.end) for s in own.segments] == [
        (s.label, s.start, s.end) for s in best.segments
    ]
    assert own.score == pytest.approx(best.score, abs=1e-4)
    # Further down, a string may have to take the word boundaries of a better one, and so score less.
    [ranked], _ = Decoder(model, replace(settings, nbest=2), language=language).decode(
        toy.features_of([frames])
    )
    assert [found[each.words] for each in ranked] == pytest.approx([each.score for each in ranked], abs=5e-3)


def test_the_beam_keeps_just_the_words_within_it():
    rng = np.random.default_rng(3)
    model, frames = small_model(rng, None), rng.normal(size=(FRAMES, 2)).astype(np.float32)
    scores = brute_force(model, frames, lambda words: 0 if len(words) == 1 else -math.inf)
    levels = sorted({round(score, 3) for score in scores.values()}, reverse=True)
    beam = levels[0] - (levels[1] + levels[2]) / 2
    lattice = decoded(model, frames, Decoding(), beam=beam)[1]
    assert {words_of(lattice, path) for path in paths_of(lattice)} == {
        words for words, score in scores.items() if score > levels[0] - beam
    }


def test_a_long_search_prunes_its_links_and_keeps_its_alternatives():
    rng = np.random.default_rng(0)
    model, say = planted(rng, toy.lexicon_of(a=["a"], b=["b"], bee=["b"], c=["c"]))
    phones = rng.choice(["a", "b", "c"], 3000).tolist()
    best, lattice = decoded(model, say(" ".join(phones)), Decoding(loop=True), beam=1)
    own = lattice.transcript()
    assert own.words == best.words  # ties between homophones go as in the search
    assert [s.confidence for s in own.segments] == pytest.approx(
        [0.5 if p == "b" else 1 for p in phones], abs=0.01
    )


@pytest.mark.parametrize("seed", range(4))
def test_posteriors_rescoring_and_the_oracle_equal_enumeration(seed):
    rng = np.random.default_rng(seed)
    lattice, ngram = random_lattice(rng), toy.random_ngram(rng, "xyz")
    paths = paths_of(lattice)
    scores = np.array([lattice.scores[path].sum() for path in paths])
    shares = np.exp(scores / 2 - logsumexp(scores / 2))
    expected = [shares[[link in path for path in paths]].sum() for link in range(len(lattice.word))]
    assert lattice.posteriors() == pytest.approx(expected)
    assert lattice.best_links().tolist() == paths[scores.argmax()]

    [changed] = rescored([lattice], ngram=ngram, lm_weight=3, insertion_penalty=0)
    expected = [
        lattice.acoustic[p].sum() + 3 * ngram.sentence_log_probability(words_of(lattice, p)) for p in paths
    ]
    assert sorted(changed.scores[path].sum() for path in paths_of(changed)) == pytest.approx(sorted(expected))

    def distance(said, heard):
        if not (said and heard):
            return len(said) + len(heard)
        paired = distance(said[1:], heard[1:]) + (said[0] != heard[0])
        return min(paired, 1 + distance(said[1:], heard), 1 + distance(said, heard[1:]))

    reference = rng.integers(0, 3, 4, np.int32)
    said = ["xyz"[word] for word in reference]
    errors, links = closest_links(*lattice.links, lattice.word, reference)
    assert links.tolist() in paths
    assert (
        errors
        == distance(said, words_of(lattice, links))
        == min(distance(said, words_of(lattice, p)) for p in paths)
    )


def test_the_best_weights_make_the_reference_win():
    """The reference needs a weight above 13, and a penalty above 4."""
    words = tuple(Word(name, name) for name in "xyz")
    source, target, word = np.array([[0, 0, 1, 2, 2], [1, 2, 2, 3, 3], [0, 2, 1, -1, 1]], np.int32)
    acoustic, language = np.array([[-130, 0, 0, 0, 4], [0, -10.5, 0, 0, 0]], float)
    lattice = Lattice("u", words, np.arange(4.0), source, target, word, acoustic, language, 10)
    weight, penalty = best_weights([lattice], {"u": ["X", "Y"]})
    assert lattice.transcript().words == ("z", "y")
    assert replace(lattice, lm_weight=weight, insertion_penalty=penalty).transcript().words == ("x", "y")


def test_cell_scores_are_the_tables():
    rng = np.random.default_rng(0)
    outputs, frames = toy.random_outputs(rng, 5, components=2), rng.normal(size=(40, 2)).astype(np.float32)
    at, senones = rng.integers(0, 40, 60, np.int32), rng.integers(0, 5, 60, np.int32)
    expected = toy.senone_scores(outputs, frames)[at, senones]
    assert cell_scores(outputs.scorer(frames), at, senones) == pytest.approx(expected, abs=1e-4)
