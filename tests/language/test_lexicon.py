import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.errors import InputError
from hmmkit.formats.lexicon_text import format_htk_dictionary, format_lexicon, read_lexicon
from hmmkit.language.lexicon import Lexicon, Pronunciation, letter_lexicon, spell, whole_word_lexicon
from hmmkit.supervision.oov import look_up
from tests.fuzzing import survives

MIXED = r""";;; CMUdict's header
# a comment
#another comment
READ(2)  R EH1 D  # past tense
READ  R IY1 D
READ  R IY1 D
#HASH  R EH1 D
'em 0.5 AH0 M
\'em 0,25 EH1 M
o'clock AH0 K
1 W AH1 N
NA 1 N AA1
<s> [] sil
dog [woof] 0.9 0.1 1.2 1.0 D AO1 G
mu\303\261eca M J\_<
"quoted" K
"""


def read(tmp_path, text, **options):
    (tmp_path / "d").write_text(text, encoding="utf-8")
    return read_lexicon(tmp_path / "d", **options)


def test_the_forms_of_cmudict_htk_and_kaldi(tmp_path):
    lexicon = read(tmp_path, MIXED)
    assert lexicon.to_dict()["entries"] == {
        "READ": [["R EH1 D", 1, None], ["R IY1 D", 1, None]],
        "#HASH": [["R EH1 D", 1, None]],
        "'em": [["AH0 M", 0.5, None], ["EH1 M", 0.25, None]],
        "o'clock": [["AH0 K", 1, None]],
        "1": [["W AH1 N", 1, None]],
        "NA": [["N AA1", 1, None]],
        "<s>": [["sil", 1, ""]],
        "dog": [["D AO1 G", 0.9, "woof"]],
        "muñeca": [["M J\\_<", 1, None]],
        "quoted": [["K", 1, None]],
    }
    assert lexicon.entries["1"][0].origin == f"{tmp_path / 'd'}:11"


def test_order_of_lines_and_round_trips_change_nothing(tmp_path):
    lexicon = read(tmp_path, MIXED)
    stored = json.dumps(lexicon.to_dict())
    for text in ("\n".join(MIXED.split("\n")[::-1]), format_lexicon(lexicon), format_htk_dictionary(lexicon)):
        assert json.dumps(read(tmp_path, text).to_dict()) == stored
    assert json.dumps(Lexicon.from_dict(json.loads(stored)).to_dict()) == stored
    assert format_htk_dictionary(lexicon).isascii()


NAMES = st.text("a1(2)#;/\\\"'[]ñ", min_size=1, max_size=4)


@given(st.dictionaries(NAMES, st.lists(NAMES, min_size=1, max_size=2), min_size=1, max_size=3))
def test_awkward_names_survive_writing(tmp_path_factory, entries):
    lexicon = Lexicon({word: (Pronunciation(tuple(phones)),) for word, phones in entries.items()})
    for write in (format_lexicon, format_htk_dictionary):
        assert read(tmp_path_factory.getbasetemp(), write(lexicon)).to_dict() == lexicon.to_dict()


def test_words_that_look_like_probabilities_can_be_their_own_units(tmp_path):
    lexicon = whole_word_lexicon(["0.5", "1", "one"])
    assert read(tmp_path, format_lexicon(lexicon)).to_dict() == lexicon.to_dict()


@pytest.mark.parametrize(
    ("text", "phones"),
    [("a 1 2\nb 3 4", "1 2"), ("a 1\nb x", "1"), ("a 1 x\nb 1 y", "x"), ("a 1 1 2\nb 0.5 3", "1 2")],
)
def test_numbered_phones_are_not_probabilities(tmp_path, text, phones):
    assert read(tmp_path, text).entries["a"][0].phones == tuple(phones.split())


def test_every_bad_line_is_listed(tmp_path):
    with pytest.raises(InputError) as error:
        read(tmp_path, 'ok o k\nbare\nbig 1.5 b\nx [a b] c\n"new york" n y\nni\\361o n\nlas vegas\to k\n')
    assert [p.removeprefix(f"{tmp_path / 'd'}:")[0] for p in error.value.problems] == list("234567")
    assert list(read(tmp_path, "ni\\361o n", encoding="cp1252").entries) == ["niño"]


