"""--scheduler for the commands that pass over a corpus once: Dask runs their shards, to be merged."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from hmmkit.cli import training
from hmmkit.cli.training import Command
from hmmkit.errors import HmmkitError, UsageError

log = logging.getLogger(__name__)

_PER_SHARD = ("scheduler", "shard", "output", "jobs")
_SHARDS_A_THREAD = 2  # so that a slow or late worker holds up little


def scheduled(suffix: str, *, whole: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Add --scheduler to a command that has --shard and writes a `suffix` file. Put it next to the function.

    `whole` names the options that need all the speech at once, and so cannot be used with it.
    """

    def decorate(command: Command) -> Command:
        @training.scheduler
        @wraps(command)
        def run(*, scheduler: str | None, **given: Any) -> None:
            if scheduler is None:
                return command(**given)
            training.refuse_options(["shard", *whole], "with --scheduler")
            output = given["output"]
            if suffix == ".labels" and output is not None and output.suffix != suffix:
                raise UsageError("with --scheduler, write a .labels file; `hmmkit convert` makes the others")
            _run_shards(scheduler, _command_line(click.get_current_context()), output, suffix)

        return run

    return decorate


def _command_line(context: click.Context) -> list[str]:
    """The words that give this call again, less the options that each shard sets."""
    named, positional = [], []
    for parameter in context.command.params:
        name = parameter.name or ""
        if name in _PER_SHARD or context.get_parameter_source(name) is not ParameterSource.COMMANDLINE:
            continue
        value = context.params[name]
        values = [str(each) for each in (value if isinstance(value, tuple) else [value])]
        if not isinstance(parameter, click.Option):
            positional += values
        elif parameter.is_flag:
            named.append(parameter.opts[0] if value else parameter.secondary_opts[0])
        else:
            named += [word for each in values for word in (parameter.opts[0], each)]
    return [context.command.name or "", *named, "--", *positional]


def _run_shards(address: str, words: list[str], output: Path | None, suffix: str) -> None:
    from hmmkit.batch.merge import merge
    from hmmkit.scheduler import connected

    with _folder_beside(output) as folder, connected(address) as scheduler:
        count = _SHARDS_A_THREAD * max(2, scheduler.threads)
        parts = [folder / f"{index}{suffix}" for index in range(1, count + 1)] if folder else []
        calls = []
        for index in range(count):
            own = [
                f"--shard={index + 1}/{count}",
                "--jobs=1",
                *([f"--output={parts[index]}"] if parts else []),
            ]
            calls.append([words[0], *own, *words[1:]])
        codes, printed, logged = zip(*scheduler.ordered_map(_run_call, calls, os.getcwd()), strict=True)
        for message in dict.fromkeys(logged):
            click.echo(message, err=True, nl=False)
        # `decode` writes its results even when it then fails over unreadable audio.
        if output is None:
            _print_joined(printed)
        elif not any(codes) or all(part.exists() for part in parts):
            merge(parts, output)
    if any(codes):
        raise (UsageError if 2 in codes else HmmkitError)(f"{sum(map(bool, codes))} of {count} shards failed")
    log.info(f"{count} shards ran on {address}")


def _run_call(words: list[str], folder: str) -> tuple[int, str, str]:
    """On a worker. A process of its own gives the shard the caller's folder, and its own log."""
    import subprocess

    if not os.path.isdir(folder):
        return 1, "", f"Error: {folder}: a worker cannot see it; work on a file system that all share\n"
    for _ in range(3):
        command = [sys.executable, "-P", "-m", "hmmkit", "--quiet", *words]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode in (0, 1, 2):  # else it was killed
            break
    return done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")


def _print_joined(printed: Sequence[str]) -> None:
    from hmmkit.data.labels import join_labels, label_lines, parse_labels

    if any(text.startswith("#hmmkit-labels") for text in printed):
        if not all(printed):
            return
        named = [(f"shard {index}", parse_labels(text, "a shard")) for index, text in enumerate(printed, 1)]
        printed = list(label_lines(join_labels(named)))
    click.echo("".join(printed), nl=False)


@contextmanager
def _folder_beside(output: Path | None) -> Iterator[Path | None]:
    """A hidden folder for the shards, on the file system that the output is on."""
    if output is None:
        yield None
        return
    import tempfile

    from hmmkit.data.atomic import check_writable

    check_writable(output)
    with tempfile.TemporaryDirectory(
        ".part", f".{output.stem[:40]}.", output.absolute().parent, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)
