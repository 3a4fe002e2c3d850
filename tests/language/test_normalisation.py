import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.language.building import build_language_model
from hmmkit.language.lexicon import whole_word_lexicon
from hmmkit.language.normalisation import NOISE, Normaliser, own_vocabulary

NUMBERS = (
    "zero oh one two three four five six seven eight nine ten twelve nineteen twenty thirty fifty sixty "
    "ninety hundred thousand first second sixties point dollars cents percent minus"
)
WORDS = f"{NUMBERS} a and b i may well today to day mr. 'em 's ann don't naive us US ax-h !ENTER 7 [sic] f"
ENGLISH = Normaliser(set(WORDS.split()))


def read(text, normaliser=ENGLISH):
    return [(t.label, [" ".join(way) for way in t.readings]) for t in normaliser.tokens(text.split())]


@pytest.mark.parametrize(
    ("text", "labels", "words"),
    [
        (
            "“May second,” nineteen sixty-five.",
            "May second nineteen sixty-five",
            "may second nineteen sixty five",
        ),
        ("ax-h !ENTER 7 [sic] US us Us", "ax-h !ENTER 7 [sic] US us Us", "ax-h !ENTER 7 [sic] US us us"),
        ("Mr., 'em! ‘Don’t’", "Mr. 'em Don’t", "mr. 'em don't"),
        ("well—I well--I well...I well,I and/I", "well I " * 4 + "and I", "well i " * 4 + "and i"),
        ("Ann’s naïve to-day", "Ann’s naïve to-day", "ann 's naive today"),
        ("— (May I) _well_ … ♪", "May I well", "may i well"),
        ("Zebra, ZEBRA's", "Zebra ZEBRA's", "zebra zebra's"),
        ("B12 & 1990–1995", "B12 & 1990–1995", "b twelve and nineteen ninety nineteen ninety five"),
    ],
)
def test_words_are_found_as_people_write_them(text, labels, words):
    tokens = ENGLISH.tokens(text.split())
    assert " ".join(token.label for token in tokens) == labels
    assert " ".join(ENGLISH.likeliest(text.split())) == words
    assert "".join(token.written for token in tokens).replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize(
    ("numeral", "ways"),
    [
        ("1965", ["nineteen sixty five", "one thousand nine hundred and sixty five", "one nine six five"]),
        ("2005", ["two thousand five", "two thousand and five", "twenty oh five"]),
        ("105", ["one hundred five", "a hundred and five", "one oh five", "one zero five"]),
        ("2", ["two", "second"]),
        ("21st", ["twenty first"]),
        ("1960s", ["nineteen sixties"]),
        ("007", ["zero zero seven", "oh oh seven"]),
        ("1,000", ["one thousand", "a thousand"]),
        ("3.12", ["three point one two", "three point twelve"]),
        ("$5.50", ["five dollars and fifty cents", "five fifty"]),
        ("50%", ["fifty percent"]),
        ("3:05", ["three zero five", "three oh five"]),
        ("-5", ["five", "minus five"]),
    ],
)
def test_a_numeral_has_its_readings_with_the_usual_one_first(numeral, ways):
    [(_, readings)] = read(numeral)
    assert readings[0] == ways[0] and set(ways) <= set(readings)


@pytest.mark.parametrize(
    ("vocabulary", "text", "words"),
    [
        ("uno dos tres treinta y", "32", "treinta y dos"),
        ("eins zwei drei zweiunddreißig", "32.", "zweiunddreißig"),
        ("일 이 삼 사", "3", "삼"),
        ("ONE TWO THREE", "3 what", "THREE WHAT"),
        ("yes no", "3", "3"),
        ("l' homme", "L’homme", "l' homme"),
        ("你好 世界", "你好，世界你好。", "你好 世界 你好"),
    ],
)
def test_other_languages(vocabulary, text, words):
    assert " ".join(Normaliser(set(vocabulary.split())).likeliest(text.split())) == words


def test_noises():
    marks = ["[door slams]", "{BR}", "<unk>", "++NOISE++", "*sigh*", "((not clear))"]
    assert read(" ".join(marks) + ",") == [(mark, [NOISE]) for mark in marks]
    assert read("(well)") == [("well", ["well", NOISE])]
    assert read("[ well") == [("well", ["well"])]


def test_without_a_lexicon_labels_stay_and_sentence_punctuation_goes():
    rows = [
        "One.",
        "one",
        "ONE!",
        "7",
        "turn-left",
        "c++",
        "?",
        "b S a: s",
        "“Stop,” he said—twice.",
        "go a. b",
    ]
    expected = "one 7 turn-left c++ ? b S a: s Stop he said twice go a a."
    assert own_vocabulary(row.split() for row in rows) == set(expected.split())


def test_a_language_model_learns_the_spoken_words():
    written = [["May", "2nd,", "1965."], ["[cough]", "Well,", "may", "I?"], ["[cough]"]]
    spoken = [["may", "second", "nineteen", "sixty", "five"], ["well", "may", "i"]]
    lexicon = whole_word_lexicon(WORDS.split())
    ours, theirs = (build_language_model(text, lexicon=lexicon) for text in (written, spoken))
    assert ours.words == theirs.words
    assert ours.log_probability("sixty", ["nineteen"]) == theirs.log_probability("sixty", ["nineteen"])
    assert set(build_language_model([["One,", "7."], ["one"]]).words) == {"one", "7"}


@given(st.lists(st.text("aI019.,:-$%'’—[](){}/sé²٣", min_size=1, max_size=14), max_size=6))
def test_any_text_is_read_and_no_word_is_lost(words):
    tokens = ENGLISH.tokens(words)
    assert all(t.label and t.readings and all(way and all(way) for way in t.readings) for t in tokens)
    if tokens:
        assert "".join(t.written for t in tokens).replace(" ", "") == "".join(words)
    own = own_vocabulary([words])
    assert set(Normaliser(own).likeliest(words)) <= own
