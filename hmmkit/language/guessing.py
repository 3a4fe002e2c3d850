"""Guesses the pronunciations of unknown words from the spellings in a lexicon."""

from collections.abc import Iterable

from hmmkit.data.text import match_case
from hmmkit.errors import UsageError
from hmmkit.language.g2p_cache import g2p_model
from hmmkit.language.graphemes import is_word, known_letters
from hmmkit.language.lexicon import Lexicon, Pronunciation

_LEAST_PROBABILITY = 0.001


def guess_pronunciations(
    words: Iterable[str], lexicon: Lexicon, *, variants: int = 1
) -> dict[str, tuple[Pronunciation, ...]]:
    """Up to `variants` pronunciations of each word in the lexicon's phones, with probability 1 for the best.

    A word that the lexicon has gets all of the lexicon's. One that cannot be spelt is left out: markup, a
    numeral, or a word with letters that the lexicon never uses.
    """
    if variants < 1:
        raise UsageError(f"the number of variants must be at least 1, not {variants}")
    words = list(words)
    found = {word: lexicon.entries[name] for word, name in match_case(words, lexicon.entries).items()}
    unknown = [word for word in words if word not in found]
    if any(map(is_word, unknown)) and (model := g2p_model(lexicon)):
        spellings = {word: letters for word in unknown if (letters := known_letters(word, model.alphabet))}
        guesses = model.pronounce(list(spellings.values()), variants)
        for word, letters in spellings.items():
            found[word] = tuple(
                Pronunciation(phones, max(round(p, 3), _LEAST_PROBABILITY)) for phones, p in guesses[letters]
            )
    return {word: found[word] for word in words if found.get(word)}
