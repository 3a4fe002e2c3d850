from typing import Annotated, Literal

import pytest

from hmmkit.data.config import between, checked, find_config, read_config
from hmmkit.errors import InputError
from tests.fuzzing import survives

SAMPLE = '# filtres are set below\nrate = 8000\n\n[mel]\nfiltres = 26\nname = "señal"\n'


def test_shipped_names():
    assert find_config("mfcc").name == "mfcc.toml"
    with pytest.raises(InputError, match=r"did you mean 'mfcc'.*fbank"):
        find_config("mfc")


def test_a_misspelt_key_is_named_with_its_line(tmp_path):
    (tmp_path / "a.toml").write_text(SAMPLE, "utf-16", newline="\r")
    path, table = read_config(tmp_path / "a.toml")
    assert table == {"rate": 8000, "mel": {"filtres": 26, "name": "señal"}}
    with pytest.raises(InputError) as refusal:
        checked(table["mel"], {"filters": int, "name": str}, path)
    assert str(refusal.value) == f"{path}:5: unknown key 'filtres' (did you mean 'filters'?)"


def test_values_get_their_types_or_are_all_explained():
    rate = Annotated[int, between(1, 9000, "Hz")]
    schema = {"rate": rate | None, "scale": float, "taper": Literal["a", "b"]}
    assert repr(checked({"rate": 8e3, "scale": 2}, schema, "here")) == "{'rate': 8000, 'scale': 2.0}"
    assert checked({"rate": "none"}, schema, "here") == {"rate": None}
    with pytest.raises(InputError) as refusal:
        checked({"rate": 0.5, "scale": True, "taper": "none"}, schema, "here")
    assert refusal.value.problems == (
        "here: rate must be a whole number from 1 to 9000 Hz, not 0.5",
        "here: scale must be a number, not True",
        "here: taper must be one of a, b, not 'none'",
    )


def test_a_syntax_error_is_named_with_its_line(tmp_path):
    (tmp_path / "a.toml").write_text("a = 1\nb = 0,5\n")
    with pytest.raises(InputError, match=r"a\.toml:2: "):
        read_config(tmp_path / "a.toml")


def test_fuzz(tmp_path):
    assert survives(read_config, SAMPLE, tmp_path, ".toml")
