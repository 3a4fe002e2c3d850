"""Transcripts as `train` wants them: in the lexicon's own words, with the missing ones guessed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hmmkit.data.utterance import Utterance
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.normalisation import NOISE, Token
from hmmkit.supervision.guesses import NOISE_LEXICON, report_as_noise
from hmmkit.supervision.oov import look_up, training_lexicon
from hmmkit.supervision.readings import words_of

_GUESSES = 2  # pronunciations of an unknown word; alignment chooses between them


class Words(NamedTuple):
    """How the text is to be read. With no lexicon, each word gets an HMM of its own."""

    lexicon: Lexicon | None
    language: str | None = None


class Transcripts(NamedTuple):
    """Each utterance's tokens. Unless guessing was refused, all their words are in `lexicon`."""

    tokens: list[list[Token]]
    lexicon: Lexicon

    def likeliest(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """The utterances with each token in its first reading."""
        texts = (" ".join(word for token in own for word in token.readings[0]) for own in self.tokens)
        pairs = zip(utterances, texts, strict=True)
        return [u if u.text == (text or None) else replace(u, text=text or None) for u, text in pairs]


def normalised(utterances: Sequence[Utterance], words: Words, *, guess: bool) -> Transcripts:
    """Noises, and words that cannot be guessed, become one word that is never recognised."""
    known = training_lexicon((utterance.words for utterance in utterances), *words)
    tokens = [known.normaliser.tokens(utterance.words) for utterance in utterances]
    found = look_up(words_of(token for own in tokens for token in own), known, guesses=_GUESSES * guess)
    if not (noises := found.oov if guess else found.oov & {NOISE}):
        return Transcripts(tokens, found.lexicon)
    report_as_noise(noises)
    tokens = [[_as_noise(token, noises) for token in own] for own in tokens]
    return Transcripts(tokens, found.lexicon.merged(NOISE_LEXICON))


def _as_noise(token: Token, words: set[str]) -> Token:
    readings = (tuple(NOISE if word in words else word for word in reading) for reading in token.readings)
    return token._replace(readings=tuple(dict.fromkeys(readings)))
