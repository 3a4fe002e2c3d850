"""Text normalisation for scoring, where there is no lexicon and each side tells how to read the other."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from hmmkit.language.normalisation import NOISE, Normaliser, Reading, plain_words
from hmmkit.language.numerals import language_reading, symbol_readings


class ScoringNormaliser(Normaliser):
    """Gives words in lower case, without punctuation, hyphens or noise marks, and numerals spelled out."""

    def __init__(self, written: Iterable[str]) -> None:
        words = {word for each in set(written) for word in plain_words(each)}
        self._spoken = sorted(word for word in words if re.search(r"\d", word) or symbol_readings(word, "en"))
        super().__init__(words.difference(self._spoken))

    @cached_property
    def language(self) -> str | None:
        """That of the numbers which the texts spell out. If they spell out none, numerals stay."""
        if not self.vocabulary:
            return None
        return super().language or language_reading(self._spoken, self.vocabulary.__contains__)

    def beside(self, words: Sequence[str], others: Iterable[Sequence[str]] = ()) -> Reading:
        """The text with each word in its first reading that one of `others` holds, or else its likeliest."""
        held = "\n".join(f" {' '.join(other)} " for other in others)
        said: list[str] = []
        for token in self.tokens(words):
            ways = [tuple(word for word in way if word != NOISE) for way in token.readings]
            found = (way for way in ways if not way or f" {' '.join(way)} " in held)
            said += next(found, ways[0]) if ways[1:] else ways[0]
        return tuple(said)
