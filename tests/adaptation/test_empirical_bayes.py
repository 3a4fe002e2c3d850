from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from hmmkit.adaptation.empirical_bayes import MAX_TAU, PriorEstimation, estimate_prior
from hmmkit.adaptation.map import Adaptation, train_map
from hmmkit.adaptation.prior import read_prior
from hmmkit.errors import InputError
from hmmkit.frontend.lbg import train_codebook
from hmmkit.model.topology import left_to_right
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.tying.expansion import expand
from tests import toy

RELEASED = Path(__file__).parents[1] / "released" / "prior-v1.prior"


def spoken_by(arrays, texts, speakers):
    features = toy.features_of(arrays, texts)
    pairs = zip(features.utterances, speakers, strict=True)
    return features.with_utterances(replace(each, columns={"speaker": str(who)}) for each, who in pairs)


def population(tau, *, speakers=60, frames=(4, 16), dimension=12):
    """Words of one state, each speaker's means drawn from N(μ, σ²/τ); `tau` has a value for each word."""
    rng = np.random.default_rng(7)
    words = "abcd"[: len(tau)]
    model = toy.random_model(rng, dict.fromkeys(words, left_to_right(1)), dimension=dimension)
    means, deviations = model.outputs.means, np.sqrt(model.outputs.variances)
    cells = list(product(range(speakers), range(len(tau))))
    arrays = [
        rng.normal(
            rng.normal(means[k], deviations[k] / np.sqrt(tau[k])),
            deviations[k],
            (rng.integers(*frames), dimension),
        )
        for _, k in cells
    ]
    return model, spoken_by(arrays, [words[k] for _, k in cells], [who for who, _ in cells])


@pytest.mark.parametrize("tau", [0.5, 4, 20])
@pytest.mark.parametrize("alternations", [0, 2])
def test_a_known_tau_comes_back_though_sampling_noise_is_as_large(tau, alternations):
    model, features = population([tau] * 4)
    prior = estimate_prior(model, features, PriorEstimation(alternations=alternations))
    assert prior.sums["count"] == pytest.approx([tau] * 4, rel=0.15)


def test_untied_estimates_tell_gaussians_apart():
    model, features = population([1, 10])
    untied, tied = (estimate_prior(model, features, PriorEstimation(tie=tie)) for tie in ("none", "all"))
    assert untied.sums["count"] == pytest.approx([1, 10], rel=0.2)
    assert tied.sums["count"] == pytest.approx([2 / (1 + 0.1)] * 2, rel=0.2)


def test_speakers_who_do_not_differ_give_a_heavy_prior():
    assert 100 < estimate_prior(*population([1e9] * 2)).facts["tau"] <= MAX_TAU


def test_a_dirichlet_tau_comes_back():
    rng = np.random.default_rng(8)
    centre = rng.dirichlet(np.full(8, 3.0))
    arrays = [rng.choice(8, (20, 1), p=rng.dirichlet(12 * centre)) for _ in range(250)]
    features = spoken_by(arrays, ["a"] * 250, range(250))
    model = init_linear(features, Structure(states=1, codebook=train_codebook(features, size=8)))
    assert estimate_prior(model, features).sums["counts"].sum() == pytest.approx(12, rel=0.15)


def test_alternation_moves_the_mode_to_the_mean_of_the_classes():
    """One speaker says as much as ten others, so the mean of all frames is not that of the speakers."""
    rng = np.random.default_rng(9)
    centres = [3.0, *[-0.3] * 10]
    arrays = [rng.normal(centre, 1, (1000 if centre > 0 else 100, 1)) for centre in centres]
    features = spoken_by(arrays, ["a"] * 11, range(11))
    model = init_linear(features, Structure(states=1))
    for alternations, mode in ((0, 1.35), (3, 0.0)):
        prior = estimate_prior(model, features, PriorEstimation(alternations=alternations))
        assert (prior.sums["first"] / prior.sums["count"]).item() == pytest.approx(mode, abs=0.1)


@pytest.mark.parametrize("alternations", [0, 1])
def test_tau_comes_back_from_phonetic_contexts(alternations):
    rng = np.random.default_rng(10)
    ways = {"".join(way): way for way in product("abcde", repeat=3) if way[0] != way[1] != way[2]}
    lexicon = toy.lexicon_of(**{word: [" ".join(way)] for word, way in ways.items()})
    model = toy.random_model(
        rng, dict.fromkeys("abcde", left_to_right(1)), lexicon=lexicon, dimension=12, spread=4
    )
    triphones = expand(model, toy.features_of([np.zeros((9, 12))] * len(ways), list(ways)))
    deviations = np.sqrt(triphones.outputs.variances)
    means = rng.normal(triphones.outputs.means, deviations / np.sqrt(5))
    arrays = []
    for way in ways.values():
        senones = np.repeat(
            [triphones.hmm_set.hmms[unit].senones for unit in triphones.hmm_set.context.units(way)], 8
        )
        arrays.append(rng.normal(means[senones], deviations[senones]))
    features, settings = (
        toy.features_of(arrays, list(ways)),
        PriorEstimation(by="context", alternations=alternations),
    )
    prior = estimate_prior(triphones, features, settings)
    assert prior.facts["tau"] == pytest.approx(5, rel=0.15)
    smoothed, unsmoothed = (
        train_map(triphones, features, prior=prior),
        train_map(triphones, features, Adaptation(tau=0)),
    )
    heard = smoothed.occupancy > 0
    distances = [
        np.square(each.outputs.means - means)[heard].mean() for each in (smoothed, unsmoothed, triphones)
    ]
    assert distances[0] < min(distances[1:])
    for unfit in (model, smoothed):
        with pytest.raises(InputError, match="hmmkit expand"):
            estimate_prior(unfit, features, settings)


def test_classes_that_cannot_be_compared_are_refused():
    model, features = population([1, 1], speakers=2)
    with pytest.raises(InputError, match="did you mean 'speaker'"):
        estimate_prior(model, features, PriorEstimation(by="speakr"))
    with pytest.raises(InputError, match="only one speaker"):
        estimate_prior(model, features.take([0, 1]))
    with pytest.raises(InputError, match="no state was heard in two classes"):
        estimate_prior(model, features.take([0, 3]))


def test_a_prior_survives_its_file_and_knows_its_model(tmp_path):
    model, features = population([2, 2], speakers=3)
    prior = estimate_prior(model, features)
    prior.save(tmp_path / "speakers.prior")
    read = read_prior(tmp_path / "speakers.prior")
    assert read.fingerprint == prior.fingerprint
    with pytest.raises(InputError, match=r"speakers.prior: was estimated for another model than other.hmm"):
        train_map(replace(train_map(model, features, prior=read), name="other.hmm"), features, prior=read)


def test_the_released_file_is_read_and_written_alike(tmp_path):
    prior = read_prior(RELEASED)
    assert prior.facts["by"] == "speaker" and prior.sums["count"].tolist() == [4.0]
    assert prior.sums["first"].tolist() == [[4.0, -8.0]] and prior.transitions.tolist() == [4.0, 3.0, 1.0]
    prior.save(tmp_path / "again.prior")
    assert (tmp_path / "again.prior").read_bytes() == RELEASED.read_bytes()
