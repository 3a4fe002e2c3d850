"""Where text meets the lexicon, and the one policy for out-of-vocabulary (OOV) words.

A word comes from the lexicon, or else from its letters or its language's rules, or else it is guessed. In a
transcript, a word that is still unknown is spoken noise. With `--strict`, the last two steps are left out.
"""

import logging
from collections.abc import Collection, Iterable, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

from hmmkit.data.text import match_case
from hmmkit.data.utterance import Utterance
from hmmkit.errors import listed
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon, Pronunciation
from hmmkit.language.normalisation import NOISE, Token
from hmmkit.language.silence import SPOKEN_NOISE
from hmmkit.supervision.guesses import LISTED, by_rule, guessed
from hmmkit.supervision.readings import words_of

log = logging.getLogger(__name__)

_NOISE_LEXICON = Lexicon({NOISE: (Pronunciation((SPOKEN_NOISE,), output=""),)})


@dataclass(frozen=True)
class Lookup:
    lexicon: Lexicon  # with the words that rules or guesses added
    spelling: dict[str, str]  # each word's entry in that lexicon, which may differ in case or be NOISE
    oov: set[str]  # the words that have none
    guessed: set[str]

    def pronounced(self, tokens: Iterable[Token]) -> list[Token]:
        """The tokens in the lexicon's spelling, less their readings with an OOV word, which may be all."""

        def spelled(token: Token) -> Token:
            known = filter(self.oov.isdisjoint, token.readings)
            readings = (tuple(self.spelling[word] for word in reading) for reading in known)
            return token._replace(readings=tuple(dict.fromkeys(readings)))

        return list(map(spelled, tokens) if self._changes_text else tokens)

    @cached_property
    def _changes_text(self) -> bool:
        return bool(self.oov) or any(word != own for word, own in self.spelling.items())


def look_up(
    words: Set[str], lexicon: Lexicon, *, guess: bool = False, phones: Collection[str] | None = None
) -> Lookup:
    """Each word from the lexicon, by rule or, with `guess`, by G2P. Rules keep to a model's `phones`."""
    spelling = match_case(words, lexicon.entries, lexicon.language)
    missing = sorted(words - spelling.keys() - {NOISE})
    ruled = by_rule(missing, lexicon, phones) if missing else {}
    rest = [word for word in missing if word not in ruled]
    found = guessed(rest, lexicon) if rest and guess else {}
    if added := ruled | found:
        lexicon = lexicon.merged(Lexicon(added))
    spelling |= {word: word for word in added}
    return Lookup(lexicon, spelling, set(words - spelling.keys()), set(found))


def look_up_text(
    texts: Iterable[Sequence[str]], lexicon: Lexicon, *, guess: bool, phones: Collection[str] | None = None
) -> Lookup:
    """The same for all that these transcripts may say. Noise is allowed unless a model's `phones` lack it."""
    tokens = {token for text in texts for token in lexicon.normaliser.tokens(text)}
    reported = {NOISE, *lexicon.guesses}
    found = look_up(words_of(tokens), lexicon, guess=guess, phones=phones)
    unknown = found.oov & words_of(t for t in tokens if not any(map(found.oov.isdisjoint, t.readings)))
    noises = unknown if guess else unknown & {NOISE}
    if not noises or (phones is not None and SPOKEN_NOISE not in phones):
        return found
    if words := sorted(noises - reported):
        log.warning(f"no pronunciation for {listed(map(repr, words), LISTED)}: taken as spoken noise (spn)")
    lexicon = found.lexicon if NOISE in lexicon.entries else found.lexicon.merged(_NOISE_LEXICON)
    return Lookup(lexicon, found.spelling | dict.fromkeys(noises, NOISE), found.oov - noises, found.guessed)


def unknown_words(utterance: Utterance, tokens: Iterable[Token]) -> Failure | None:
    """Why the utterance is skipped, if any of its `pronounced` tokens has no reading."""
    if not (missing := dict.fromkeys(repr(token.label) for token in tokens if not token.readings)):
        return None
    place = f"{utterance.origin}: " if utterance.origin else ""
    return Failure(FailureKind.OOV, f"{place}no pronunciation for {listed(missing)}; add to the lexicon")
