from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from hmmkit import load_model, spot
from hmmkit.model.detector import Detector
from hmmkit.model.projection import Projection, spliced
from tests import toy


@pytest.fixture
def detector():
    rng = np.random.default_rng(0)
    projection = Projection(2, 1, rng.normal(size=(3, 7)))
    return Detector(projection, rng.normal(size=(4, 3)), rng.normal(size=(5, 3)), rng.normal(size=5))


def test_ratios_are_those_of_the_gaussians_across_blocks(detector):
    frames = np.random.default_rng(1).normal(size=(9000, 3)).astype(np.float32)
    projected = np.c_[spliced(frames[:, :2], 1), np.ones(len(frames))] @ detector.projection.matrix.T
    own, filler = (
        norm.logpdf(projected[:, None], m).sum(axis=2) for m in (detector.means, detector.filler_means)
    )
    expected = own - (filler + detector.filler_log_weights).max(axis=1, keepdims=True)
    np.testing.assert_allclose(detector.log_ratios(frames), expected, atol=1e-4)


def test_a_state_that_is_rushed_through_counts_for_more(detector):
    ratios, senones = np.array([[2.0, 0], [2, 0], [2, 0], [0, -6]]), np.array([0, 0, 0, 1])
    assert detector.mean_ratio(ratios, senones) == 0
    assert replace(detector, least_frames=3).mean_ratio(ratios, senones) == -2


def test_the_centre_is_the_default_threshold(detector):
    calibrated = replace(detector, centre=-4.0, scale=2.0)
    assert calibrated.confidence(-4) == calibrated.threshold
    assert calibrated.confidence(-2) == pytest.approx(1 / (1 + np.exp(-1)))
    assert (calibrated.confidence(-np.inf), calibrated.confidence(1e9)) == (0, 1)


@pytest.mark.parametrize("change", [{"scale": 0.0}, {"centre": np.nan}, {"means": np.zeros((4, 2))}])
def test_damage_is_refused(detector, change):
    with pytest.raises(ValueError):
        replace(detector, **change)


def test_a_stored_detector_of_version_1():
    model = load_model(Path(__file__).parents[1] / "released/model-v1-detector.hmm")
    frames = [[-3, -3]] * 5 + [[2, 0]] * 3 + [[0, 2]] * 3 + [[-3, -3]] * 5
    [found] = spot(model, toy.features_of([frames])).transcripts[0].segments
    assert (found.label, found.start, found.end) == ("a", 0.05, 0.11)
    assert found.confidence == pytest.approx(1 / (1 + np.exp(-(1.5 - 0.25) / 2)))
