import math
import random
import re
from itertools import product

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.htk.ebnf import parse_grammar
from hmmkit.formats.htk.slf import format_slf, parse_slf
from hmmkit.formats.load_language import load_language
from hmmkit.language.network import one_of
from tests.fuzzing import survives

ON_NODES = """VERSION=1.0
# a comment
base=10
N=4 L=4
I=0 W=!NULL
I=1 W='em
I=2 W="mu\\303\\261eca"
I=3 W=end
J=0 S=0 E=1 l=-1
J=1 S=0 E=2 l=-2 a=-300
J=2 S=1 E=3
J=3 S=2 E=3
"""
ON_LINKS = """base=0
NODES=3 LINKS=3
J=0 START=2 END=1 WORD=\\'em language=0.1
J=1 START=2 END=1 WORD=muñeca language=0.01
J=2 START=1 END=0 WORD=end
"""


@pytest.mark.parametrize("text", [ON_NODES, ON_LINKS])
def test_words_on_nodes_or_links(text, tmp_path):
    (tmp_path / "n").write_text(text, encoding="utf-8")
    network = load_language(tmp_path / "n")
    assert (network.size, len(network.arcs), network.words) == (3, 3, ("'em", "end", "muñeca"))
    assert network.sentence_log_probability(["muñeca", "end"]) == pytest.approx(math.log(0.01))
    assert survives(load_language, text, tmp_path, ".slf")


@pytest.mark.parametrize(
    "grammar", ["( < a | b | c > )", "( [a] {b | c} [a | b] c )", "( {a [b]} < c {a} > )"]
)
def test_empty_nodes_are_bypassed_without_changing_the_language(grammar):
    network = parse_grammar(grammar, "g")
    text = format_slf(network)
    again = parse_slf(text, "n")
    for words in (words for length in range(5) for words in product("abc", repeat=length)):
        assert again.sentence_log_probability(words) == pytest.approx(network.sentence_log_probability(words))
    empty = set(re.findall(r"I=(\d+) W=!NULL", text))
    assert empty.isdisjoint(re.findall(r"S=0 E=(\d+)", text))  # cross-word HVite stops at such a link


def test_awkward_words_survive_writing():
    network = one_of(sorted(["'em", '"a"', "a\\b", "한글", "x=y"]))
    assert format_slf(network).isascii()
    assert parse_slf(format_slf(network), "n") == network


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E=2", "E=4", "n:10: E=4 must be a whole number from 0 to 3"),
        ("L=4", "L=99999999999", "promises"),
        ("l=-1", "l=nan", "n:9: l=nan"),
        ("I=3", "I=2", "n:8: node 2 is defined twice"),
        ("base=10", "SUBLAT=digits", "n:3: sub-lattices"),
        ("S=2 E=3", "S=0 E=3", "exactly one node"),
    ],
)
def test_damage_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_slf(ON_NODES.replace(old, new), "n")


def test_the_networks_of_hparse_and_hbuild_equal_their_sources(data):
    folder = data / "htk-reference"
    assert load_language(folder / "digits/net.slf") == load_language(folder / "digits/grammar")
    network, bigram = (load_language(folder / "triphones" / name) for name in ("bigram.slf", "bigram.arpa"))
    assert sum(arc.word is not None for arc in network.arcs) == 103

    def best_of_direct_and_backed_off(a, b):
        return max(
            bigram.log_probability(b, [a]), bigram.backoff_weights.get((a,), 0) + bigram.log_probability(b)
        )

    rng = random.Random(0)
    for a, b in (rng.sample(bigram.words, 2) for _ in range(50)):
        expected = sum(map(best_of_direct_and_backed_off, ["<s>", a, b], [a, b, "</s>"]))
        assert network.sentence_log_probability(["!ENTER", a, b, "!EXIT"]) == pytest.approx(
            expected, abs=0.016
        )
