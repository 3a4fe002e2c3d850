"""Looking words up in a lexicon: the one place where out-of-vocabulary (OOV) words are noticed."""

import logging
from collections.abc import Set
from typing import NamedTuple

from hmmkit.data.features import Features
from hmmkit.data.labels import Labels
from hmmkit.data.text import match_case
from hmmkit.errors import InputError, listed
from hmmkit.language.lexicon import Lexicon, letter_lexicon, whole_word_lexicon
from hmmkit.language.silence import is_silence
from hmmkit.search.supervision.references import references_of
from hmmkit.search.vocabulary import without_short_pauses

log = logging.getLogger(__name__)


class Lookup(NamedTuple):
    lexicon: Lexicon  # with the words that it could spell by letters added
    spelling: dict[str, str]  # the lexicon's own form of each word that it has, which may differ in case
    oov: set[str]


def look_up(words: Set[str], lexicon: Lexicon) -> Lookup:
    lexicon = lexicon.covering(words - match_case(words, lexicon.entries).keys())
    spelling = match_case(words, lexicon.entries)
    return Lookup(lexicon, spelling, set(words - spelling.keys()))


def trainable_phones(
    features: Features, labels: Labels | None, lexicon: Lexicon | None
) -> tuple[Lexicon, set[str]]:
    """A new model's lexicon, and the phones of the utterances that have no OOV word."""
    pairs = zip(references_of(features, labels), features.lengths, strict=True)
    said = [each for each, length in pairs if each and length]
    words = {word for each in said for word in each.words}
    labelled = {s.label for each in said for s in each.timed if s.level == "phone"}
    if lexicon is None:
        lexicon = whole_word_lexicon(words or {phone for phone in labelled if not is_silence(phone)})
    elif lexicon.spelled:
        lexicon = letter_lexicon(words).merged(lexicon)
    else:
        lexicon = without_short_pauses(lexicon)
    lexicon, spelling, oov = look_up(words, lexicon)
    usable = {spelling[word] for each in said if oov.isdisjoint(each.words) for word in each.words}
    phones = {phone for word in usable for pron in lexicon.entries[word] for phone in pron.phones}
    phones |= {phone for phone in labelled if not is_silence(phone) or not words}
    if not phones:
        missing = listed(sorted(oov))
        raise InputError(f"{features.name}: no utterance is left to train on; add to the lexicon: {missing}")
    return lexicon, phones


def pronounceable(lexicon: Lexicon, phones: frozenset[str]) -> Lexicon:
    """The lexicon less the pronunciations that need a phone which no training word has."""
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
