"""Looking words up in a lexicon: the one place where out-of-vocabulary (OOV) words are noticed."""

import logging
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError, listed
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon, letter_lexicon, whole_word_lexicon
from hmmkit.language.normalisation import NOISE, Normaliser, is_noise, own_vocabulary
from hmmkit.language.silence import is_silence
from hmmkit.search.supervision.guesses import NOISE_LEXICON
from hmmkit.search.supervision.readings import without_words, words_of
from hmmkit.search.supervision.references import Reference, references_of
from hmmkit.search.vocabulary import respelled, same_but_for_stress, without_short_pauses

log = logging.getLogger(__name__)


class Lookup(NamedTuple):
    lexicon: Lexicon  # with the words that it could spell by letters added
    spelling: dict[str, str]  # the lexicon's own form of each word that it has, which may differ in case
    oov: set[str]


def look_up(words: Set[str], lexicon: Lexicon) -> Lookup:
    lexicon = lexicon.covering(words - {NOISE} - match_case(words, lexicon.entries).keys())
    spelling = match_case(words, lexicon.entries)
    return Lookup(lexicon, spelling, set(words - spelling.keys()))


def unknown_words(utterance: Utterance, words: Iterable[str]) -> Failure:
    place = f"{utterance.origin}: " if utterance.origin else ""
    missing = listed(map(repr, dict.fromkeys(words)))
    return Failure(FailureKind.OOV, f"{place}no pronunciation for {missing}; add to the lexicon")


def training_lexicon(texts: Iterable[Sequence[str]], lexicon: Lexicon | None) -> Lexicon:
    """What a new model of these texts starts from: their own words, their spellings, or the given lexicon."""
    if lexicon is None:
        return whole_word_lexicon(own_vocabulary(texts))
    if not lexicon.spelled:
        return without_short_pauses(lexicon)
    words = {word for word in own_vocabulary(texts) if not is_noise(word)}
    if any(numerals := {word for word in words if word[0].isdecimal()}) and Normaliser(words).language:
        words -= numerals
    return letter_lexicon(words).merged(lexicon)


def trainable_phones(
    features: Features, labels: Labels | None, lexicon: Lexicon | None
) -> tuple[Lexicon, set[str]]:
    """A new model's lexicon, and the phones of the utterances that have no OOV word."""
    references = references_of(features, labels)

    def said() -> Iterator[Reference]:
        return (each for each, length in zip(references, features.lengths, strict=True) if each and length)

    labelled = {s.label for each in said() for s in each.timed if s.level == "phone"} if labels else set()
    if lexicon is None and not any(each.words for each in said()):
        lexicon = whole_word_lexicon({phone for phone in labelled if not is_silence(phone)})
    else:
        lexicon = training_lexicon((each.words for each in said()), lexicon)
    normaliser = Normaliser(lexicon.entries)
    words = words_of(token for each in said() for token in normaliser.tokens(each.words))
    if NOISE in words:
        lexicon = NOISE_LEXICON.merged(lexicon)
    lexicon, spelling, oov = look_up(words, lexicon)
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
    return Lexicon({word: prons for word, prons in kept.items() if prons}, lexicon.spelled)
