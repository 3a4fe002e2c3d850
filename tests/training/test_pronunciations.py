import math

import numpy as np
import pytest

import hmmkit
from hmmkit.language.building import build_language_model
from hmmkit.model.topology import left_to_right
from hmmkit.training.fixed_alignment import fixed_alignment
from hmmkit.training.pronunciations import with_lexicon_probabilities
from hmmkit.training.runner import Runner
from tests import toy

SAID = {"x y": ["a", "c"], "x x y": ["sil", "a", "sil", "a", "c", "sil"], "y x x": ["c", "a", "b"]}


@pytest.fixture(scope="module")
def estimated():
    rng, lexicon = np.random.default_rng(0), toy.lexicon_of(x=["a", "b"], y=["c"], z=["a b", "b c"])
    prototypes = {phone: left_to_right(2) for phone in ("a", "b", "c", "sil")}
    model = toy.random_model(rng, prototypes, lexicon=lexicon, silence="sil", dimension=8, spread=10)
    speech = toy.features_of([toy.sample(rng, model, phones) for phones in SAID.values()], list(SAID))
    with Runner(speech) as runner:
        return (
            model,
            with_lexicon_probabilities(model, fixed_alignment(runner, model)[1].tallies),
            speech,
        )


def test_counts_are_smoothed_and_pauses_at_the_ends_do_not_count(estimated, tmp_path):
    estimated[1].save(tmp_path / "m.hmm")
    model = hmmkit.load_model(tmp_path / "m.hmm")
    found = {word: [pron.probability for pron in prons] for word, prons in model.lexicon.entries.items()}
    assert found == {"x": [1, 1.5 / 5], "y": [1], "z": [1, 0.5]}
    assert model.hmm_set.silence_probability == 2 / 7


def test_they_count_as_much_as_the_language_model(estimated):
    *models, speech = estimated
    settings, language = hmmkit.Decoding(lm_weight=3), build_language_model([["x", "y"]])
    before, after = (
        hmmkit.decode(model, speech.take([2]), settings, language=language).transcripts[0] for model in models
    )
    assert before.words == after.words == ("y", "x", "x")
    change = 3 * (math.log(1.5 / 5) + 4 * math.log(5 / 7)) - 5 * math.log(1 / 2)
    assert after.score - before.score == pytest.approx(change, abs=1e-3)
