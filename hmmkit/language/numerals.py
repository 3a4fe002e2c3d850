"""The ways to say a numeral, from Unicode's CLDR rules, in the language of a vocabulary."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cache
from itertools import islice, product
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

Purpose = Literal["CARDINAL", "ORDINAL", "YEAR"]

MAX_READINGS = 16
_MAX_DIGITS = 12  # a longer number is read digit by digit
_SAMPLE = (*range(11), 20, 100)  # the numbers by which a vocabulary's language is told
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.'’])\d{3})(?:\1\d{3})*")
_DECIMAL = re.compile(r"(\d[\d,.]*)[.,](\d+)")
_ORDINAL = re.compile(r"(\d+)(?:st|nd|rd|th|\.?[ºª]|er|re|e|[eè]me|de|ste)", re.IGNORECASE)
_DECADE = re.compile(r"(\d*0)['’]?s")
_TIME = re.compile(r"([012]?\d):([0-5]\d)")
_MONEY = re.compile(r"([$£€])(\d[\d,]*)(?:\.(\d\d))?")

# CLDR has no words for these, so they are known in English only.
_CURRENCIES = {"$": ("dollar", "cents"), "£": ("pound", "pence"), "€": ("euro", "cents")}
_ENGLISH = {
    "%": ("percent", "per cent"), "&": ("and",), "+": ("plus",), "=": ("equals",), "@": ("at",),
    "#": ("number", "hash"), "°": ("degrees",), "$": ("dollars",), "£": ("pounds",), "€": ("euros",),
    "½": ("a half", "and a half"), "¼": ("a quarter", "and a quarter"), "¾": ("three quarters",),
    "mr": ("mister",), "mrs": ("missus",), "dr": ("doctor", "drive"), "st": ("saint", "street"),
    "prof": ("professor",), "jr": ("junior",), "vs": ("versus",), "etc": ("et cetera", "etcetera"),
}  # fmt: skip


def language_of(is_known: Callable[[str], bool]) -> str | None:
    """The language in which a vocabulary has the most small numbers; None if it has hardly any."""
    counts = {}
    for language in _languages():
        spelled = ([way for way in _spelled(language, n, "CARDINAL") if way.isalpha()] for n in _SAMPLE)
        counts[language] = sum(any(map(is_known, ways)) for ways in spelled)
        if counts[language] >= 9:
            break
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] >= 2 else None


def language_reading(texts: Sequence[str], is_known: Callable[[str], bool]) -> str | None:
    """The first language in which a vocabulary can say one of the first few of these numerals or symbols."""
    for language in _languages():
        for text in texts[: None if language == "en" else len(_SAMPLE)]:
            ways = numeral_readings(text, language) or symbol_readings(text, language)
            if any(all(map(is_known, re.split("[ -]", way))) for way in ways):
                return language
    return None


def _languages() -> Iterable[str]:
    from unicode_rbnf import RbnfEngine

    return dict.fromkeys(["en", *RbnfEngine.get_supported_languages()])


def numeral_readings(text: str, language: str) -> list[str]:
    """The ways to say a number, an ordinal, a year, a time or a price, likeliest first; [] if it is none."""
    return list(dict.fromkeys(_readings(text, language))) if len(text) < 100 else []


def symbol_readings(text: str, language: str | None) -> tuple[str, ...]:
    """The ways to say a symbol or a common abbreviation."""
    return _ENGLISH.get(text.lower(), ()) if language == "en" else ()


def _readings(text: str, language: str) -> Iterator[str]:
    english = language == "en"
    if text.isdecimal():
        yield from _of_digits(text, language)
    elif _GROUPED.fullmatch(text):
        yield from _cardinals(re.sub(r"\D", "", text), language)
    if found := _DECIMAL.fullmatch(text):
        yield from _of_decimal(re.sub(r"\D", "", found[1]), found[2], language)
    elif (found := _ORDINAL.fullmatch(text)) and len(found[1]) <= _MAX_DIGITS:
        yield from _with_and(_spelled(language, int(found[1]), "ORDINAL"), language)
    elif english and (found := _DECADE.fullmatch(text)):
        for way in _of_digits(found[1], language)[:1]:
            yield re.sub("y$", "ie", way) + "s"
    elif english and (found := _TIME.fullmatch(text)):
        minutes = ["", "o'clock"] if found[2] == "00" else _of_digits(found[2], language)
        yield from _joined(_cardinals(found[1], language), minutes)
    elif english and (found := _MONEY.fullmatch(text)):
        unit, small = _CURRENCIES[found[1]]
        amounts, unit = _cardinals(found[2].replace(",", ""), language), unit + "s" * (found[2] != "1")
        if not int(found[3] or 0):
            yield from _joined(amounts, [unit, ""])
        else:
            [cents, *_] = _cardinals(found[3], language)
            yield from _joined(amounts, [f"{unit} and {cents} {small}", f"{unit} {cents}", cents])


def _of_digits(digits: str, language: str) -> list[str]:
    """As a year, a cardinal, in pairs ("eight ninety-seven"), as a day of the month, and digit by digit."""
    zeros = [*_spelled(language, 0, "CARDINAL")[:1], *["oh"] * (language == "en")]
    names = [_spelled(language, int(digit), "CARDINAL")[:1] for digit in digits]
    singly = [
        " ".join(n[0] if int(d) else zero for d, n in zip(digits, names, strict=True)) for zero in zeros
    ]
    if len(digits) > _MAX_DIGITS or (len(digits) > 1 and not int(digits[0])):
        return [*singly, *_cardinals(digits, language)]
    number = int(digits)
    ways = [*_spelled(language, number, "YEAR")] if 1100 <= number < 2100 else []
    ways += _cardinals(digits, language)
    if 100 < number < 10_000 and number % 100:
        halves = (digits[:-2], digits[-2:])
        last = _cardinals(halves[1], language)[:1] if number % 100 >= 10 else _of_digits(halves[1], language)
        ways += _joined(_cardinals(halves[0], language)[:1], last[:2])
    if language == "en" and 1100 <= number < 10_000 and not number % 100:
        ways += _joined(_cardinals(digits[:-2], language), ["hundred"])
    return [*ways, *singly, *_spelled(language, number, "ORDINAL")[: 2 if 0 < number <= 31 else 0]]


def _of_decimal(whole: str, fraction: str, language: str) -> Iterator[str]:
    half, [zero, *_] = _spelled(language, Decimal("0.5"), "CARDINAL"), _spelled(language, 0, "CARDINAL")
    five = _spelled(language, 5, "CARDINAL")[0]
    point = next((way[len(zero) : -len(five)] for way in half if way.startswith(zero)), "")
    singly = " ".join(_spelled(language, int(digit), "CARDINAL")[0] for digit in fraction)
    wholes = [*_cardinals(whole, language)[:2], *[""] * (not int(whole))]
    return _joined(wholes, [point], [singly, *_of_digits(fraction, language)[:2]])


def _cardinals(digits: str, language: str) -> list[str]:
    if len(digits) > _MAX_DIGITS:
        return []
    return _with_and(_spelled(language, int(digits), "CARDINAL"), language)


def _with_and(ways: Iterable[str], language: str) -> list[str]:
    """English also says "a hundred and five"."""
    ways = list(ways)
    if language == "en":
        ways += [re.sub(r"(hundred|thousand) (?!\S+ (hundred|thousand))(?=\w)", r"\1 and ", w) for w in ways]
        ways += [re.sub(r"^one (?=hundred|thousand|million)", "a ", way) for way in ways]
    return list(dict.fromkeys(ways))


def _joined(*parts: Iterable[str]) -> Iterator[str]:
    return (" ".join(filter(None, way)) for way in islice(product(*parts), MAX_READINGS))


@cache
def _spelled(language: str, number: int | Decimal, purpose: Purpose) -> tuple[str, ...]:
    """CLDR's spellings in every gender and case, the usual one first."""
    from unicode_rbnf import FormatPurpose
    from unicode_rbnf.engine import RbnfError

    try:
        result = _engine(language).format_number(number, FormatPurpose[purpose])
    except (RbnfError, ValueError, RecursionError):
        return ()
    ways = (way.replace("\xad", "").lower() for way in (result.text, *result.text_by_ruleset.values()))
    return tuple(way for way in dict.fromkeys(ways) if way and not re.search(r"\d", way))


@cache
def _engine(language: str) -> "RbnfEngine":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language(language)