def test_letters():
    assert spell("O'Clock") == tuple("oclock")
    assert spell("Mun\u0303eca") == tuple("muñeca")
    assert spell("한") == ("\u1112", "\u1161", "\u11ab")
    assert spell("किताब") == ("कि", "ता", "ब")
    assert spell("?") == ("?",)


def test_only_a_spelled_lexicon_grows_and_the_other_wins_a_merge():
    whole, letters = whole_word_lexicon(["ab"]), letter_lexicon(["ab"])
    assert look_up({"c"}, whole).lexicon is whole
    assert look_up({"ab", "c"}, letters).lexicon == letter_lexicon(["ab", "c"])
    assert letters.merged(whole).phones == ("ab",)
    assert whole.merged(letters).phones == ("a", "b")


def test_fuzz(tmp_path):
    assert survives(read_lexicon, MIXED, tmp_path, ".dic")


@pytest.mark.parametrize(
    ("text", "word", "expected"),
    [
        (";;; a header\n#POUND  P AW1 N D\nONE  W AH1 N", "#POUND", ["P AW1 N D", 1, None]),
        (";SEMI S EH1 M IY0\nONE W AH1 N", ";SEMI", ["S EH1 M IY0", 1, None]),
        ("#tag\tt æ ɡ\none\tw ʌ n", "#tag", ["t æ ɡ", 1, None]),
        ("#\tw ʌ n\none\tw ʌ n", "#", ["w ʌ n", 1, None]),
        ("new york\t1.0\t0.1\t1.0\t1.0\tn j uː", "new_york", ["n j uː", 1, None]),
        ("route 66\tɹ u t\nroute\tɹ u t", "route_66", ["ɹ u t", 1, None]),
        ("the\t1\t0\t1\t2\tð ə", "the", ["ð ə", 1, None]),
        ("the 0.5 0.04 1 1 ð ə\na ə", "the", ["ð ə", 0.5, None]),
        ("the 1 0 1 1 ð ə\na 1 0 1 1 ə", "the", ["ð ə", 1, None]),
        ("ma 1 m a 1\nmo 1 m o 2", "ma", ["m a 1", 1, None]),
        ("oeuf 9 f\nchat S a", "oeuf", ["9 f", 1, None]),
        ("oeuf 1.0 9 f\nchat 1.0 S a", "oeuf", ["9 f", 1, None]),
        ("the 0.5\tð ə", "the", ["ð ə", 0.5, None]),
        ("the\tð\tə", "the", ["ð ə", 1, None]),
        ("!ENTER []\nA a", "!ENTER", ["", 1, ""]),
        ("<s> [<s>]\nA a", "<s>", ["", 1, None]),
        ("</s>\nA a", "</s>", ["", 1, ""]),
        ("X [] 0.5\nA a", "X", ["", 0.5, ""]),
    ],
)
def test_each_dialect_gives_its_words_and_only_its_phones(tmp_path, text, word, expected):
    lexicon = read(tmp_path, text)
    assert lexicon.to_dict()["entries"][word] == [expected]
    for write in (format_lexicon, format_htk_dictionary):
        assert read(tmp_path, write(lexicon)).to_dict() == lexicon.to_dict()


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("the 25 dh ah\na 7 ah", "probability of 'the' is 25"),
        ("the dh ah 0.5", "number 0.5 among its phones"),
        ("the\tdh ah\t25", "further column"),
        ("the\t/ðə/, /ði/", "between slashes"),
        ("the,dh ah\na,ah", "comma"),
        ("new\\ york n y", "holds a space"),
        ('MNCL\n("a" dt (((ax) 0)))', "Festival"),
    ],
)
def test_what_is_no_phone_is_refused(tmp_path, text, fault):
    with pytest.raises(InputError, match=fault):
        read(tmp_path, text)


def test_a_line_that_could_be_read_otherwise_is_named(tmp_path, caplog):
    read(tmp_path, ";;; header\n# a remark\nab\ta b # plural\n")
    assert not caplog.text
    lexicon = read(tmp_path, "#another remark\nab\ta b\nabba\ta b # b a\na b\ta b\n")
    assert list(lexicon.entries) == ["a_b", "ab", "abba"]
    assert "comment on line 1, 3;" in caplog.text and ":4: a word cannot hold a space" in caplog.text
