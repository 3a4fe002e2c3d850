import re
import unicodedata
import zlib

import pytest

from hmmkit.language.korean import PHONES, pronounce

# Both sides are brought to one phonemic spelling, in which vowel length and allophones do not show.
OURS = {
    "kf": "g",
    "tf": "d",
    "pf": "b",
    "nf": "n",
    "mf": "m",
    "l": "r",
    "oe": "w e",
    "ui": "eu_ i",
    "wo": "w eo",
}
IPA_CONSONANTS = {
    "g": "k ɡ k̚", "kk": "k͈", "k": "kʰ kx", "d": "t d t̚", "tt": "t͈", "t": "tʰ",
    "b": "p b p̚", "pp": "p͈", "p": "pʰ", "j": "t͡ɕ d͡ʑ", "jj": "t͡ɕ͈", "ch": "t͡ɕʰ",
    "s": "s sʰ ɕʰ ʃʰ", "ss": "s͈ ɕ͈ ʃ͈", "h": "h ɦ ç ʝ x ɣ ɸ ɸʷ β", "m": "m",
    "n": "n ɲ", "ng": "ŋ", "r": "ɾ ɭ ʎ l",
}  # fmt: skip
IPA_VOWELS = {
    "a": "a̠", "ae": "ɛ", "e": "e̞", "eo": "ʌ̹ ɘ", "o": "o̞ o", "u": "u", "eu": "ɯ", "i": "i",
    "y": "j", "w": "w ɥ", "eu_": "ɰ",
}  # fmt: skip
IPA = {sign: name for name, signs in {**IPA_CONSONANTS, **IPA_VOWELS}.items() for sign in signs.split()}


def from_ours(phones):
    return " ".join(OURS.get(phone) or re.sub("^([wy])", r"\1 ", phone) for phone in phones)


def from_ipa(transcription):
    # Before a vowel other than i, a palatal allophone stands for the consonant and the glide y.
    transcription = re.sub("([ɲʎçʝ]|(?<!͡)ɕ[ʰ͈]) (?=[aɛeʌɘou])", r"\1 j ", transcription)
    signs = transcription.replace("ː", "").replace("k x", "kx").split()
    return " ".join(IPA.get(sign, sign) for sign in signs)


def wiktionary(data):
    listed = {}
    for line in (data / "korean-words" / "pronunciations.tsv").read_text(encoding="utf-8").splitlines():
        word, transcription = unicodedata.normalize("NFC", line).split("\t")
        if re.fullmatch("[가-힣]+", word):
            listed.setdefault(word, set()).add(from_ipa(transcription))
    return listed


def is_development(word):
    return zlib.crc32(word.encode()) % 2 == 0


def test_nine_in_ten_words_match_wiktionary_in_each_half(data):
    matches = {True: [], False: []}
    for word, listed in wiktionary(data).items():
        matches[is_development(word)].append(from_ours(pronounce(word)) in listed)
    for development, half in matches.items():
        print("development" if development else "held out", sum(half), "of", len(half))
        assert len(half) > 10_000
        assert sum(half) >= 0.9 * len(half)


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("한글", "h a nf g eu l"),
        ("옷이", "o s i"),  # liaison
        ("닭을", "d a l g eu l"),
        ("값을", "g a pf ss eu l"),
        ("맛없다", "m a d eo pf tt a"),
        ("부엌", "b u eo kf"),  # neutralisation
        ("꽃", "kk o tf"),
        ("여덟", "yeo d eo l"),  # clusters
        ("밟다", "b a pf tt a"),
        ("맑게", "m a l kk e"),
        ("맑다", "m a kf tt a"),
        ("삶", "s a mf"),
        ("국물", "g u ng m u l"),  # nasals and laterals
        ("백리", "b ae ng n i"),
        ("종로", "j o ng n o"),
        ("신라", "s i l l a"),
        ("뚫네", "tt u l l e"),
        ("놓는", "n o nf n eu nf"),
        ("국밥", "g u kf pp a pf"),  # tensing
        ("앉고", "a nf kk o"),
        ("굶기다", "g u mf g i d a"),
        ("놓고", "n o k o"),  # aspiration
        ("많소", "m a nf ss o"),
        ("많아", "m a n a"),
        ("밝히다", "b a l k i d a"),
        ("꽂히다", "kk o ch i d a"),
        ("숱하다", "s u t a d a"),
        ("같이", "g a ch i"),  # palatalisation
        ("굳이", "g u j i"),
        ("닫히다", "d a ch i d a"),
        ("희망", "h i m a ng"),  # vowels
        ("가져", "g a j eo"),
    ],
)
def test_examples_of_the_standard_rules(word, phones):
    assert pronounce(word) == pronounce(unicodedata.normalize("NFD", word)) == tuple(phones.split())


def test_every_coda_before_every_onset_gives_phones_of_the_set():
    lefts = [chr(ord("가") + coda) for coda in range(28)]
    rights = [chr(ord("가") + (onset * 21 + vowel) * 28) for onset in range(19) for vowel in range(21)]
    assert {phone for a in lefts for b in rights for phone in pronounce(a + b)} == set(PHONES)
    assert len(PHONES) == len(set(PHONES)) == 46


@pytest.mark.parametrize("word", ["TV", "3월", "ㄱ", "..."])
def test_other_signs_are_refused(word):
    with pytest.raises(ValueError, match="Hangul"):
        pronounce(word)
