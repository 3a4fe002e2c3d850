"""Looking words up in a lexicon: the one place where out-of-vocabulary (OOV) words are noticed."""

import logging
from collections.abc import Collection, Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon, letter_lexicon, whole_word_lexicon
from hmmkit.language.normalisation import NOISE, Normaliser
from hmmkit.language.own_vocabulary import own_vocabulary
from hmmkit.language.punctuation import is_noise
from hmmkit.language.silence import is_silence
from hmmkit.supervision.guesses import NOISE_LEXICON, by_rule, guessed
from hmmkit.supervision.readings import without_words, words_of
from hmmkit.supervision.references import Reference, references_of
from hmmkit.supervision.vocabulary import respelled, same_but_for_stress, without_short_pauses

log = logging.getLogger(__name__)

GUESSES = 3  # pronunciations of an unknown word, for a search to choose between


class Lookup(NamedTuple):
    lexicon: Lexicon  # with the words that rules or guesses added
    spelling: dict[str, str]  # the lexicon's own form of each word that it has, which may differ in case
    oov: set[str]
    guessed: set[str]


def look_up(
    words: Set[str], lexicon: Lexicon, *, guesses: int = 0, phones: Collection[str] | None = None
) -> Lookup:
    """Each word from the lexicon, by its letters or its language's rules, or else in so many guesses.

    The rules' pronunciations are kept to a model's `phones`, if those are given.
    """
    spelling = match_case(words, lexicon.entries, lexicon.language)
    missing = sorted(words - spelling.keys() - {NOISE})
    ruled = by_rule(missing, lexicon, phones) if missing else {}
    rest = [word for word in missing if word not in ruled]
    found = guessed(rest, lexicon, variants=guesses) if rest and guesses else {}
    if added := ruled | found:
        lexicon = lexicon.merged(Lexicon(added))
    spelling |= {word: word for word in added}
    return Lookup(lexicon, spelling, set(words - spelling.keys()), set(found))


def unknown_words(utterance: Utterance, words: Iterable[str]) -> Failure:
    place = f"{utterance.origin}: " if utterance.origin else ""
    missing = listed(map(repr, dict.fromkeys(words)))
    return Failure(FailureKind.OOV, f"{place}no pronunciation for {missing}; add to the lexicon")


def training_lexicon(
    texts: Iterable[Sequence[str]], lexicon: Lexicon | None, language: str | None = None
) -> Lexicon:
    """What a new model of these texts starts from: their own words, their spellings, or the given lexicon."""
    if lexicon is None:
        return whole_word_lexicon(own_vocabulary(texts, language)).in_language(language)
    lexicon = lexicon.in_language(language)
    if not lexicon.spelled:
        return without_short_pauses(lexicon)
    words = {word for word in own_vocabulary(texts, lexicon.language) if not is_noise(word)}
    numerals = {word for word in words if word.lstrip("-")[:1].isdecimal()}
    if numerals and Normaliser(words, lexicon.language).numeral_language:
        words -= numerals
    return letter_lexicon(words, lexicon.language).merged(lexicon)


def trainable_phones(
    features: Features, labels: Labels | None, lexicon: Lexicon | None, language: str | None = None
) -> tuple[Lexicon, set[str]]:
    """A new model's lexicon, and the phones of the utterances that have no OOV word."""
    references = references_of(features, labels)

    def said() -> Iterator[Reference]:
        return (each for each, length in zip(references, features.lengths, strict=True) if each and length)

    labelled = {s.label for each in said() for s in each.timed if s.level == "phone"} if labels else set()
    if lexicon is None and not any(each.words for each in said()):
        lexicon = whole_word_lexicon({phone for phone in labelled if not is_silence(phone)})
    else:
        lexicon = training_lexicon((each.words for each in said()), lexicon, language)
    normaliser = lexicon.normaliser
    words = words_of(token for each in said() for token in normaliser.tokens(each.words))
    if NOISE in words:
        lexicon = NOISE_LEXICON.merged(lexicon)
    lexicon, spelling, oov, _ = look_up(words, lexicon)
    sentences = (without_words(normaliser.tokens(each.words), oov) for each in said())
    complete = (token for own in sentences if all(t.readings for t in own) for token in own)
    usable = {spelling[word] for word in (words_of(complete) if oov else words)}
    phones = {phone for word in usable for pron in lexicon.entries[word] for phone in pron.phones}
    phones |= {phone for phone in labelled if not is_silence(phone) or not words}
    if not phones:
        missing = listed(sorted(oov))
        raise InputError(f"{features.name}: no utterance is left to train on; add to the lexicon: {missing}")
    return lexicon, phones


def pronounceable(lexicon: Lexicon, phones: frozenset[str]) -> Lexicon:
    """The lexicon less the pronunciations that need a phone which no training word has, in any stress."""
    if not phones.issuperset(lexicon.phones):
        lexicon = respelled(lexicon, same_but_for_stress(lexicon.phones, phones))
    if phones.issuperset(lexicon.phones):
        return lexicon
    kept = {
        word: tuple(w for w in prons if phones.issuperset(w.phones))
        for word, prons in lexicon.entries.items()
    }
    lost = [word for word, prons in kept.items() if not prons]
    log.warning(
        f"no training word has the phones {listed(sorted(set(lexicon.phones) - phones))}, "
        "so pronunciations with them are left out of the model"
        + (f", and with those the words {listed(lost)}" if lost else "")
    )
    return replace(lexicon, entries={word: prons for word, prons in kept.items() if prons})
