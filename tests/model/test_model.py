from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hmmkit
from hmmkit.data.container import read_container, write_container
from hmmkit.model.model import VERSION
from tests import toy

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize(
    ("kind", "score", "steps"),
    [("gaussian", -318.586, 7), ("discrete", -66.406, 3), ("semicontinuous", -473.469, 5)],
)
def test_released_models_open_whole(tmp_path, kind, score, steps):
    """Between them they hold trees, a projection, adaptive outputs, corrective counts and MMCM's tables."""
    model = hmmkit.load_model(RELEASED / f"model-v1-{kind}.hmm")
    model.save(tmp_path / "again.hmm")
    stored, again = (read_container(path, "model", VERSION) for path in (model.name, tmp_path / "again.hmm"))
    assert again.tensors.keys() == stored.tensors.keys()
    assert all(np.array_equal(again.tensors[name], tensor) for name, tensor in stored.tensors.items())
    assert again.metadata["inventory"] == stored.metadata["inventory"]
    heard = hmmkit.Decoder(model).recognise(toy.tune(np.random.default_rng(1), ["hill"]), 8000)
    assert (heard.words, heard.score, len(model.history)) == (
        ("hill",),
        pytest.approx(score, abs=0.05),
        steps,
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("outputs.means", np.nan), ("outputs.variances", 0), ("outputs.first", 99), ("transitions", 2)],
)
def test_impossible_parameters_are_refused_by_name(tmp_path, name, value):
    stored = read_container(RELEASED / "model-v1-gaussian.hmm", "model", 1)
    tensor = stored.tensors[name].copy()
    tensor[1] = value
    write_container(tmp_path / "bad.hmm", "model", 1, stored.metadata, stored.tensors | {name: tensor})
    with pytest.raises(hmmkit.InputError, match=r"bad\.hmm"):
        hmmkit.load_model(tmp_path / "bad.hmm")


def test_features_of_another_front_end_are_refused_by_name():
    model = hmmkit.load_model(RELEASED / "model-v1-gaussian.hmm")
    features = replace(toy.features_of([np.zeros((9, 4))]), name="other.feats")
    other = replace(features, front_end=replace(model.front_end, preemphasis=0.5).to_dict())
    with pytest.raises(hmmkit.InputError, match=r"other\.feats.*preemphasis: 0\.5 against 0\.97"):
        model.check_features(other)
    with pytest.raises(hmmkit.InputError, match="5 values a frame, not 4"):
        model.check_features(toy.features_of([np.zeros((9, 5))]))
