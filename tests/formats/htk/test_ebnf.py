import random
import re
from itertools import product

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.htk.ebnf import parse_grammar
from hmmkit.formats.load_language import load_language
from tests.fuzzing import survives

SAMPLE = r"""/* two
lines */ $digit = one | two | mu\303\261eca;
$number = < $digit > [ \$ ];
( { um%% } call $number | o'clock !NULL )
"""


def random_expression(rng, depth):
    """An expression, and the regular expression that means the same."""
    if depth == 0:
        return (rng.choice("ab"),) * 2
    (a, regex_a), (b, regex_b) = (
        random_expression(rng, depth - 1),
        random_expression(rng, rng.randrange(depth)),
    )
    return rng.choice(
        [
            (f"{a} {b}", regex_a + regex_b),
            (f"({a} | {b})", f"({regex_a}|{regex_b})"),
            (f"[{a}]", f"({regex_a})?"),
            (f"{{{a}}}", f"({regex_a})*"),
            (f"< {a} >", f"({regex_a})+"),
        ]
    )


@pytest.mark.parametrize("seed", range(60))
def test_accepts_what_the_regular_expression_does(seed):
    text, regex = random_expression(random.Random(seed), 3)
    network = parse_grammar(f"$x = {text};\n( $x [ b $x ] )", "g")
    for words in (words for n in range(6) for words in product("ab", repeat=n)):
        expected = re.fullmatch(f"{regex}(b{regex})?", "".join(words))
        assert (network.sentence_log_probability(words) == 0) == bool(expected)


def test_comments_escapes_and_origins():
    network = parse_grammar(SAMPLE, "g")
    assert network.words == ("$", "call", "muñeca", "o'clock", "one", "two", "um")
    assert (network.origins["two"], network.origins["call"]) == ("g:2", "g:4")
    assert len({arc.source for arc in network.arcs if arc.word in ("one", "two")}) == 1


def test_all_errors_come_at_once():
    text = "$digit = one | | two;\n$a = ( x ;\n$b = $digits\n$c = y $c ];\n$a = z;\n( << w >> $ )"
    with pytest.raises(InputError) as error:
        parse_grammar(text, "g")
    expected = [
        (1, "a word is missing"), (2, "'(' is never closed"),
        (3, "$digits is not defined above (did you mean '$digit'"),
        (3, "the definition of $b does not end"), (4, "$c is not defined above"), (4, "stray ']'"),
        (5, "$a is defined twice"), (6, "context-dependent loops (<< >>)"), (6, "stray '$'"),
    ]  # fmt: skip
    for problem, (line, start) in zip(error.value.problems, expected, strict=True):
        assert problem.startswith(f"g:{line}: EBNF: {start}")
    with pytest.raises(InputError, match=r"^g:2: EBNF: '/\*' is never closed"):
        parse_grammar("( a\n/* b )", "g")


def test_limits_come_before_expansion():
    doubling = "$v0 = a;" + "".join(f"$v{i + 1} = $v{i} $v{i};" for i in range(200))
    with pytest.raises(InputError, match=r"^g:2: expands"):
        parse_grammar(doubling + "\n( $v200 )", "g")
    with pytest.raises(InputError, match="nest"):
        parse_grammar("(" * 101 + "a" + ")" * 101, "g")
    assert parse_grammar("(" * 100 + "a" + ")" * 100, "g").words == ("a",)
    chain = "$v0 = a;" + "".join(f"$v{i + 1} = a $v{i};" for i in range(2000))
    assert len(parse_grammar(chain + "( $v2000 )", "g").arcs) == 2001


def test_fuzz(tmp_path):
    assert survives(load_language, SAMPLE, tmp_path, ".gram")
