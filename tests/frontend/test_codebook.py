from pathlib import Path

import numpy as np
import pytest

from hmmkit.data.archive import write_features
from hmmkit.data.features import features_in_memory
from hmmkit.data.utterance import Utterance
from hmmkit.errors import InputError
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend import lbg
from hmmkit.frontend.codebook import Codebook, read_codebook
from hmmkit.frontend.lbg import train_codebook
from hmmkit.frontend.settings import FrontEnd
from tests.fuzzing import survives

RELEASED = Path(__file__).parents[1] / "released" / "codebook-v1.codebook"


def features_of(frames, front_end=None):
    arrays = np.array_split(np.asarray(frames, np.float32), 4)
    utterances = [Utterance(f"u{i}", columns={"fold": str(i)}) for i in range(4)]
    return features_in_memory(utterances, arrays, (front_end or FrontEnd.external(frames.shape[1])).to_dict())


@pytest.mark.parametrize(("size", "width"), [(1, 1), (7, 3), (34, 19)])
def test_quantising_equals_brute_force_whatever_the_batch(size, width):
    rng = np.random.default_rng(0)
    frames, centroids = rng.normal(1000, 1, (101, width + 1)), rng.normal(1000, 1, (size, width))
    weights, columns = rng.uniform(0.1, 9, width), tuple(range(width, 0, -1))
    codebook = Codebook({}, (columns,), (centroids,), (weights,))
    expected = ((frames[:, None, columns] - centroids) ** 2 @ weights).argmin(axis=1)
    np.testing.assert_array_equal(codebook.quantise(frames)[:, 0], expected)
    np.testing.assert_array_equal(codebook.quantise(frames[5:8])[:, 0], expected[5:8])
    assert codebook.quantise(frames[:0]).shape == (0, 1)


def test_planted_clusters_are_found():
    rng = np.random.default_rng(0)
    centres = np.array([[0, 0], [10, 0], [0, 10], [10, 10], [25, 5]])
    frames = rng.choice(centres, 2000) + rng.normal(0, 0.5, (2000, 2))
    codebook = train_codebook(features_of(frames), size=5, weighting="euclidean")
    assert np.linalg.norm(codebook.centroids[0][:, None] - centres, axis=2).min(axis=0).max() < 0.1
    assert codebook.history["distortion"] == [pytest.approx(2 * 0.5**2, rel=0.1)]


@pytest.mark.parametrize("held", [lbg.SAMPLE_FRAMES, 100])
@pytest.mark.parametrize("iterations", [None, 0])
def test_no_cell_is_empty_even_when_most_frames_are_alike(monkeypatch, held, iterations):
    monkeypatch.setattr(lbg, "SAMPLE_FRAMES", held)
    frames = np.zeros((9000, 3))
    frames[:20, :2] = np.random.default_rng(0).normal(size=(20, 2))
    codebook = train_codebook(features_of(frames), size=21, iterations=iterations)
    assert set(codebook.quantise(frames)[:, 0]) == set(range(21))
    assert codebook.history["sampled_frames"] == (1050 if held == 100 else 9000)
    with pytest.raises(InputError, match="21 distinct frames are too few for 22"):
        train_codebook(features_of(frames), size=22)


def test_weightings(tmp_path):
    frames = np.random.default_rng(0).normal(size=(200, 22)) * np.arange(1, 23)
    features, variances = features_of(frames, load_front_end("entropic")), frames.var(axis=0)

    def weights(weighting):
        return train_codebook(features, size=2, weighting=weighting).weights[0]

    by_group = np.repeat([1 / part.mean() for part in np.split(variances, [10, 11, 21])], [10, 1, 10, 1])
    np.testing.assert_allclose(weights("variance"), 1 / variances, rtol=1e-5)
    np.testing.assert_allclose(weights("mwdm"), by_group, rtol=1e-5)
    (tmp_path / "w.toml").write_text("[weights]\ndelta-energy = 3")
    np.testing.assert_allclose(weights(str(tmp_path / "w.toml")), [*by_group[:-1], 3], rtol=1e-5)
    for text, cause in [("[weights]\ndetla = 3", "mean 'delta'"), ("[weights]\ndelta = -1", r"w\.toml:2")]:
        (tmp_path / "w.toml").write_text(text)
        with pytest.raises(InputError, match=cause):
            weights(str(tmp_path / "w.toml"))


def test_the_command_gives_each_stream_a_codebook_whatever_the_threads(run, tmp_path):
    frames = np.random.default_rng(0).normal(size=(24000, 39))
    features = features_of(frames, load_front_end("mfcc-streams").at_rate(8000))
    write_features(tmp_path / "x.feats", features.front_end, features.items())
    made = []
    for more in (["-j", 1], ["-j", 2], ["--seed", 1]):
        log = run(
            "vq", tmp_path / "x.feats", "--size", 6, "--where", "fold!=0", "-o", tmp_path / "c", *more
        ).stderr
        made.append((tmp_path / "c").read_bytes())
    assert made[0] == made[1] != made[2]
    assert "stream 4, 6 codewords: distortion" in log
    codebook = read_codebook(tmp_path / "c")
    assert (codebook.sizes, codebook.streams[3], codebook.history["frames"]) == (
        (6,) * 4,
        (12, 25, 38),
        18000,
    )
    assert load_front_end(tmp_path / "c").to_dict() == features.front_end


def test_the_released_file_opens_whole():
    codebook = read_codebook(RELEASED)
    assert FrontEnd.from_dict(codebook.front_end).streams == codebook.streams == ((0, 2), (1,))
    assert [points.tolist() for points in codebook.centroids] == [[[0, 0], [1, 2]], [[-1], [0], [4]]]
    assert [weights.tolist() for weights in codebook.weights] == [[1, 0.25], [2]]
    assert codebook.history == {"seed": 7}
    assert codebook.quantise(np.array([[1, 3, 0.5]])).tolist() == [[1, 2]]


def test_fuzzed_codebooks(tmp_path):
    assert survives(read_codebook, RELEASED.read_bytes(), tmp_path, ".codebook", count=100)
