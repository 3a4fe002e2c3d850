"""Numbers in words, from Unicode's CLDR, and the language whose numbers a vocabulary has."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, Literal

from hmmkit.language.word_breaks import JOINT, fewest_words

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

Purpose = Literal["CARDINAL", "ORDINAL", "YEAR"]

CHINESE = ("zh", "zh_Hant", "yue", "yue_Hans")
_SAMPLE = (*range(20), *range(20, 101, 10), 1000)  # the numbers by which a vocabulary's language is told
_LARGE_VOCABULARY = 1000
_UNSPOKEN = ("financial", "days")  # CLDR's rules for cheques and for the lunar calendar
# Signs that CLDR writes, and the words that are said for them.
_SAID = {"〇": ("零", "〇"), "・": ("点",)}
_SAID_IN_JAPANESE = _SAID | {"〇": ("ゼロ", "零", "〇")}


@cache
def languages() -> tuple[str, ...]:
    """CLDR's codes: English first, and a language before its regions."""
    from unicode_rbnf import RbnfEngine

    codes = RbnfEngine.get_supported_languages()
    return tuple(sorted(codes, key=lambda code: (code not in ("en", "zh"), len(code), code)))


def best_language(vocabulary: Collection[str], find: Callable[[str], str | None]) -> str | None:
    """The language in which a vocabulary can say the most common numbers; None if it can say hardly any."""

    def is_sayable(way: str) -> bool:
        return all(fewest_words(word, find) for word in re.split("[ -]", way))

    scripts = Counter(map(_script_of, vocabulary))
    counts = {
        code: sum(any(map(is_sayable, spelled(code, number)[:4])) for number in _SAMPLE)
        for code in languages()
        if 10 * scripts[_script_of(spelled(code, 3)[0])] >= len(vocabulary)
    }
    least = 2 if len(vocabulary) < _LARGE_VOCABULARY else len(_SAMPLE) // 4  # more words match by chance
    best = [code for code, count in counts.items() if count == max(least, *counts.values())]
    if "zh" in best or "ja" in best:  # which write their numbers alike
        if 20 * sum(bool(re.search("[ぁ-ヿ]", word)) for word in vocabulary) > len(vocabulary):
            return "ja"
        return "zh_Hant" if find("萬") and not find("万") else "zh"
    if best[1:] and best[0] == "en" and counts["en"] > 20:  # a large lexicon borrows English's numbers
        return next((code for code in best if not code.startswith("en")), "en")
    return next(iter(best), None)


def _script_of(word: str) -> str:
    return unicodedata.name(word[0], "").partition(" ")[0]


@cache
def spelled(language: str, number: int | Decimal, purpose: Purpose = "CARDINAL") -> tuple[str, ...]:
    """The spellings in every gender and case, the usual one first. A compound's parts meet at a JOINT."""
    ways = list(_by_rule_set(language, number, purpose).values())
    for sign, words in (_SAID_IN_JAPANESE if language == "ja" else _SAID).items():
        ways = [way.replace(sign, word) for way in ways for word in words]
    return tuple(dict.fromkeys(ways))


def feminine(language: str, number: int) -> str:
    return _by_rule_set(language, number, "CARDINAL")["spellout-cardinal-feminine"]


def decimal_point(language: str) -> str:
    """The word between a whole number and the digits of its fraction, or "" if CLDR has none."""
    # The library says 3.5 as "three point zero" in some languages, so the last word may be either.
    three, last = (_any_of(language, *numbers) for numbers in ([3], [5, 0]))
    found = (re.fullmatch(rf"(?:{three})(.+?)(?:{last})", way) for way in spelled(language, Decimal("3.5")))
    return next((each[1].strip(f" {JOINT}") for each in found if each), "")


def minus(language: str) -> str:
    """The word before a negative number, or "" if CLDR has none."""
    found = (re.fullmatch(rf"(.+?)(?:{_any_of(language, 5)})", way) for way in spelled(language, -5))
    return next((each[1].strip(f" {JOINT}") for each in found if each), "")


def _any_of(language: str, *numbers: int) -> str:
    return "|".join(re.escape(way) for number in numbers for way in spelled(language, number))


def _by_rule_set(language: str, number: int | Decimal, purpose: Purpose) -> dict[str, str]:
    from unicode_rbnf import FormatOptions, FormatPurpose
    from unicode_rbnf.engine import RbnfError

    try:
        result = _engine(language).format_number(
            number, FormatPurpose[purpose], options=FormatOptions.PRESERVE_SOFT_HYPENS
        )
    except (RbnfError, ValueError, RecursionError):
        return {}
    ways = {result.text_ruleset: result.text} | result.text_by_ruleset
    return {
        name: way.replace("\u200b", JOINT).lower()
        for name, way in ways.items()
        if way and not re.search(r"\d", way) and not any(kind in name for kind in _UNSPOKEN)
    }


@cache
def _engine(language: str) -> "RbnfEngine":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)
