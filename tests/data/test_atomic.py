import errno
import os
import stat

import pytest

from hmmkit.data.atomic import atomic_path, check_writable, write_text
from hmmkit.errors import InputError


@pytest.mark.parametrize(
    ("failure", "raised"), [(SystemExit(143), SystemExit), (OSError(errno.ENOSPC, "No space"), InputError)]
)
def test_a_failure_leaves_the_old_output_and_nothing_else(tmp_path, failure, raised):
    write_text(tmp_path / "out", "old")
    with pytest.raises(raised, match=r"143|out: .*disk is full"), atomic_path(tmp_path / "out") as temporary:
        temporary.write_text("half")
        raise failure
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_permissions_and_links_are_as_for_an_ordinary_write(tmp_path):
    (tmp_path / "plain").write_text("")
    write_text(tmp_path / "out", "a")
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode
    (tmp_path / "out").chmod(0o600)
    (tmp_path / "link").symlink_to("out")
    write_text(tmp_path / "link", "b")
    assert (tmp_path / "out").read_text() == "b"
    assert stat.S_IMODE((tmp_path / "out").stat().st_mode) == 0o600


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "abc")
    assert os.read(reader, 10) == b"abc"
    assert (tmp_path / "pipe").is_fifo()
    os.close(reader)


@pytest.mark.parametrize(
    ("name", "message"), [("no/out", "does not exist"), ("", "folder"), ("x" * 300, "long")]
)
def test_outputs_that_cannot_be_written(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_writable(tmp_path / name)
