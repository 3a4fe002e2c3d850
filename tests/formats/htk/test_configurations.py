"""Expected values are what HCopy 3.4.1 made of the same samples and the same lines."""

import numpy as np
import pytest

from hmmkit.errors import InputError
from hmmkit.formats.front_end_toml import format_toml
from hmmkit.formats.htk.hcopy import format_hcopy
from hmmkit.formats.load_front_end import load_front_end
from hmmkit.frontend.extractor import extract
from hmmkit.frontend.settings import RARE_SETTINGS
from tests.fuzzing import survives

pytestmark = pytest.mark.usefixtures("in_tmp_path")

SIXTH_FRAMES = [
    (
        11025,
        "TARGETKIND = PLP_0_Z USEPOWER = T ZMEANSOURCE = T WINDOWSIZE = 250000",
        [
            -0.03203,
            -0.5632,
            -0.6543,
            0.14924,
            1.22121,
            1.21208,
            -0.46273,
            -1.49126,
            -0.87171,
            0.56328,
            0.60056,
            0.0154,
            0.08309,
        ],
    ),
    (
        16000,
        "TARGETKIND = PLP_E_D NUMCEPS = 3 RAWENERGY = F",
        [-1.63479, -1.29219, -1.5169, 0.89487, -0.0428, -0.08679, 0.14738, 0.06006],
    ),
    (
        8000,
        "TARGETKIND = PLP_0_E NUMCEPS = 5 LPCORDER = 25 COMPRESSFACT = 0.5 CEPSCALE = 10",
        [-23.16626, -17.17496, -25.87755, -18.59832, -1.77746, 36.60257, 0.94741],
    ),
    (
        8000,
        "TARGETKIND = PLP_0 NUMCEPS = 6 NUMCHANS = 15 LOFREQ = 300 HIFREQ = 3400 CEPLIFTER = 0",
        [-0.1941, 0.0218, -0.07951, -0.15783, -0.15914, -0.0772, 2.80905],
    ),
    (
        16000,
        "TARGETKIND = PLP_0 NUMCEPS = 6 WARPFREQ = 1.1 WARPLCUTOFF = 300 WARPUCUTOFF = 6000",
        [-1.72836, -1.31588, -1.50103, -0.0598, 0.11446, -0.84528, 2.8086],
    ),
    (
        16000,
        "TARGETKIND = MFCC_0 NUMCEPS = 6 WARPFREQ = 0.9 WARPLCUTOFF = 300 WARPUCUTOFF = 6000",
        [-9.72613, -9.55069, -15.6896, -1.87602, 18.56046, 10.18166, 67.84058],
    ),
    (
        8000,
        "TARGETKIND = MFCC_0 NUMCEPS = 6 DOUBLEFFT = T CEPSCALE = 0.5",
        [-3.25469, -2.38637, -7.91655, -5.40209, 4.31538, 11.89025, 33.35255],
    ),
]
BLOCK_YAML = """samplerate: 16000 # in Hz
HCopy:
    TARGETRATE: 100000.0  # not: this
    TARGETKIND: MFCC_D_A_0
    NUMCEPS: 8

HERest:
    NUMCEPS: 9
"""
FLOW_YAML = """HCopy: {NUMCEPS: 8, TARGETKIND: MFCC_D_A_0,
  TARGETRATE: 100000.0}
HERest: {NUMCEPS: 9}
samplerate: '16000'
"""


