"""Grapheme to phoneme: lexicons for the languages whose spelling rules are known."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from hmmkit.data.text import match_case
from hmmkit.errors import UsageError, refuse
from hmmkit.language import korean, spanish
from hmmkit.language.lexicon import Lexicon, Pronunciation


class SpellingRules(NamedTuple):
    """A language's phone set and rules. `pronounce` raises ValueError, with the cure, if it cannot."""

    phones: tuple[str, ...]
    pronounce: Callable[[str], tuple[str, ...]]


LANGUAGES = {
    "ko": SpellingRules(korean.PHONES, korean.pronounce),
    "es": SpellingRules(spanish.PHONES, spanish.pronounce),
    "es-419": SpellingRules(spanish.PHONES, partial(spanish.pronounce, american=True)),
}


def pronounce_words(
    words: Mapping[str, str], language: str, *, exceptions: Lexicon | None = None, skip_foreign: bool = False
) -> Lexicon:
    """A lexicon, in the given order, for `words`, which maps each word to its "file:line".

    An exception gives phones or a respelling. Words that the rules cannot read are all refused at once, or
    left out with `skip_foreign`.
    """
    if language not in LANGUAGES:
        raise UsageError(f"no spelling rules for '{language}': choose from {', '.join(LANGUAGES)}")
    rules = LANGUAGES[language]
    problems: list[str] = []
    listed = _resolved(exceptions, rules, problems) if exceptions else {}
    spelling = match_case(words, listed) if listed else {}
    entries = {}
    for word, origin in words.items():
        if spelling.get(word, word) in listed:
            entries[word] = listed[spelling.get(word, word)]
            continue
        try:
            entries[word] = (Pronunciation(rules.pronounce(word), origin=origin),)
        except ValueError as error:
            if not skip_foreign:
                problems.append(f"{origin}: cannot pronounce '{word}': {error}, or list it as an exception")
    refuse(problems)
    return Lexicon(entries)


def pronunciations_for(
    words: Mapping[str, str], *, language: str | None, lexicon: Lexicon | None, skip_missing: bool = False
) -> Lexicon:
    """A lexicon, in the given order, for `words`, which maps each word to its "file:line".

    With a language its rules apply, and `lexicon` holds the exceptions. Words with no pronunciation are all
    refused at once, or left out with `skip_missing`.
    """
    if language is not None:
        return pronounce_words(words, language, exceptions=lexicon, skip_foreign=skip_missing)
    entries = lexicon.entries if lexicon else {}
    spelling = match_case(words, entries)
    if not skip_missing:
        refuse(
            f"{origin}: '{word}' is not in the lexicon: add it there, or remove it here"
            for word, origin in words.items()
            if word not in spelling
        )
    return Lexicon({name: entries[name] for name in spelling.values()})


def _resolved(
    exceptions: Lexicon, rules: SpellingRules, problems: list[str]
) -> dict[str, tuple[Pronunciation, ...]]:
    def in_phones(pron: Pronunciation) -> Pronunciation:
        strange = [phone for phone in pron.phones if phone not in rules.phones]
        if not strange:
            return pron
        if len(pron.phones) == 1:
            try:
                return pron._replace(phones=rules.pronounce(strange[0]))
            except ValueError:
                pass
        problems.append(
            f"{pron.origin}: '{strange[0]}' is not a phone of this language: respell the word as it sounds, "
            f"with no spaces, or use the phones {' '.join(rules.phones)}"
        )
        return pron

    return {word: tuple(map(in_phones, prons)) for word, prons in exceptions.entries.items()}
