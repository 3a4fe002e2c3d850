import pytest

from hmmkit.data.config import find_config, read_config, unknown_keys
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
    assert unknown_keys(table["mel"], ["filters", "name"], path) == [
        f"{path}:5: unknown key 'filtres' (did you mean 'filters'?)"
    ]


def test_a_syntax_error_is_named_with_its_line(tmp_path):
    (tmp_path / "a.toml").write_text("a = 1\nb = 0,5\n")
    with pytest.raises(InputError, match=r"a\.toml:2: "):
        read_config(tmp_path / "a.toml")


def test_fuzz(tmp_path):
    assert survives(read_config, SAMPLE, tmp_path, ".toml")
