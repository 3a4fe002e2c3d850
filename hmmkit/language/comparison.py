"""Text normalisation for scoring, where there is no lexicon and each side tells how to read the other."""

import re
from collections.abc import Iterable, Sequence

from hmmkit.data.text import case_language, folded
from hmmkit.language import spellout
from hmmkit.language.normalisation import NOISE, Normaliser, Reading
from hmmkit.language.numerals import numeral_readings, symbol_readings
from hmmkit.language.own_vocabulary import without_bare_capitals
from hmmkit.language.punctuation import plain_words

_TRIED = 13  # numerals, for each language but English


class ScoringNormaliser(Normaliser):
    """Gives words in lower case, without punctuation, hyphens or noise marks, and numerals spelled out."""

    def __init__(
        self, written: Iterable[str], language: str | None = None, *, announces: bool = True
    ) -> None:
        distinct = without_bare_capitals(set(written))
        rules = case_language(distinct, language)
        # Spellings that differ only by case, as "straße" and "STRASSE" do, are one word.
        words = sorted({word for each in distinct for word in plain_words(each, rules)})
        words = list({folded(word, rules): word for word in words}.values())
        self._spoken = [word for word in words if re.search(r"\d", word) or symbol_readings(word, "en")]
        super().__init__(set(words).difference(self._spoken), language, announces=announces)

    def _best_language(self) -> str | None:
        """That of the numbers which the texts spell out. If they spell out none, numerals stay."""
        if not self.vocabulary:
            return None
        return super()._best_language() or next(filter(self._says_a_numeral, spellout.languages()), None)

    def _says_a_numeral(self, language: str) -> bool:
        texts = self._spoken[: None if language == "en" else _TRIED]
        ways = (
            w for text in texts for w in numeral_readings(text, language) or symbol_readings(text, language)
        )
        return any(map(self._is_known, self._phrases(ways)))

    def beside(self, words: Sequence[str], others: Iterable[Sequence[str]] = ()) -> Reading:
        """The text with each word in its first reading that one of `others` holds, or else its likeliest."""
        held = "\n".join(f" {' '.join(other)} " for other in others)
        said: list[str] = []
        for token in self.tokens(words):
            ways = [tuple(word for word in way if word != NOISE) for way in token.readings]
            found = (way for way in ways if not way or f" {' '.join(way)} " in held)
            said += next(found, ways[0]) if ways[1:] else ways[0]
        return tuple(said)
