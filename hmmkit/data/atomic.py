"""Outputs that appear whole or not at all."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hmmkit.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: str | Path) -> None:
    """Refuse an output that could not be written. Call it before the work."""
    path = Path(path)
    try:
        with suppress(FileNotFoundError):
            path.stat()  # from Python 3.14, `exists` hides faults such as a name that is too long
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file to write")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: is read-only; name another output or change its permissions")
        if not is_stream(path):
            _create_beside(Path(os.path.realpath(path))).unlink()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it first") from None
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary file that becomes `path` if the block succeeds, and is removed if it does not.

    A device or pipe is not replaced: it is sent the finished file's bytes.
    """
    path = Path(path)
    check_writable(path)
    stream = is_stream(path)
    target = Path(os.path.realpath(path))  # a symbolic link stays one
    if stream:
        import tempfile

        target = Path(tempfile.gettempdir(), path.name)
    temporary = None
    try:
        temporary = _create_beside(target)
        yield temporary
        if stream:
            _send(temporary, path)
        else:
            _replace(temporary, target)
    except OSError as error:
        if error.errno in _NO_ROOM or str(error.filename) == str(temporary):
            raise _unwritable(path, error) from None
        raise
    finally:
        if temporary is not None:
            temporary.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 atomically, with "\\n" as the newline on every system. NAME.gz is gzipped."""
    content = text.encode("utf-8", "backslashreplace")
    if Path(path).suffix.lower() == ".gz":
        import gzip

        content = gzip.compress(content, mtime=0)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def is_stream(path: Path) -> bool:
    """Whether an output is a device or a pipe. /dev/stdout may lead to a file that the shell holds open."""
    named = os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/"))
    return named or (path.exists() and not path.is_file())


def _create_beside(target: Path) -> Path:
    """An empty hidden file. It keeps the extension, by which some libraries choose a format."""
    temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(6).hex()}.part{target.suffix[:20]}")
    temporary.touch(exist_ok=False)
    return temporary


def _replace(temporary: Path, target: Path) -> None:
    with suppress(FileNotFoundError, PermissionError):
        temporary.chmod(stat.S_IMODE(target.stat().st_mode))
    os.replace(temporary, target)


def _send(temporary: Path, device: Path) -> None:
    import shutil

    sys.stdout.flush()
    with open(temporary, "rb") as source, open(device, "ab") as sink:
        shutil.copyfileobj(source, sink)


def _unwritable(path: Path, error: OSError) -> InputError:
    if error.errno in _NO_ROOM:
        return InputError(
            f"{path}: not written: the disk is full or a quota is reached ({error.strerror}); "
            "free some space or name another output"
        )
    return InputError(f"{path}: cannot be written: {error.strerror}; name another output")
