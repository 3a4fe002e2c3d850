"""Pronunciation and silence probabilities, from what an alignment found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hmmkit.language.lexicon import Pronunciation
from hmmkit.model.model import Model
from hmmkit.search.paths import Path

_PAUSE, _NO_PAUSE = "pause", "no pause"  # any other key holds a tab


def choices_of(path: Path) -> list[str]:
    """The keys to tally: each word with its phones, and whether a pause comes between two words."""
    phones, words = [span for _, span in path.units()], path.words()
    if len(spoken := path.spoken) != len(words):  # a word that prints nothing has no span
        return []
    bounds = np.searchsorted([span.start for span in phones], [(w.start, w.end) for w in words]).tolist()
    said = [
        _key(word, [span.label for span in phones[a:b]]) for word, (a, b) in zip(spoken, bounds, strict=True)
    ]
    return said + [_PAUSE if first.end < second.start else _NO_PAUSE for first, second in pairwise(words)]


def with_lexicon_probabilities(model: Model, tallies: Mapping[str, int]) -> Model:
    """Add each pronunciation's present probability to its count, and scale a word's likeliest to 1."""

    def estimated(word: str, prons: tuple[Pronunciation, ...]) -> tuple[Pronunciation, ...]:
        counts = [tallies.get(_key(word, pron.phones), 0) + pron.probability for pron in prons]
        return tuple(
            pron._replace(probability=own / max(counts)) for pron, own in zip(prons, counts, strict=True)
        )

    entries = {word: estimated(word, prons) for word, prons in model.lexicon.entries.items()}
    pauses, joins = (tallies.get(key, 0) + 1 for key in (_PAUSE, _NO_PAUSE))
    hmm_set = replace(model.hmm_set, silence_probability=pauses / (pauses + joins))
    return replace(model, lexicon=replace(model.lexicon, entries=entries), hmm_set=hmm_set)


def _key(word: str, phones: Sequence[str]) -> str:
    return "\t".join([word, *phones])
