import json
import math
import re
from itertools import product

import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_language import load_language
from tests.fuzzing import survives

HEAD = "#JSGF V1.0;\ngrammar com.acme.main;\n"


@pytest.fixture
def load(tmp_path):
    def loaded(rules, **others):
        for name, text in {**others, "main": HEAD + rules}.items():
            (path := tmp_path / f"{name}.gram").parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return load_language(path)

    return loaded


def sentences(network, longest=4):
    tried = (words for length in range(longest + 1) for words in product(network.words, repeat=length))
    return {"".join(words) for words in tried if network.sentence_log_probability(words) > -math.inf}


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ("public <s> = <d>+ [ c ]; <d> = a | b;", "[ab]+c?"),
        ("public <s> = a b* | (b c)+;", "ab*|(bc)+"),
        ("public <s> = a; public <t> = b <s>; <unused> = c;", "a|ba"),
        ("public <s> = a (b | <NULL>) | c <VOID> | <VOID>* c c;", "ab?|cc"),
        ('/** @example a; */ public <s> = "a b" {x\\}; y} {z} // c\n /* | c */ | ("c"){t}+;', "ab|c+"),
        ("public <s> = /0/ a | /1/ b;", "b"),
        ("public <s> = a | a b <s> {tag} <NULL>;", "(ab)*a"),
        ("public <s> = <x> c <x>; <x> = a [<y>]; <y> = b [<x>];", "a(ba)*b?ca(ba)*b?"),
        ("public <s> = a <s> | <t>; <t> = b <t> | c | <t>;", "a*b*c"),
        ("public <s> = <main.a+b;c> <com.acme.main.a+b;c>; <a+b;c> = a;", "aa"),
    ],
)
def test_the_sentences_are_those_of_the_same_regular_expression(load, rules, pattern):
    strings = ("".join(letters) for length in range(5) for letters in product("abc", repeat=length))
    assert sentences(load(rules)) == {string for string in strings if re.fullmatch(pattern, string)}


def test_weights_are_shares_and_quotes_hold_any_word(load):
    network = load('public <s> = /3f/ a <s> | / 1e0 / (/.5/ "c++" | /1.5/ "\\"b\\\\" public);')
    assert math.exp(network.sentence_log_probability(["a", "a", "c++"])) == pytest.approx(9 / 16 / 4 / 4)
    assert math.exp(network.sentence_log_probability(['"b\\', "public"])) == pytest.approx(3 / 16)


OTHERS = {
    "com/acme/one": "grammar com.acme.one;\npublic <x> = <hidden>; <hidden> = a; public <y> = a a;",
    "two": "#JSGF V1.0;\ngrammar org.two;\nimport <com.acme.main.s>;\npublic <x> = b; public <z> = b [<s>];",
}


def test_imports(load):
    both = "import <com.acme.one.*>; import <org.two.x>;"
    assert sentences(load(f"{both} public <s> = <one.x> <two.x> <y>; <y> = c;", **OTHERS)) == {"abc"}
    network = load("public <s> = c <org.two.z>;")
    assert sentences(network) == {"cb", "cbcb"} and network.origins["b"].endswith("two.gram:4")
    for rules, fault in [
        (f"{both} public <s> = <x>;", "ambiguous: write <com.acme.one.x> or <org.two.x>"),
        (f"{both} public <s> = <hidden>;", "no public rule <hidden>"),
        (f"{both} public <s> = <z>;", "<z> is not defined"),
        ("import <net.two.x>; public <s> = a;", "holds the grammar org.two"),
        ("import <three.*>; public <s> = a;", "put three.gram beside"),
        ("import <../two.x>; public <s> = a;", "write import <grammar.rule>"),
    ]:
        with pytest.raises(InputError, match=fault):
            load(rules)


@pytest.mark.parametrize(
    ("header", "codec", "word"),
    [
        ("#JSGF V1.0 ISO8859-5 ru;", "iso8859-5", "да"),
        ("#JSGF V1.0 JIS ja;", "iso2022_jp", "はい"),
        ("#JSGF v1.0 ISO8859-1;", "utf-8", "sí"),
        ("#JSGF V1.0 UTF-16;", "utf-16", "sí"),
        ("", "utf-8", "yes"),
    ],
)
def test_the_header_names_the_encoding(tmp_path, header, codec, word):
    (tmp_path / "g").write_bytes(f"{header}\ngrammar g;\npublic <s> = {word};".encode(codec))
    assert load_language(tmp_path / "g").words == (word,)


DOUBLING = "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(40))


@pytest.mark.parametrize(
    ("rules", "fault"),
    [
        ("public <s> = a <s> b | c;", ":3: JSGF: <s> leads back .* only right recursion"),
        ("public <s> = <t> a | c;\n<t> = <s>;", ":3: JSGF: <t> leads back"),
        ("public <s> = a <s>*;", "right recursion"),
        ("public <s> = <digt>; <digit> = a;", "did you mean 'digit'"),
        ("public <s> = a; <t> = <u>;", "<u> is not defined"),
        ("<s> = a;", "no rule is public"),
        (
            "public <s> = a\npublic <t> = b | ;\n<u> = (a;",
            r"(?s):3: .*add ;.*:4: .*word is missing.*:5: .*never closed",
        ),
        ("public <s> = a; <s> = b;", "defined twice"),
        ("grammar again; public <s> = a;", ":3: .*one name for the file"),
        ("import <two.*>\npublic <s> = a;", ":3: .*write import"),
        ("public <s> = a;\ns = b;", ":4: .*write a rule such as"),
        ("public <NULL> = a;", "cannot be defined"),
        ("public <s> = /2/ a | b;", "each of these alternatives"),
        ("public <s> = /-1/ a | /2/ b;", "is no weight"),
        ("public <s> = and/or;", "in quotes"),
        ("public <s> = a {tag;", "never closed"),
        ("public <s> = <VOID>;", "no path"),
        pytest.param("public <s> = " + "[" * 101, "nest over", id="deep"),
        pytest.param(f"public <s> = a <r40>; <r0> = <VOID>; {DOUBLING}", "expands to over", id="large"),
    ],
)
def test_faults_are_named(load, rules, fault):
    with pytest.raises(InputError, match=fault):
        load(rules)


def test_the_deepest_grammars(load):
    assert load("public <s> = " + "/1/ c | /1/ a [" * 100 + "b" + "]+" * 100 + ";").words == ("a", "b", "c")
    chain = "".join(f"<r{n}> = a <r{n + 1}>;" for n in range(1500))
    assert len(load(f"public {chain} <r1500> = b;").arcs) == 1501


def test_commands_take_it(run, load, tmp_path):
    network = load("public <s> = (/1/ a | /3/ b)+;")
    assert json.loads(run("inspect", tmp_path / "main.gram", "--json").stdout)["kind"] == "grammar"
    run("convert", tmp_path / "main.gram", "-o", tmp_path / "g.slf")
    converted = load_language(tmp_path / "g.slf")
    assert converted.sentence_log_probability("ab") == pytest.approx(
        network.sentence_log_probability("ab"), 1e-4
    )


def test_fuzz(tmp_path):
    (tmp_path / "two.gram").write_text("grammar two; public <x> = b;")
    sample = "#JSGF V1.0 ISO8859-1 en;\ngrammar g;\nimport <two.*>;\n// c\n"
    sample += 'public <s> = /2/ "a b" {t} [<s>] | /1/ <t>+;\n'
    assert survives(load_language, sample + "<t> = (<x> | <NULL>)* c;\n", tmp_path, ".gram") > 50
