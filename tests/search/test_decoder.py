"""Decoding against brute force over word strings."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from hmmkit import decode, load_model
from hmmkit.errors import InputError
from hmmkit.formats.lexicon_text import read_lexicon
from hmmkit.formats.load_language import load_language
from hmmkit.language.ngram import NGram
from hmmkit.model.hmm_set import Context
from hmmkit.model.topology import left_to_right
from hmmkit.search.decoder import Decoder, Decoding
from tests import toy

FRAMES = 4
TRIGRAM = """\\data\\
ngram 1=6
ngram 2=5
ngram 3=2

\\1-grams:
-99 <s> -0.3
-0.9 </s>
-0.6 x -0.4
-0.7 y -0.2
-0.8 z 0.1
-1.1 h

\\2-grams:
-0.2 <s> x -0.5
-1.9 x y -0.1
-0.3 y x
-0.4 z </s>
-2.5 z z

\\3-grams:
-0.1 <s> x y
-1.7 x y x
\\end\\
"""


def small_model(rng, across_words):
    """Words that share prefixes, one that is a prefix of another, a homophone and a second variant."""
    lexicon = toy.lexicon_of(x=["a b"], y=["a b a", "b"], z=["a"], h=["a b"])
    model = toy.random_model(
        rng, dict.fromkeys(["a", "b", "sil"], left_to_right(1)), lexicon=lexicon, silence="sil"
    )
    if across_words is None:
        return model
    return toy.with_context(rng, model, Context(True, True, across_words, frozenset({"sil"})))


def brute_force(model, frames, language_score, combine=max):
    """The score of every word string that fits the frames."""
    table, scores = toy.senone_scores(model.outputs, frames), {}
    for length in range(1, len(frames) + 1):
        for words in product(model.lexicon.entries, repeat=length):
            shortest = sum(min(len(way.phones) for way in model.lexicon.entries[word]) for word in words)
            if shortest <= len(frames) and language_score(words) > -math.inf:
                paths = [score for score, *_ in toy.all_paths(model, words, table)]
                scores[words] = combine(paths) + language_score(words)
    return scores


def assert_best(transcripts, expected, count):
    """Homophones may tie, so the scores are compared in order and each string with its own score."""
    best = sorted(expected.values(), reverse=True)[:count]
    assert [t.score for t in transcripts] == pytest.approx(best, abs=1e-3)
    assert [expected[t.words] for t in transcripts] == pytest.approx(best, abs=1e-3)
    assert len({t.words for t in transcripts}) == len(transcripts)
    assert [t.rank for t in transcripts] == list(range(1, len(best) + 1))


@pytest.mark.parametrize("across_words", [None, False, True])
@pytest.mark.parametrize("kind", ["word", "loop", "grammar", "trigram"])
def test_best_path_and_n_best_equal_brute_force(tmp_path, kind, across_words):
    rng = np.random.default_rng(len(kind))
    model, frames = small_model(rng, across_words), rng.normal(size=(FRAMES, 2)).astype(np.float32)
    language = None
    if kind in ("grammar", "trigram"):
        (tmp_path / "language").write_text(TRIGRAM if kind == "trigram" else "$w = x | y; ( [z] <$w> [h] )")
        language = load_language(tmp_path / "language")

    def language_score(words):
        if kind == "word":
            return -0.7 if len(words) == 1 else -math.inf
        log_probability = (
            len(words) * -math.log(4) if kind == "loop" else language.sentence_log_probability(words)
        )
        return 1.5 * log_probability - 0.7 * len(words)

    expected = brute_force(model, frames, language_score)
    for count in (1, 25):
        settings = Decoding(
            loop=kind == "loop", lm_weight=1.5, insertion_penalty=0.7, beam=math.inf, nbest=count
        )
        assert_best(
            decode(model, toy.features_of([frames]), settings, language=language).transcripts, expected, count
        )


def test_a_models_own_weight_and_penalty_are_the_defaults_under_an_n_gram(tmp_path):
    rng = np.random.default_rng(0)
    small_model(rng, None).save(tmp_path / "plain.hmm")
    plain, features = load_model(tmp_path / "plain.hmm"), toy.features_of([rng.normal(size=(9, 2))])
    replace(plain, lm_weight=3, insertion_penalty=-2).save(tmp_path / "tuned.hmm")
    (tmp_path / "lm").write_text(TRIGRAM)
    tuned, trigram = load_model(tmp_path / "tuned.hmm"), load_language(tmp_path / "lm")

    def heard(model, language=trigram, **settings):
        return decode(model, features, Decoding(**settings), language=language).transcripts

    assert heard(tuned) == heard(plain, lm_weight=3, insertion_penalty=-2) != heard(plain)
    assert heard(tuned, insertion_penalty=0) == heard(plain, lm_weight=3)
    assert heard(tuned, None, loop=True) == heard(plain, None, loop=True)
    assert tuned.rebuilt(tuned.hmm_set, tuned.outputs, tuned.occupancy).fingerprint == plain.fingerprint


def test_forward_scores_sum_all_paths():
    rng = np.random.default_rng(5)
    model, frames = small_model(rng, None), rng.normal(size=(FRAMES, 2)).astype(np.float32)
    expected = brute_force(model, frames, lambda words: 0 if len(words) == 1 else -math.inf, logsumexp)
    assert_best(
        decode(model, toy.features_of([frames]), Decoding(scores="forward", nbest=9)).transcripts, expected, 9
    )


def planted(rng, lexicon=None):
    """A model whose senones lie far apart, and a function that says phones as three frames a state."""
    phones = dict.fromkeys(["a", "b", "c", "sil"], left_to_right(2))
    model = toy.random_model(rng, phones, lexicon=lexicon, silence="sil", dimension=6, spread=6)

    def say(text):
        senones = [s for phone in text.split() for s in model.hmm_set.hmms[None, phone, None].senones]
        return np.repeat(model.outputs.means[senones], 3, axis=0)

    return model, say


def test_times_of_words_phones_and_states():
    model, say = planted(np.random.default_rng(0), toy.lexicon_of(ab=["a b"], ac=["a c"]))
    settings = Decoding(loop=True, levels=("word", "phone", "state"))
    [found] = decode(model, toy.features_of([say("sil a c a b sil a c")]), settings).transcripts
    assert [(s.label, s.start, s.end) for s in found.level("word")] == [
        ("ac", 0.06, 0.18),
        ("ab", 0.18, 0.3),
        ("ac", 0.36, 0.48),
    ]
    assert [s.label for s in found.level("phone")] == ["sil", "a", "c", "a", "b", "sil", "a", "c"]
    assert [(s.label, s.end) for s in found.level("state")[:3]] == [
        ("sil[1]", 0.03),
        ("sil[2]", 0.06),
        ("a[1]", 0.09),
    ]
    for level in ("phone", "state"):  # all but the weight of the last silence, which is not taken
        assert sum(s.score for s in found.level(level)) == pytest.approx(found.score - math.log(0.5))


def test_phone_recognition_and_a_new_lexicon():
    model, say = planted(np.random.default_rng(0), toy.lexicon_of(ab=["a b"]))
    features = toy.features_of([say("sil c a b c")])
    assert decode(model, features, Decoding(phones=True, levels=("phone",))).transcripts[0].words == (
        "c",
        "a",
        "b",
        "c",
    )
    lexicon = toy.lexicon_of(cab=["C A B sp"], cabc=["C A B C sp"])
    assert decode(model, features, lexicon=lexicon).transcripts[0].words == ("cabc",)


def test_speech_outside_the_vocabulary_is_rejected():
    model, say = planted(np.random.default_rng(0), toy.lexicon_of(ab=["a b"]))
    features = toy.features_of([say("sil a b sil"), say("sil c c sil")])
    known, unknown = decode(model, features, Decoding(confidence=True)).transcripts
    assert known.segments[0].confidence == pytest.approx(1)
    assert unknown.segments[0].confidence < 0.1
    assert [t.words for t in decode(model, features, Decoding(reject=0.5)).transcripts] == [("ab",), ()]


def test_a_long_search_drops_dead_tokens_and_keeps_its_path():
    rng = np.random.default_rng(0)
    model, say = planted(rng)
    words = rng.choice(["a", "b", "c"], 4000).tolist()
    [found] = decode(model, toy.features_of([say(" ".join(words))]), Decoding(loop=True)).transcripts
    assert list(found.words) == words


def test_an_utterance_shorter_than_any_word_gets_an_empty_result():
    model, say = planted(np.random.default_rng(0))
    assert [t.words for t in decode(model, toy.features_of([say("a")[:1], say("b")])).transcripts] == [
        (),
        ("b",),
    ]


def test_the_likelier_of_several_models_wins():
    (first, say_first), (second, say_second) = (planted(np.random.default_rng(seed)) for seed in (0, 1))
    features = toy.features_of([say_first("a"), say_second("b"), say_second("c"), say_first("c")])
    assert [t.words[0] for t in decode([first, second], features).transcripts] == ["a", "b", "c", "c"]


def test_missing_words_and_phones_are_listed_together(tmp_path):
    model, _ = planted(np.random.default_rng(0))
    (tmp_path / "words.dic").write_text("ab a b\nqa q a\n")
    (tmp_path / "grammar").write_text("(\nab | qa |\nnope |\nnever )")
    with pytest.raises(InputError) as caught:
        Decoder(
            model, language=load_language(tmp_path / "grammar"), lexicon=read_lexicon(tmp_path / "words.dic")
        )
    for expected in ("grammar:3: 'nope'", "grammar:4: 'never'", "words.dic:2: the phone 'q'"):
        assert expected in str(caught.value)


@pytest.mark.parametrize("across_words", [None, True])
@pytest.mark.parametrize("seed", range(3))
def test_look_ahead_changes_no_score_under_a_sparse_n_gram(seed, across_words):
    """Most histories back off early here, and words share their ends."""
    rng = np.random.default_rng(seed)
    lexicon = toy.lexicon_of(p=["a b"], q=["a a b"], r=["b a b", "b b"], s=["a a"], t=["b"])
    model = replace(small_model(rng, across_words), lexicon=lexicon)
    frames, ngram = rng.normal(size=(FRAMES, 2)).astype(np.float32), toy.random_ngram(rng, lexicon.entries)
    expected = brute_force(model, frames, lambda words: 2 * ngram.sentence_log_probability(words))
    settings = Decoding(lm_weight=2, beam=math.inf, nbest=30)
    assert_best(decode(model, toy.features_of([frames]), settings, language=ngram).transcripts, expected, 30)


def test_a_words_score_holds_its_own_probability_and_no_look_ahead():
    model, say = planted(np.random.default_rng(0), toy.lexicon_of(ab=["a b"], ac=["a c"], cb=["c b"]))
    features, ngram = (
        toy.features_of([say("a c c b a b")]),
        toy.random_ngram(np.random.default_rng(1), model.lexicon.entries),
    )
    plain, weighted = (
        decode(model, features, Decoding(lm_weight=weight), language=ngram).transcripts[0]
        for weight in (0, 2)
    )
    history = ["<s>", *weighted.words]
    assert [
        b.score - a.score for a, b in zip(plain.segments, weighted.segments, strict=True)
    ] == pytest.approx([2 * ngram.log_probability(history[at], history[:at]) for at in (1, 2, 3)], abs=1e-3)


def test_a_rare_word_that_its_history_predicts_survives_a_narrow_beam():
    model, say = planted(np.random.default_rng(0), toy.lexicon_of(c=["c"], ab=["a b"], ac=["a c"], b=["b"]))
    grams = {("c",): -1.0, ("b",): -1.0, ("ab",): -5000.0, ("ac",): -5000.0, ("c", "ab"): -1.0}
    features, settings = toy.features_of([say("c a b")]), Decoding(lm_weight=1, beam=20)
    assert decode(model, features, settings, language=NGram(2, grams, {})).transcripts[0].words == ("c", "ab")
