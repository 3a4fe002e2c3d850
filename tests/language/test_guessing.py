import itertools
import logging
import math
import os
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmkit.language import guessing, korean, spanish
from hmmkit.language.estimation import estimate_ngram
from hmmkit.language.graphemes import known_letters, training_words
from hmmkit.language.graphones import expected_counts
from hmmkit.language.guessing import guess_pronunciations
from hmmkit.language.joint_sequence import JointSequenceModel
from hmmkit.language.lexicon import Lexicon, Pronunciation, whole_word_lexicon
from hmmkit.language.ngram_trie import START, count_ngrams, smoothed

SYLLABLES = [c + v for c in ["b", "c", "ch", "g", "h", "l", "ll", "ñ", "r", "t", "x"] for v in "aeo"]


def lexicon_of(entries):
    return Lexicon({word: (Pronunciation(tuple(phones)),) for word, phones in entries.items()})


def made_up(syllables, pronounce, count):
    """A lexicon of random words, and 100 more words with their phones."""
    draw = random.Random(0)
    words = ("".join(draw.choices(syllables, k=draw.randint(2, 4))) for _ in range(2 * count))
    entries = [(word, pronounce(word)) for word in dict.fromkeys(words)]
    return lexicon_of(dict(entries[:count])), dict(entries[count : count + 100])


LEXICON, HELD_OUT = made_up(SYLLABLES, spanish.pronounce, 400)


def best(words, lexicon=LEXICON):
    return {word: prons[0].phones for word, prons in guess_pronunciations(words, lexicon).items()}


@pytest.mark.parametrize(
    ("lexicon", "held_out"),
    [
        (LEXICON, HELD_OUT),
        made_up("국물밥이신라가옷", korean.pronounce, 400),
        made_up("山川天年", lambda word: tuple(f"{letter}{i}" for letter in word for i in range(4)), 100),
    ],
    ids=["digraphs and silent letters", "Hangul", "four phones a letter"],
)
def test_spelling_rules_are_learned(lexicon, held_out):
    guesses = best(held_out, lexicon)
    assert sum(guesses[word] == phones for word, phones in held_out.items()) >= 0.95 * len(held_out) > 0


def test_known_words_get_the_lexicons_pronunciations_without_learning(monkeypatch):
    monkeypatch.delattr(JointSequenceModel, "learn")
    prons = Pronunciation(("r", "iy", "d")), Pronunciation(("r", "eh", "d"), 0.5)
    assert guess_pronunciations(iter(["Read", "42", "[um]"]), Lexicon({"read": prons})) == {"Read": prons}


def test_case_accents_and_punctuation():
    assert set(best(["TOBATO", "tóbàtø", "to-ba’to", "ｔobato"]).values()) == {tuple("tobato")}
    assert best(["ÑATO"]) == {"ÑATO": ("ny", "a", "t", "o")}
    assert known_letters("ấßæ", "aâse") == "âssae"


def test_words_that_cannot_be_spelt_are_left_out():
    assert list(best(["жук", "42", "b2", "", "...", "h", "[bat]", "<bat>", "ta" * 200, "bat"])) == ["bat"]


def test_markup_noises_and_silence_are_not_learned_from():
    entries = dict.fromkeys(["<unk>", "[noise]", "!ENTER", "++um++", "{lg}", "7", "b2"], ("x",))
    entries |= {"oov": ["spn"], "yes": ["yes"], "Ta": ["t", "a", "sp"]}
    entries |= {"t" * n: "t" for n in range(1, 20)}
    lexicon = Lexicon({**lexicon_of(entries).entries, "breath": (Pronunciation(("x",), output=""),)})
    assert [entry for entry in training_words(lexicon) if entry[1] != ("t",)] == [("ta", ("t", "a"))]


def test_digits_are_letters_where_they_mark_tones():
    lexicon = lexicon_of({f"{c}a{tone}": [c, f"a{tone}"] for c in "mnl" for tone in "123"})
    assert best(["ma1la3", "13"], lexicon) == {"ma1la3": ("m", "a1", "l", "a3")}


def test_variants_are_distinct_and_ranked():
    lexicon = lexicon_of({"ab": "Ab", "ac": "Ac", "ad": "Ad", "af": "Ef", "ta": "tA", "at": "At", "b": "b"})
    first, second = guess_pronunciations(["bab"], lexicon, variants=2)["bab"]
    assert (first.phones, second.phones) == (tuple("bAb"), tuple("bEb"))
    assert 1 == first.probability > second.probability > 0


