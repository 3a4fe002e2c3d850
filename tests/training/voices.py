"""Toy speech in which each speaker's frames pass through an affine map of their own."""

from dataclasses import replace

import numpy as np

from hmmkit.model.topology import left_to_right
from tests import toy

WORDS = ("a", "b", "c", "d", "e", "f")


def true_model(rng, dimension=4, components=2, spread=2.0):
    prototypes = {word: left_to_right(4) for word in WORDS}
    return toy.random_model(rng, prototypes, dimension=dimension, components=components, spread=spread)


def random_voice(rng, dimension, strength):
    """[A b], near the identity."""
    return np.eye(dimension, dimension + 1) + strength * rng.normal(size=(dimension, dimension + 1))


def speech(rng, model, voices, repetitions):
    """Each word so many times from each voice, by name. The speakers take turns."""
    arrays, texts, speakers = [], [], []
    for word in WORDS * repetitions:
        for speaker, voice in voices.items():
            arrays.append(toy.sample(rng, model, [word]) @ voice[:, :-1].T + voice[:, -1])
            texts.append(word)
            speakers.append(speaker)
    features = toy.features_of(arrays, texts)
    named = zip(features.utterances, speakers, strict=True)
    return features.with_utterances(replace(each, columns={"speaker": name}) for each, name in named)


def errors(labels, features):
    best = labels.best()
    return sum(best[utterance.id].words != utterance.words for utterance in features.utterances)
