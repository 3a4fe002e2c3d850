import json
import subprocess
import sys

import numpy as np
import pytest

from hmmkit.data.config import find_config
from hmmkit.errors import InputError, UsageError
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.parameter_kind import htk_kind
from hmmkit.frontend.settings import FrontEnd
from tests.cluster.processes import ROOT
from tests.fuzzing import survives


@pytest.mark.parametrize(
    ("name", "streams", "statics", "frame_shift"),
    [
        ("mfcc", [39], 13, 0.01),
        ("mfcc-streams", [12, 12, 12, 3], 13, 0.01),
        ("fbank", [26], 26, 0.01),
        ("lpcc", [39], 13, 0.01),
        ("psf-mfcc", [39], 13, 0.01),
        ("entropic", [22], 11, 128 / 8091),
        ("corrective", [16], 16, 0.01),
        ("flexible", [12, 12, 12, 12], 12, 0.01),
        ("map38", [38], 12, 0.01),
    ],
)
def test_shipped_front_ends(name, streams, statics, frame_shift):
    front_end = load_front_end(name)
    assert [len(stream) for stream in front_end.streams] == streams
    assert (front_end.static_dimension, front_end.frame_shift) == (statics, frame_shift)
    stored = json.loads(json.dumps(front_end.to_dict()))
    assert stored == front_end.to_dict()
    assert FrontEnd.from_dict(stored) == front_end


def test_a_stored_front_end_is_opened_without_the_library_that_checks_settings():
    script = "import sys, hmmkit; hmmkit.load_model(sys.argv[1]); print(*sys.modules)"
    call = [sys.executable, "-c", script, ROOT / "tests/released/model-v1-gaussian.hmm"]
    assert "msgspec" not in subprocess.check_output(call, text=True)


@pytest.mark.parametrize("stored", [[], {"unknown": 1}, {"kind": "encoder"}, {"deltas": [3]}])
def test_a_stored_front_end_of_another_shape_is_refused(stored):
    with pytest.raises(InputError, match=r"a\.hmm: is damaged"):
        FrontEnd.from_dict(stored, origin="a.hmm")


def test_groups():
    assert load_front_end("entropic").groups == (tuple(range(10)), (10,), tuple(range(11, 21)), (21,))
    assert load_front_end("psf-mfcc").named_groups["delta-energy"] == (13,)
    external = FrontEnd.external(38, 0.02, "MFCC_E_N_D_A")
    assert (list(map(len, external.groups)), external.static_dimension) == ([12, 13, 13], 12)
    assert (external.frame_shift, htk_kind(external)) == (0.02, "MFCC_E_N_D_A")
    assert FrontEnd.from_dict(external.to_dict()) == external


def test_extending_and_overriding_give_the_same_front_end(tmp_path):
    (tmp_path / "base.toml").write_text('extends = "mfcc"\nbands = 30\nrate = 8000\n')
    (tmp_path / "mine.toml").write_text('extends = "base.toml"\nnormalise = "none"\n')
    overridden = load_front_end("mfcc", overrides=["bands=30", "normalise=none"]).at_rate(8000)
    assert load_front_end(tmp_path / "mine.toml").to_dict() == overridden.to_dict()
    assert load_front_end("mfcc").at_rate(44100).rate == 16000


def test_every_bad_line_is_named(tmp_path):
    (tmp_path / "f.toml").write_text('extends = "mfcc"\nwindow = 25\nnormalize = "mean"\n')
    with pytest.raises(
        InputError, match=r"(?s)f\.toml:2: window .* seconds, not 25.*f\.toml:3: .*'normalise'"
    ):
        load_front_end(tmp_path / "f.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "f.toml"', "circle"),
        ("", "no settings"),
        ("cepstra = 30", "exceed bands"),
        ("rate = 8000\nlow_frequency = 5000", "below the top"),
        ('deltas = [{name = "a", of = "b"}]', "earlier block"),
        ('deltas = [{name = "a", spam = 3}]', r"f\.toml:1: .*did you mean 'span'"),
        ('deltas = [{name = "a", span = 0}]', "span must be a whole number from 1 to 100"),
        ("deltas = [{span = 1}]", "name"),
        ('streams = [["static"], []]', "none may be empty"),
        ('streams = [["delta"]]', "no group 'delta'"),
        ('energy = "log"\nstreams = [["static"]]', "each of these once"),
    ],
)
def test_conflicts(tmp_path, text, cause):
    (tmp_path / "f.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_front_end(tmp_path / "f.toml")


@pytest.mark.parametrize("override", ["bands", "band=3", "bands=many", "window=nan"])
def test_a_bad_override_is_a_wrong_call(override):
    with pytest.raises(UsageError, match="--set"):
        load_front_end("mfcc", overrides=[override])


@pytest.mark.parametrize("name", ["flexible", "corrective"])
def test_fuzzed_configurations(tmp_path, name):
    def use(path):
        assert np.isfinite(extract(np.sin(np.arange(999.0)), 8000, load_front_end(path))).all()

    assert survives(use, find_config(name).read_bytes(), tmp_path, ".toml", count=100)