@given(
    st.dictionaries(st.text("abé한1-<>", max_size=5), st.lists(st.sampled_from(["p", "q", "sil"]))),
    st.lists(st.text("abé한1-") | st.text()),
)
def test_any_lexicon_gives_only_its_own_phones(entries, words):
    lexicon = lexicon_of(entries)
    for word, prons in guess_pronunciations(words, lexicon, variants=3).items():
        assert word in words and prons
        assert all(set(pron.phones) <= set(lexicon.phones) for pron in prons)


def test_whole_word_lexicons_teach_nothing():
    assert best(["nose"], whole_word_lexicon(["yes", "no"])) == {}


def test_expected_counts_match_all_segmentations():
    draw = np.random.default_rng(0)
    lattice, probabilities = draw.integers(9, size=(4, 3, 6, 1)), draw.random(9)
    counts, total = np.zeros(9), 0
    for spans in itertools.product(range(3), repeat=4):
        if sum(spans) == 5:
            path = [lattice[i, k, sum(spans[:i]), 0] for i, k in enumerate(spans)]
            np.add.at(counts, path, probabilities[path].prod())
            total += probabilities[path].prod()
    assert expected_counts(lattice, probabilities) == pytest.approx(counts / total)


def test_the_ngram_in_arrays_matches_the_ngram_of_words():
    draw = random.Random(0)
    texts = [draw.choices(range(1, 9), range(1, 9), k=draw.randint(1, 6)) for _ in range(200)]
    levels = count_ngrams(np.concatenate(texts), np.array([len(text) for text in texts]), 3, 8)
    ngram = smoothed(levels, "kneser-ney", np.float32)
    twin = estimate_ngram([list(map(str, text)) for text in texts], order=3)

    node, history = START, ("<s>",)
    for token in draw.choices(range(1, 9), k=30):
        scores, nodes = ngram.successors(np.array([node]), np.array([0]), np.array([9]))
        assert scores == pytest.approx(
            [twin.log_probability(w, history) for w in ["</s>", *"12345678"]], abs=1e-5
        )
        assert math.isclose(np.exp(scores).sum(), 1, abs_tol=1e-5)
        node, history = nodes[token], (history[-1], str(token))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The folder of cached models, which takes even those that are learned at once."""
    monkeypatch.setenv("HMMKIT_CACHE", str(tmp_path))
    monkeypatch.setattr(guessing, "MIN_SECONDS", 0)
    return tmp_path / "g2p"


def test_a_model_is_learned_once_for_equal_contents(cache, monkeypatch, caplog):
    monkeypatch.setattr(guessing, "_SLOW_LETTERS", 1000)
    with caplog.at_level(logging.INFO, "hmmkit"):
        guesses = best(HELD_OUT)
        monkeypatch.delattr(JointSequenceModel, "learn")
        assert best(HELD_OUT, Lexicon(dict(reversed(LEXICON.entries.items())))) == guesses
    assert caplog.text.count("learning G2P") == 1


def test_a_changed_lexicon_is_learned_again_and_old_models_go(cache, monkeypatch):
    monkeypatch.setattr(guessing, "MAX_MODELS", 2)
    for phone in "pqr":
        assert best(["aa"], lexicon_of({"a": phone})) == {"aa": (phone, phone)}
    assert len(os.listdir(cache)) == 2


def test_a_cached_model_can_be_inspected(cache, run):
    best(["aa"], lexicon_of({"a": "p"}))
    assert "G2P model" in run("inspect", *cache.iterdir()).stdout


def test_a_quick_model_is_not_kept(cache, monkeypatch):
    monkeypatch.setattr(guessing, "MIN_SECONDS", math.inf)
    assert best(["bat"]) and not cache.exists()


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-9] + b"123456789"])
def test_a_damaged_model_is_replaced(cache, damage):
    guesses = best(HELD_OUT)
    (path,) = cache.iterdir()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    assert best(HELD_OUT) == guesses
    assert path.read_bytes() == whole


def test_a_cache_that_cannot_be_written_is_harmless(cache):
    cache.write_text("a file where the folder should be")
    assert best(["bat"]) == {"bat": tuple("bat")}


def test_racing_jobs_leave_one_model(cache):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(best, [["bat"]] * 4)) == [{"bat": tuple("bat")}] * 4
    assert len(os.listdir(cache)) == 1


@pytest.mark.parametrize(("variable", "folder"), [("XDG_CACHE_HOME", "hmmkit"), ("HOME", ".cache/hmmkit")])
def test_the_default_cache_folder(cache, monkeypatch, tmp_path, variable, folder):
    monkeypatch.delenv("HMMKIT_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    best(["bat"])
    assert len(os.listdir(tmp_path / folder / "g2p")) == 1