def sound(rate):
    n = np.arange(rate // 10)
    chirp = 8000 * np.sin(n**2 * 4.0 / rate) * n / len(n)
    return np.rint(chirp + (n * n * 7919 % 1009) + 20 * (n % 73)) / 32768


def loaded(text, name="c.cfg"):
    with open(name, "w") as file:
        file.write(text)
    return load_front_end(name)


def with_lines(lines):
    return loaded(f"TARGETKIND = MFCC\nTARGETRATE = 100000\n{lines}\n")


@pytest.mark.parametrize(("rate", "lines", "expected"), SIXTH_FRAMES)
def test_features_equal_hcopys(rate, lines, expected):
    front_end = with_lines(lines)
    assert extract(sound(rate), rate, front_end)[5] == pytest.approx(expected, abs=2e-4)
    assert loaded(format_hcopy(front_end)) == loaded(format_toml(front_end), "c.toml") == front_end


def test_plp_of_digital_silence_is_finite():
    assert np.isfinite(extract(np.zeros(800), 8000, with_lines("TARGETKIND = PLP_0_E_D"))).all()


def test_settings_at_their_defaults_are_not_stored():
    assert not set(RARE_SETTINGS) & with_lines("COMPRESSFACT = 0.5 WARPLCUTOFF = 300").to_dict().keys()


@pytest.mark.parametrize(
    ("lines", "cepstra"),
    [
        ("HPARM: NUMCEPS = 8\nNUMCEPS = 10", 8),
        ("NUMCEPS = 10\nhparm:numceps=8", 8),
        ("NUMCEPS = 8\nNUMCEPS = 10", 10),
        ("HPARM: NUMCEPS = 8\nHPARM: NUMCEPS = 10", 10),
        ("HCOPY: NUMCEPS = 8\nHWAVE: NUMCEPS = 9", 12),
        ("NUMCEPS = 010", 8),
        ("NUMCEPS = 0x9", 9),
        ("NUMCHANS = 9 NUMCEPS = 8", 8),
        ("HLABEL: V1COMPAT = T\n# include nothing", 12),
        ('NUMCEPS = 9\n#include "more/a.cfg"', 7),
        ("# include more/a.cfg\nNUMCEPS = 9", 9),
    ],
)
def test_the_setting_in_force_is_hcopys(tmp_path, lines, cepstra):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/a.cfg").write_text('#include "b.cfg"\n')
    (tmp_path / "more/b.cfg").write_text("NUMCEPS = 7\n")
    assert with_lines(lines).cepstra == cepstra


def test_hwave_has_a_source_rate_too():
    assert with_lines("HWAVE: SOURCERATE = 1250").rate == 8000
    assert with_lines("SOURCERATE = 625\nHWAVE: SOURCERATE = 1250").rate == 16000


def test_what_hcopy_ignores_is_ignored_with_a_warning(caplog):
    lines = "TARGETKIND = MFCC_E\nENORMALIZE = F\nHCOPY: NUMCEPS = 8\nHNET: TRACE = 1\nHREC: ANY = 1"
    assert with_lines(lines) == with_lines("TARGETKIND = MFCC_E")
    misspelt, misplaced = caplog.messages
    assert "c.cfg:4: ENORMALIZE is ignored" in misspelt and "'ENORMALISE'?" in misspelt
    assert "c.cfg:5: NUMCEPS is ignored" in misplaced


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("CMEANDIR = means", "c.cfg:3: CMEANDIR is not supported"),
        ('#include "none.cfg"', "c.cfg:3: none.cfg is included"),
        ('#include "c.cfg"', "in a circle"),
        ("WARPFREQ = 1.1", "band_warp needs"),
        ("NUMCEPS = 8 more", "c.cfg:3: expected NAME = VALUE, not 'more'"),
        pytest.param("#" * 300_000, "is longer than", id="long"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(lines, message):
    with pytest.raises(InputError, match=message):
        with_lines(lines)


@pytest.mark.parametrize("text", [BLOCK_YAML, FLOW_YAML])
def test_prosodylabs_yaml(text):
    assert loaded(text, "c.yaml") == with_lines("TARGETKIND = MFCC_0_D_A NUMCEPS = 8 SOURCERATE = 625")


@pytest.mark.parametrize("text", [BLOCK_YAML, f"TARGETRATE = 100000\n{SIXTH_FRAMES[4][1]}\n# include x"])
def test_fuzzed(tmp_path, text):
    assert survives(
        lambda path: extract(np.ones(999) / 2, 16000, load_front_end(path)), text, tmp_path, ".cfg", 60
    )
