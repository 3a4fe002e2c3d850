"""What learned G2P sees of spelling: which entries it learns from, and the letters of a word."""

import re
import unicodedata
from collections.abc import Container

from hmmkit.language.lexicon import Lexicon
from hmmkit.language.silence import is_silence

MAX_LETTERS = 100
_MARKUP = re.compile(r"<.*>|\[.*\]|\{.*\}|\(.*\)|\+.*\+|\*.*\*|![A-Z_-]+|#\d+")
_HANGUL = re.compile("[가-힣]+")
_DIGIT = re.compile(r"\d")
_LETTER = re.compile(r"[^\W\d_]")
_NOISE_PHONES = ("spn", "nsn")  # Kaldi's spoken and other noise
_PLAIN = {"æ": "ae", "œ": "oe", "ı": "i", "ð": "d", "þ": "th", "ʼ": "'", "ʻ": "'", "‘": "'", "‐": "-"}


def training_words(lexicon: Lexicon) -> list[tuple[str, tuple[str, ...]]]:
    """The distinct letters and phones of the entries that are spelt as they sound, sorted.

    Words with digits count only where digits are letters, as tone numbers are: in a tenth of the words.
    """
    pauses = {phone for phone in lexicon.phones if is_silence(phone) or phone.lower() in _NOISE_PHONES}
    found = set()
    for word, prons in lexicon.entries.items():
        if not is_word(word):
            continue
        letters = _letters(word)
        for pron in prons:
            phones = pron.phones
            if not pauses.isdisjoint(phones):
                phones = tuple(phone for phone in phones if phone not in pauses)
            whole_word = phones == (word,) and len(word) > 1
            if phones and pron.output != "" and not whole_word and len(letters) <= MAX_LETTERS:
                found.add((letters, phones))
    plain = [entry for entry in found if not _DIGIT.search(entry[0])]
    return sorted(plain if len(plain) > 0.9 * len(found) else found)


def known_letters(word: str, alphabet: Container[str]) -> str:
    """A word in the alphabet's letters, or "" if it cannot be written in them.

    An unknown letter falls back to its base letter. Unknown accents and punctuation are dropped.
    """
    if not is_word(word):
        return ""
    try:
        letters = "".join(_fallback(letter, alphabet) for letter in _letters(word))
    except KeyError:
        return ""
    return letters if len(letters) <= MAX_LETTERS and _LETTER.search(letters) else ""


def is_word(word: str) -> bool:
    """Whether it has a letter and is not markup."""
    return bool(_LETTER.search(word)) and not _MARKUP.fullmatch(word)


def _letters(word: str) -> str:
    """Lower case and composed, but Hangul as jamo."""
    if word.isascii():
        return word.lower()
    composed = unicodedata.normalize("NFC", word.lower().replace("’", "'"))
    return _HANGUL.sub(lambda match: unicodedata.normalize("NFD", match[0]), composed)


def _fallback(letter: str, alphabet: Container[str]) -> str:
    """The letters that stand for one. Raises KeyError if there are none."""
    if letter in alphabet:
        return letter
    parts = unicodedata.normalize("NFD", letter)
    simpler = (
        unicodedata.normalize("NFC", parts[:-1]) + parts[-1],  # one accent at a time, so ấ may become â
        unicodedata.normalize("NFKD", letter).casefold(),
        _PLAIN.get(letter, letter),
    )
    for letters in simpler:
        if letters != letter:
            return "".join(_fallback(part, alphabet) for part in letters)
    if unicodedata.category(letter).startswith(("Mn", "P", "Z", "Cf")):
        return ""
    name, marked, _ = unicodedata.name(letter, "").partition(" WITH ")  # ø and ł do not decompose
    if not marked:
        raise KeyError(letter)
    return _fallback(unicodedata.lookup(name), alphabet)
