import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.audio import read_audio
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.parameter_kind import htk_kind
from tests.fuzzing import survives

CONFIG = """# Coding parameters
SOURCEFORMAT = WAV
HPARM: TARGETKIND = "MFCC_0_D_A_Z"
TARGETRATE = 100000.0  # 10 ms
WindowSize = 250000.0
HREC: TRACE = 1
NUMCHANS = 26
DELTAWINDOW = 3
"""


@pytest.mark.parametrize("kind", ["mfcc_0_d_a", "mfcc_e_d_a", "fbank", "lpcepstra"])
def test_features_equal_htks(data, kind):
    folder = data / "htk-reference" / "features"
    front_end = load_front_end(folder / f"{kind}.cfg")
    assert htk_kind(front_end) == kind.upper()
    references = sorted(folder.glob(f"*.{kind}.htk"))
    assert len(references) == 5
    for reference in references:
        name = reference.name.partition(".")[0]
        audio = next((data / ("an4" if name.startswith("an") else "fsdd")).rglob(f"{name}.wav"))
        expected = np.frombuffer(reference.read_bytes()[12:], ">f4").reshape(-1, front_end.dimension)
        found = extract(*read_audio(audio), front_end)
        assert found.shape == expected.shape
        assert (np.abs(found - expected) < 1e-3 * np.ptp(expected, axis=0)).all()


def test_settings_and_defaults(tmp_path):
    (tmp_path / "config").write_text(CONFIG)
    front_end = load_front_end(tmp_path / "config")
    assert (front_end.window, front_end.bands, front_end.lifter, front_end.dimension) == (0.025, 26, 22, 39)
    assert [delta.span for delta in front_end.deltas] == [3, 2]
    assert front_end.at_rate(48000).rate == 48000
    assert htk_kind(front_end) == "MFCC_0_D_A_Z"
    assert htk_kind(load_front_end(tmp_path / "config", overrides=["loud_range=30"])) is None
    assert htk_kind(load_front_end("mfcc")) is None


def test_all_that_is_unsupported_is_named(tmp_path):
    (tmp_path / "c").write_text("stray\nTARGETKIND = LPC\nADDDITHER = 1\nNUMCEPS = many\n")
    with pytest.raises(InputError) as caught:
        load_front_end(tmp_path / "c")
    causes = ["c:1:", "c:2: TARGETKIND = LPC", "c:3: ADDDITHER", "c:4: NUMCEPS", "TARGETRATE is"]
    assert all(cause in problem for cause, problem in zip(causes, caught.value.problems, strict=True))


def test_fuzzed_configurations(tmp_path):
    assert survives(lambda path: extract(np.zeros(999), 8000, load_front_end(path)), CONFIG, tmp_path, ".cfg")
