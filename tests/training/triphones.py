"""A tiny language whose phones sound different after each neighbour, and entropies worked the slow way."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from scipy.stats import entropy, norm

from hmmkit.frontend.codebook import Codebook
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import GaussianMixtures
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from hmmkit.training.tying.expansion import expand
from hmmkit.training.tying.semicontinuous import semicontinuous
from tests.toy import features_of, lexicon_of

PHONES = "abcd"
WORDS = ["".join(each) for each in product(PHONES, repeat=3) if each[0] != each[1] != each[2]]
UNHEARD = ["cab", "bdc"]
KINDS = ["gaussian", "mixtures", "discrete", "semicontinuous"]


def say(rng, word):
    """Column 0 tells the phone and column 1 the state. Column 2 rises in a first state after a or b."""
    rows = [
        [6 * PHONES.index(phone), 6 * state, 4 * (state == 0 and at > 0 and word[at - 1] in "ab")]
        for at, phone in enumerate(word)
        for state in range(3)
        for _ in range(rng.integers(3, 6))
    ]
    return np.array(rows) + rng.normal(size=(len(rows), 3))


@cache
def speech():
    rng = np.random.default_rng(0)
    texts = [word for word in WORDS if word not in UNHEARD] * 5
    return features_of([say(rng, word) for word in texts], texts)


def codebook():
    points = [np.array(list(product(range(0, 24, 6), range(0, 18, 6)))), np.array([[-1], [1], [3], [5], [2]])]
    centroids = tuple(each.astype(np.float32) for each in points)
    return Codebook(speech().front_end, ((0, 1), (2,)), centroids, (np.ones(2), np.ones(1)))


@cache
def monophones(kind):
    if kind == "semicontinuous":
        return semicontinuous(monophones("discrete"), speech())
    lexicon = lexicon_of(**{word: [" ".join(word)] for word in WORDS})
    structure = Structure(lexicon=lexicon, codebook=codebook() if kind == "discrete" else None)
    settings = Training(iterations=2, mixtures=2 if kind == "mixtures" else None, variance_floor=0.001)
    return train_bw(init_linear(speech(), structure), speech(), settings)


@cache
def triphones(kind):
    return expand(monophones(kind), speech())


def discrete_outputs(probabilities, sizes=None):
    sizes = sizes or [np.shape(probabilities)[1]]
    centroids = tuple(np.arange(size, dtype=np.float32)[:, None] for size in sizes)
    book = Codebook({}, tuple((at,) for at in range(len(sizes))), centroids, (np.ones(1),) * len(sizes))
    return DiscreteOutputs(book, np.array(probabilities, float), 0.03)


def random_states(rng, kind, count):
    """Outputs, the summaries of so many states, and frames times entropy for any set of those states."""
    sizes = rng.integers(3, 40, count)
    if kind == "discrete":
        streams = [np.array([rng.multinomial(n, rng.dirichlet(np.ones(k))) for n in sizes]) for k in (11, 6)]
        outputs = discrete_outputs(np.ones((1, 17)), [11, 6])

        def of_counts(states):
            return sizes[list(states)].sum() * sum(entropy(s[list(states)].sum(axis=0)) for s in streams)

        return outputs, outputs.summaries({"counts": np.hstack(streams).astype(float)}), of_counts
    frames = [rng.normal(rng.normal(size=3), 1, (size, 3)) for size in sizes]
    outputs = replace(GaussianMixtures.flat(count, np.zeros(3), np.ones(3)), floor=np.full(3, 1e-9))
    first, second = (np.array([(each**power).sum(axis=0) for each in frames]) for power in (1, 2))

    def of_frames(states):
        pooled = np.concatenate([frames[state] for state in states])
        return len(pooled) * norm.entropy(scale=pooled.std(axis=0)).sum()

    return outputs, outputs.summaries({"count": sizes * 1.0, "first": first, "second": second}), of_frames
