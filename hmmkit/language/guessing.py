"""Guesses the pronunciations of unknown words from the spellings in a lexicon, whose model is cached."""

import hashlib
import logging
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hmmkit.data.cache import cache_folder
from hmmkit.data.text import match_case
from hmmkit.errors import InputError
from hmmkit.language.graphemes import is_word, known_letters, training_words
from hmmkit.language.joint_sequence import JointSequenceModel
from hmmkit.language.lexicon import Lexicon, Pronunciation

log = logging.getLogger(__name__)

MIN_SECONDS = 1.0  # a model that is learned faster is not cached
MAX_MODELS = 8  # in the cache
_METHOD = 1  # raise it with any change to what is learned from a lexicon
_SLOW_LETTERS = 300_000
_LEAST_PROBABILITY = 0.001


def guess_pronunciations(
    words: Iterable[str], lexicon: Lexicon, *, variants: int = 1
) -> dict[str, tuple[Pronunciation, ...]]:
    """Up to `variants` pronunciations of each word in the lexicon's phones, with probability 1 for the best.

    A word that the lexicon has gets all of the lexicon's. One that cannot be spelt is left out: markup, a
    numeral, or a word with letters that the lexicon never uses.
    """
    words = list(words)
    found = {word: lexicon.entries[name] for word, name in match_case(words, lexicon.entries).items()}
    unknown = [word for word in words if word not in found]
    if any(map(is_word, unknown)) and (model := _model_of(lexicon)):
        spellings = {word: letters for word in unknown if (letters := known_letters(word, model.alphabet))}
        guesses = model.pronounce(list(spellings.values()), variants)
        for word, letters in spellings.items():
            found[word] = tuple(
                Pronunciation(phones, max(round(p, 3), _LEAST_PROBABILITY)) for phones, p in guesses[letters]
            )
    return {word: found[word] for word in words if found.get(word)}


def _model_of(lexicon: Lexicon) -> JointSequenceModel | None:
    """A lexicon's model, or None if it has nothing to learn from. A cache that fails only costs time."""
    path = _cache_path(lexicon)
    if path is not None:
        with suppress(InputError, OSError):
            cached = JointSequenceModel.load(path)
            with suppress(OSError):
                os.utime(path)
            return cached
    start = time.process_time()
    words = training_words(lexicon)
    if sum(len(letters) for letters, _ in words) > _SLOW_LETTERS:
        log.info(f"learning G2P from {len(words):,} pronunciations; the model is cached for later runs")
    model = JointSequenceModel.learn(words)
    if model is not None and path is not None and time.process_time() - start >= MIN_SECONDS:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            model.save(path)
            for unused in sorted(path.parent.glob("[!.]*.g2p"), key=os.path.getmtime)[:-MAX_MODELS]:
                unused.unlink()
        except (InputError, OSError) as error:
            log.debug(f"the G2P cache is not updated: {error}")
    return model


def _cache_path(lexicon: Lexicon) -> Path | None:
    if (folder := cache_folder()) is None:
        return None
    digest = hashlib.sha256(f"{_METHOD}\n".encode())
    for word in sorted(lexicon.entries):
        for pron in lexicon.entries[word]:
            line = f"{word}\t{pron.output == ''}\t{' '.join(pron.phones)}\n"
            digest.update(line.encode(errors="surrogatepass"))
    return Path(folder, "g2p", f"{digest.hexdigest()[:32]}.g2p")
