import math
import random
from collections import Counter

import pytest

from hmmkit.language.selection import balanced_words, covering_words, phones_of, triphones_of, units_in


def random_words(seed, count):
    rng = random.Random(seed)
    words = ("".join(rng.choices("abcdef", [20, 10, 5, 3, 2, 1], k=rng.randint(1, 5))) for _ in range(count))
    return {word: tuple(word) for word in words}


def trigrams(words):
    return {f" {word} "[i : i + 3] for word in words for i in range(len(word))}


@pytest.mark.parametrize("seed", range(5))
def test_a_cover_is_complete_with_no_word_to_spare(seed):
    words = random_words(seed, 200)
    cover = covering_words(words, triphones_of)
    assert trigrams(cover) == trigrams(words)
    assert all(trigrams(set(cover) - {word}) != trigrams(words) for word in cover)
    padding = [word for word in words if word not in cover][:5]
    assert set(covering_words(words, triphones_of, size=len(cover) + 5)) == {*cover, *padding}
    cut = covering_words(words, triphones_of, size=10)
    assert len(cut) == 10 and len(trigrams(cut)) > 40 and set("".join(cut)) == set("abcdef")


def test_a_word_that_later_ones_make_redundant_goes():
    words = {word: tuple(word) for word in ("abcd", "abe", "cdf", "e", "f")}
    assert covering_words(words, phones_of) == ["abe", "cdf"]


@pytest.mark.parametrize("seed", range(5))
def test_no_single_exchange_balances_better(seed):
    def entropy(words):
        counts = Counter("".join(words))
        return -sum(n / counts.total() * math.log(n / counts.total()) for n in counts.values())

    words = random_words(seed, 60)
    chosen = set(balanced_words(words, 8))
    assert len(chosen) == 8 and units_in(map(tuple, chosen), phones_of) == set("".join(words))
    for old in chosen:
        assert max(entropy(chosen - {old} | {new}) for new in words.keys() - chosen) <= entropy(chosen) + 1e-9


def test_new_words_have_seen_or_unseen_triphones(run, tmp_path):
    words = list(random_words(0, 300))
    known = [word for word in words if "f" not in word][:60]
    (tmp_path / "d").write_text("".join(f"{word} {' '.join(word)}\n" for word in words))
    (tmp_path / "k").write_text("\n".join(known))

    def select(*options, code=0):
        call = ["select-words", "--lexicon", tmp_path / "d", "--known", tmp_path / "k", "--triphones"]
        return run(*call, *options, code=code).stdout.split()

    others = {word for word in words if word not in known and "f" not in word}
    seen = {word for word in others if trigrams([word]) <= trigrams(known)}
    assert set(select("seen")) == seen
    assert set(select("unseen")) == others - seen
    sample = select("unseen", "--size", 5)
    assert len(sample) == 5
    assert sample == select("unseen", "--size", 5) != select("unseen", "--size", 5, "--seed", 1)
    select("seen", "--size", 1000, code=1)


def test_pool_homophones_and_missing_words(run, tmp_path):
    words, lexicon = tmp_path / "w", tmp_path / "d"
    words.write_text("hola\nola\nsí\nno\n", encoding="utf-8")
    assert (
        run("select-words", words, "--language", "es", "--cover", "phones", "--pool", 2).stdout
        == "hola\nsí\n"
    )
    lexicon.write_text("hola o l a\nola o l a\n")
    result = run("select-words", words, "--lexicon", lexicon, "--balanced", 1, code=1)
    assert f"{words}:3: 'sí'" in result.stderr and f"{words}:4: 'no'" in result.stderr
    run("select-words", words, "--language", "es", code=2)


def test_wordfreq(run):
    pytest.importorskip("wordfreq")
    result = run("select-words", "--wordfreq", "ko", "--language", "ko", "--balanced", 100, "--pool", 5000)
    assert len(set(result.stdout.split())) == 100
    run("select-words", "--wordfreq", "xx", "--language", "ko", "--balanced", 1, code=2)
