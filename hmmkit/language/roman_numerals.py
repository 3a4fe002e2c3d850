"""Roman numerals, which only the word before them tells from letters and words."""

import re
from typing import NamedTuple

from hmmkit.language.numerals import cardinals, is_english
from hmmkit.language.spellout import spelled

ROMAN = re.compile(r"(?=.)M{0,3}(?:C[MD]|D?C{0,3})(?:X[CL]|L?X{0,3})(?:I[XV]|V?I{0,3})")
_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_NUMBERED = re.compile(
    "act|appendix|article|book|bowl|canto|chapter|class|episode|grade|level|part|phase|psalm|scene|section|"
    r"stage|title|type|vol\.?|volume|war"
)
_RULERS = re.compile(
    "alexander|benedict|catherine|charles|clement|edward|elizabeth|francis|frederick|george|gregory|henry|"
    "james|john|leo|louis|mary|napoleon|nicholas|paul|peter|philip|pius|richard|william"
)


class RomanNumeral(NamedTuple):
    """Capitals that may be a number. If it is not `likely`, they are more often a word or letters."""

    number: int
    likely: bool
    regnal: bool  # as in "Henry VIII"

    def readings(self, language: str) -> list[str]:
        plain, ordinals = cardinals(str(self.number), language)[:2], spelled(language, self.number, "ORDINAL")
        ranks = [f"the {way}" for way in ordinals] if is_english(language) else list(ordinals[:4])
        return [*ranks, *plain] if self.regnal and is_english(language) else [*plain, *ranks]


def roman_numeral(label: str, before: str, *, is_word: bool) -> RomanNumeral | None:
    """What `label` may be after the word `before`, as that is written. `is_word` if the vocabulary has it."""
    if not ROMAN.fullmatch(label):
        return None
    name, small = before.lstrip('"“‘('), set(label) <= set("IVX")
    numbered, ruler = (bool(each.fullmatch(name.lower())) for each in (_NUMBERED, _RULERS))
    is_name = name.istitle() and name.isalpha()
    if len(label) == 1:  # "the book I read", "Malcolm X", and all of "THE PART I PLAY"
        if not (small and name.istitle() and (numbered or ruler)):
            return None
        likely = numbered or label != "I"
    else:
        in_context = (numbered and (small or len(label) > 2)) or (small and (ruler or is_name))
        if is_word and not in_context:
            return None
        likely = in_context or small or len(label) > 4  # "DC" and "MMDC" are more often letters
    values = [_VALUES[letter] for letter in label]
    number = sum(-a if a < b else a for a, b in zip(values, [*values[1:], 0], strict=True))
    return RomanNumeral(number, likely, small and not numbered and (ruler or is_name))
