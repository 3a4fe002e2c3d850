from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.linalg

from hmmkit import decode
from hmmkit.errors import InputError, UsageError
from hmmkit.model.gaussian import ComponentShares
from hmmkit.model.model import read_model
from hmmkit.model.projection import Projection
from hmmkit.training.init.flat import Structure
from hmmkit.training.init.linear import init_linear
from hmmkit.training.runner import Resources
from hmmkit.training.settings import Training
from hmmkit.training.trainer import train_bw
from hmmkit.training.transforms.lda import Lda, estimate_lda, train_lda
from hmmkit.training.transforms.mllt import FullMoments, diagonal_likelihood, estimate_mllt
from tests import toy
from tests.training import voices


def lda_of(frames, classes, dimension):
    members = np.eye(classes.max() + 1)[classes]
    return estimate_lda(members.sum(axis=0), members.T @ frames, frames.T @ frames, dimension)


def test_a_projection_splices_with_repeated_edges_and_composes():
    frames = np.array([[1, 9], [2, 9], [4, 9]], np.float32)
    splice = Projection.identity(1, context=1)
    assert splice.apply(frames).tolist() == [[1, 1, 2], [1, 2, 4], [2, 4, 4]]
    assert splice.then(np.array([[-1.0, 0, 1, 10]])).apply(frames).tolist() == [[11], [13], [12]]


def test_lda_gives_the_generalised_eigenvectors():
    rng = np.random.default_rng(0)
    classes = rng.integers(8, size=50_000)
    frames = (rng.normal(size=(8, 5))[classes] + rng.normal(size=(50_000, 5))) @ rng.normal(size=(5, 5)) + 7
    means = np.array([frames[classes == each].mean(axis=0) for each in range(8)])[classes]
    vectors = scipy.linalg.eigh(np.cov(means.T), np.cov((frames - means).T))[1][:, ::-1][:, :3]
    matrix = lda_of(frames, classes, 3)
    projected = frames @ matrix[:, :-1].T + matrix[:, -1]
    assert np.abs(np.corrcoef(projected.T, (frames @ vectors).T)[:3, 3:]) == pytest.approx(
        np.eye(3), abs=0.02
    )
    assert projected.mean(axis=0) == pytest.approx(0, abs=1e-6)
    assert np.cov(matrix[:, :-1] @ (frames - means).T) == pytest.approx(np.eye(3), abs=0.05)


def test_lda_leaves_out_constant_and_repeated_columns():
    rng = np.random.default_rng(1)
    classes = np.arange(12) % 2
    useful = rng.normal(size=(12, 2)) + 5 * classes[:, None]
    matrix = lda_of(np.c_[useful, np.full(12, 3.3), useful[:, 0]], classes, 40)
    assert matrix.shape == (2, 5)
    assert not matrix[:, 2].any()


def test_mllt_finds_the_rotation_that_makes_every_covariance_diagonal():
    rng = np.random.default_rng(2)
    mixing, count = rng.normal(size=(4, 4)), rng.uniform(50, 500, 10)
    covariances = np.array([mixing * rng.uniform(0.1, 5, 4) @ mixing.T for _ in count])
    scores = [
        diagonal_likelihood(estimate_mllt(count, covariances, n), count, covariances) for n in range(40)
    ]
    assert all(later >= earlier - 1e-9 for earlier, later in pairwise(scores))
    # By Hadamard's inequality no rotation beats full covariances, and the planted one equals them.
    assert scores[-1] == pytest.approx(-count @ np.linalg.slogdet(covariances)[1] / count.sum() / 2, abs=1e-6)


def test_full_moments_rotate_as_their_frames_do():
    rng = np.random.default_rng(3)
    frames, rotation = rng.normal(size=(30, 3)), rng.normal(size=(3, 3))
    rows, components, weights = rng.integers(30, size=80), rng.choice([0, 1, 3], 80), rng.random(80)
    moments = FullMoments.zeros(4, 3)
    moments.add(ComponentShares(frames, rows, components, weights))
    sums, table = moments.rotated(rotation), np.eye(4)[components].T * weights
    assert sums["count"] == pytest.approx(table.sum(axis=1))
    assert sums["first"] == pytest.approx(table @ frames[rows] @ rotation.T)
    assert sums["second"] == pytest.approx(table @ (frames[rows] @ rotation.T) ** 2)


@pytest.fixture(scope="module")
def hidden():
    """Words in two quiet dimensions, mixed with two of loud noise: a model, and speech to train and test."""
    rng = np.random.default_rng(4)
    truth = voices.true_model(rng, components=1)
    means = truth.outputs.means * [1, 1, 0, 0]
    truth = replace(
        truth, outputs=replace(truth.outputs, means=means, variances=np.tile([0.3, 0.3, 40, 40], (24, 1)))
    )
    mixing = {"one": np.c_[rng.normal(size=(4, 4)), np.zeros(4)]}
    train, test = (voices.speech(rng, truth, mixing, 30) for _ in range(2))
    start = init_linear(train, Structure(states=4))
    return train_bw(start, train, Training(iterations=2, mixtures=2)), train, test


def test_training_uncovers_dimensions_that_noise_hid(hidden, tmp_path):
    model, train, test = hidden
    train_lda(model, train, Lda(context=0, dimension=3, iterations=4)).save(tmp_path / "lda.hmm")
    trained = read_model(tmp_path / "lda.hmm")
    assert (trained.outputs.dimension, trained.outputs.components) == (3, 2)
    assert voices.errors(decode(trained, test), test) < voices.errors(decode(model, test), test) / 4


def test_threads_change_nothing(hidden):
    model, train, _ = hidden
    one, two = (
        train_lda(model, train, Lda(context=1, iterations=1), resources=Resources(jobs=jobs))
        for jobs in (1, 2)
    )
    assert one.fingerprint == two.fingerprint


def test_a_word_that_is_not_said_keeps_its_place(hidden):
    model, train, _ = hidden
    others = train.take([index for index, each in enumerate(train.utterances) if each.text != "a"])
    trained = train_lda(model, others, Lda(context=0, dimension=4, iterations=0))
    carried = trained.projection.apply(model.outputs.means[:8].astype(np.float32))
    assert np.corrcoef(trained.outputs.means[:8].ravel(), carried.ravel())[0, 1] > 0.8


def test_fewer_frames_than_spliced_values_still_give_a_model(hidden):
    model, train, _ = hidden
    few = train.take(range(6))
    trained = train_lda(model, few, Lda(context=12, dimension=8, keep_mixtures=False))
    assert trained.outputs.components == 1
    assert voices.errors(decode(trained, few), few) == 0


def test_what_cannot_work_is_refused(hidden):
    model = hidden[0]
    with pytest.raises(InputError, match="all its frames are the same"):
        train_lda(model, toy.features_of([np.ones((20, 4))], ["a"]))
    with pytest.raises(UsageError, match="--context must be from 0 to 50"):
        train_lda(model, hidden[1], Lda(context=51))
