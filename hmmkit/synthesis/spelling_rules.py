"""A language's spelling rules: the built-in ones, or eSpeak NG's."""

from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec

from hmmkit.errors import HmmkitError, UsageError, install_extra
from hmmkit.language.g2p import BUILT_IN_RULES, Converter
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.tags import closest
from hmmkit.synthesis.espeak_g2p import espeak_converter

_COMPARED = 40  # of a lexicon's words


def spelling_rules(language: str) -> Converter:
    """The converter that `g2p --language` uses."""
    if built_in := closest(language, BUILT_IN_RULES):
        return BUILT_IN_RULES[built_in]
    if find_spec("espeakng_loader") is None:
        raise HmmkitError(
            f"only {', '.join(BUILT_IN_RULES)} are built in: for '{language}', {install_extra('synth')}, "
            "which has eSpeak NG, or learn from a lexicon with --from"
        )
    return espeak_converter(language)


def by_spelling_rules(words: list[str], lexicon: Lexicon) -> dict[str, tuple[Pronunciation, ...]]:
    """The words that the rules of the lexicon's language pronounce, if those rules give most of its own."""
    sample = sorted(word for word in lexicon.entries if word[0].isalpha())
    sample = sample[:: len(sample) // _COMPARED + 1]
    own = {word: {pron.phones for pron in lexicon.entries[word]} for word in sample}
    if not lexicon.language or any(way and way[0].isupper() for ways in own.values() for way in ways):
        return {}  # no rules write ARPAbet
    for converter in _converters(lexicon.language):
        converted = converter.convert([*sample, *words]).items()
        found = {word: prons for word, prons in converted if not isinstance(prons, str)}
        if 2 * sum(word in found and found[word][0].phones in own[word] for word in sample) > len(sample):
            return {word: found[word] for word in words if word in found}
    return {}


def _converters(language: str) -> Iterator[Converter]:
    if built_in := closest(language, BUILT_IN_RULES):
        yield BUILT_IN_RULES[built_in]
    if find_spec("espeakng_loader") is not None:
        with suppress(UsageError):  # it lacks the language
            yield espeak_converter(language)
