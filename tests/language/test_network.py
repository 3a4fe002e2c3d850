import math
import random
from itertools import product

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.htk.slf import format_slf, parse_slf
from hmmkit.language.network import WordArc, normalised, one_of, sequence, word_loop

STRINGS = [words for n in range(4) for words in product("ab", repeat=n)]


def best_score(arcs, start, end, words):
    """Bellman-Ford over pairs of a node and a position in the words."""
    best = {(start, 0): 0.0}
    for _ in range(7 * (len(words) + 1)):
        for (node, i), score in list(best.items()):
            for source, target, word, weight in arcs:
                if source == node and (word is None or words[i : i + 1] == (word,)):
                    key = target, i + (word is not None)
                    best[key] = max(best.get(key, -math.inf), score + weight)
    return best.get((end, len(words)), -math.inf)


@pytest.mark.parametrize("seed", range(60))
def test_normalising_and_slf_keep_the_best_score_of_every_string(seed):
    rng = random.Random(seed)
    arcs = [WordArc(0, 1, "a", -5.0), WordArc(1, 5, None, -1.0)]
    for _ in range(rng.randint(3, 12)):
        weight = -rng.random() if seed % 3 else 0.0
        arcs.append(WordArc(rng.randrange(7), rng.randrange(7), rng.choice([None, None, "a", "b"]), weight))
    network = normalised(arcs, 0, 5)
    expected = [best_score(arcs, 0, 5, words) for words in STRINGS]
    for result in (network, parse_slf(format_slf(network), "net")):
        assert [result.sentence_log_probability(words) for words in STRINGS] == pytest.approx(expected)
        assert all(arc.source < arc.target for arc in result.arcs if arc.word is None)
        assert {arc.source for arc in result.arcs} | {result.end} == set(range(result.size))
        assert {arc.target for arc in result.arcs} | {result.start} == set(range(result.size))


def test_ready_made_networks():
    def accepted(network):
        return {"".join(words) for words in STRINGS if network.sentence_log_probability(words) == 0}

    assert accepted(one_of("ab")) == {"a", "b"}
    assert accepted(sequence("aba")) == {"aba"}
    assert accepted(sequence([])) == {""}
    assert accepted(word_loop({"a": 0.0})) == {"a", "aa", "aaa"}
    assert word_loop({"a": -1.0, "b": -2.0}).sentence_log_probability("abb") == -5


def test_networks_without_a_best_path_are_refused():
    with pytest.raises(InputError, match="no path"):
        normalised([WordArc(0, 1, "a")], 0, 2)
    with pytest.raises(InputError, match="above 1"):
        normalised([WordArc(0, 1, "a"), WordArc(1, 2, None, 1.0), WordArc(2, 1, None, -0.5)], 0, 2)
