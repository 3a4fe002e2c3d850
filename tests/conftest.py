import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from hmmkit.cli.main import program

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, before NumPy loads

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep learned G2P models out of the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HMMKIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    """The folder of real speech."""
    folder = os.environ.get("HMMKIT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real speech: set HMMKIT_DATA to the folder that holds fsdd, an4 and the rest")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run():
    """Run a command in this process and check its exit code. The result has .stdout and .stderr."""

    def invoke(*arguments, code=0, input=None):
        result = CliRunner().invoke(program, [str(a) for a in arguments], input=input, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke
