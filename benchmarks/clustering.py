"""CPU time to tie about 20,000 triphone states into 1000 senones, from their statistics.

The statistics are drawn at random: Korean's 46 phones and its triphones with Zipf's frequencies, three
million frames, and sounds that depend on the neighbours' broad classes.
"""

import logging
import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from hmmkit.frontend.codebook import Codebook
from hmmkit.frontend.settings import FrontEnd
from hmmkit.language.lexicon import whole_word_lexicon
from hmmkit.language.phone_classes import load_phone_classes
from hmmkit.model.discrete import DiscreteOutputs
from hmmkit.model.gaussian import GaussianMixtures, moments
from hmmkit.model.hmm_set import Context, Unit, monophone
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Sums
from hmmkit.model.topology import left_to_right
from hmmkit.training.init.flat import hmm_set_of
from hmmkit.training.tying.clustering import Clustering, tie
from hmmkit.training.tying.expansion import untied

TRIPHONES, FRAMES, DIMENSION, STREAMS, CODEWORDS = 6667, 3_000_000, 39, 4, 128
GROUPS = {phone: group for phone, group in load_phone_classes("korean").groups.items() if group != "silence"}
METHODS = {
    "bottom-up": Clustering(method="bottom-up", senones=1000),
    "tree": Clustering(senones=1000),
    "tree, composite": Clustering(senones=1000, composite=8),
}


def random_tokens(rng: np.random.Generator) -> dict[Unit, int]:
    phones = rng.permutation(sorted(GROUPS)).tolist()
    odds = 1 / np.arange(5, len(phones) + 5)
    units: dict[Unit, None] = {}
    for drawn in rng.choice(len(phones), (20 * TRIPHONES, 3), p=odds / odds.sum()):
        if len(units) < TRIPHONES:
            units[Unit(*(phones[at] for at in drawn))] = None
    shares = 1 / np.arange(10, TRIPHONES + 10)
    return dict(zip(units, np.ceil(FRAMES / 9 * shares / shares.sum()).astype(int).tolist(), strict=True))


def random_states(rng: np.random.Generator, discrete: bool) -> tuple[Model, Sums]:
    tokens = random_tokens(rng)
    hmm_set, transitions = hmm_set_of(dict.fromkeys(sorted(GROUPS), left_to_right(3)), None)
    front_end, senones = FrontEnd.external(STREAMS if discrete else DIMENSION), hmm_set.senones
    centroids = (np.arange(CODEWORDS, dtype=np.float32)[:, None],) * STREAMS
    codebook = Codebook({}, tuple((s,) for s in range(STREAMS)), centroids, (np.ones(1),) * STREAMS)
    gaussians = GaussianMixtures.flat(senones, np.zeros(DIMENSION), np.ones(DIMENSION))
    outputs = DiscreteOutputs.flat(senones, codebook) if discrete else gaussians
    model = Model(front_end, whole_word_lexicon(GROUPS), hmm_set, transitions, outputs, np.zeros(senones))
    hmms = {**hmm_set.hmms, **{unit: hmm_set.hmms[monophone(unit.phone)] for unit in tokens}}
    model = untied(model, hmms, tokens, Context(left=True, right=True))

    width = STREAMS * CODEWORDS if discrete else DIMENSION
    sounds: dict[object, Array] = {name: rng.normal(size=(3, width)) for name in [*GROUPS, *GROUPS.values()]}
    frames, centres = np.zeros(model.outputs.senones), np.zeros((model.outputs.senones, width))
    for (left, phone, right), count in tokens.items():
        rows = list(model.hmm_set.hmms[Unit(left, phone, right)].senones)
        pulls = np.outer([0.6, 0.2, 0.1], sounds[GROUPS[left or ""]][0])
        centres[rows] = sounds[phone] + pulls + np.outer([0.1, 0.2, 0.6], sounds[GROUPS[right or ""]][1])
        frames[rows] = 3 * count
    if not discrete:
        noise = rng.normal(size=centres.shape) / np.sqrt(np.maximum(frames, 1))[:, None]
        return model, moments(frames, centres + noise, np.ones(centres.shape))
    odds = np.exp(2 * centres).reshape(-1, STREAMS, CODEWORDS)
    counts = rng.multinomial(frames.astype(int)[:, None], odds / odds.sum(axis=2, keepdims=True))
    return model, {"counts": counts.reshape(centres.shape).astype(float)}


def main() -> None:
    logging.disable(logging.INFO)
    print(f"{3 * TRIPHONES} states into 1000 senones, one thread")
    for kind, discrete in (("Gaussian, 39 dimensions", False), ("discrete, 4 x 128 codewords", True)):
        model, sums = random_states(np.random.default_rng(0), discrete)
        for name, settings in METHODS.items():
            start = time.process_time()
            tied = tie(model, sums, settings, jobs=1)
            seconds = time.process_time() - start
            print(
                f"{kind:28} {name:16} {seconds:5.1f} CPU s  {np.count_nonzero(tied.occupancy)} senones",
                flush=True,
            )


if __name__ == "__main__":
    main()
