import math
import random
from itertools import product

import arpa
import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.formats.arpa import format_arpa, parse_arpa
from hmmkit.formats.load_language import load_language
from hmmkit.language.ngram import NGram
from tests.fuzzing import survives

SAMPLE = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99 <s> -0.5
-0.5 </s>
-0.4 a -0.25
-0.6 b

\\2-grams:
-0.1 <s> a
-0.2 a b
\\end\\
"""


def random_model(rng, order):
    """Arbitrary n-grams, so that many lack their prefixes or suffixes."""
    scores = {(word,): -rng.random() for word in ("<s>", "</s>", *"abc")}
    for n in range(2, order + 1):
        for gram in product(("<s>", *"abc"), *["abc"] * (n - 2), (*"abc", "</s>")):
            if rng.random() < 0.25:
                scores[gram] = -rng.random()
    weights = {gram: rng.uniform(-1, 0.3) for gram in scores if len(gram) < order and rng.random() < 0.5}
    return NGram(order, scores, weights)


def walk(automaton, ids):
    state, total = automaton.start, 0.0
    for word in ids:
        while word not in (arcs := list(automaton.word[automaton.first[state] : automaton.first[state + 1]])):
            total += automaton.backoff_weight[state]
            state = automaton.backoff_state[state]
        assert arcs == sorted(arcs)
        arc = automaton.first[state] + arcs.index(word)
        state, total = automaton.target[arc], total + automaton.log_probability[arc]
    return total + automaton.final[state]


@pytest.mark.parametrize("seed", range(24))
def test_scores_and_automaton_equal_an_independent_reader(seed):
    text = format_arpa(random_model(random.Random(seed), order=1 + seed % 4))
    model, oracle = parse_arpa(text, "m"), arpa.loads(text)[0]
    words = ["c", "a", "b"][: 2 + (seed % 3 > 0)]
    automaton = model.automaton(words)
    assert np.all(automaton.backoff_state < np.arange(len(automaton.final)))
    for ids in (ids for n in range(1, 5) for ids in product(range(len(words)), repeat=n)):
        sentence = [words[i] for i in ids]
        expected = oracle.log_s(tuple(sentence)) * math.log(10)
        assert model.sentence_log_probability(sentence) == pytest.approx(expected, abs=1e-9)
        assert walk(automaton, ids) == pytest.approx(expected, abs=1e-9)


def test_a_history_like_its_back_off_gets_no_state():
    model = parse_arpa(SAMPLE, "m")
    assert len(model.automaton(["a", "b"]).final) == 3  # empty, <s> and a
    assert model.origins == {"a": "m:8", "b": "m:9"}
    assert model.log_probability("c") == -math.inf


def test_the_models_of_sphinx_and_htk(data):
    unigram = load_language(data / "an4/etc/an4.lm")
    assert len(unigram.words) == 104
    assert len(unigram.automaton(unigram.words).final) == 2
    assert unigram.sentence_log_probability(["YES", "?"]) == pytest.approx(3 * -2.0253 * math.log(10))
    bigram = load_language(data / "htk-reference/triphones/bigram.arpa")
    assert len(bigram.words) == 101
    assert bigram.log_probability("A", ["<s>"]) == pytest.approx(-1.8154 * math.log(10))
    assert bigram.log_probability("</s>", ["ZERO"]) == pytest.approx(-0.3133 * math.log(10))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", "cut short"),
        ("2=2", "2=3", "m:3: the header promises 3"),
        ("a b", "a c", "m:13: 'c' has no unigram"),
        ("-0.2 ", "nan ", "m:13: 'nan'"),
        ("-0.2 ", "0.2 ", "m:13: 0.2 is above 0"),
        ("a b", "<s> a", "m:13: .* another probability"),
        ("ngram 2", "ngram 99", "m:3: the order"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_arpa(SAMPLE.replace(old, new), "m")


def test_fuzz(tmp_path):
    def compile_model(path):
        model = load_language(path)
        assert np.isfinite(model.automaton(model.words).log_probability).all()

    assert survives(compile_model, SAMPLE, tmp_path, ".arpa")
