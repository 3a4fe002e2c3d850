"""Live audio on standard input, for as long as anything reads standard output."""

import os
import select
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import click

from hmmkit.errors import UsageError
from hmmkit.model.outputs import Array
from hmmkit.recognition.listen import raw_samples


def print_live(lines_of: Callable[[Iterable[Array]], Iterable[str]]) -> None:
    """Print each line as it comes. When either pipe closes, that is a normal end."""
    if sys.stdin.isatty():
        raise UsageError(
            "--stream reads audio from a pipe, as in: arecord -q -t raw -f S16_LE -r 16000 | hmmkit"
        )
    try:
        for line in lines_of(_while_read(raw_samples(sys.stdin.buffer))):
            click.echo(line)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits


def _while_read(chunks: Iterable[Array]) -> Iterator[Array]:
    """A write would notice a closed pipe only at the next word, maybe hours after `head -n 1` ended."""
    watched = None
    with suppress(AttributeError, OSError, ValueError):  # a system without poll, or an output that is no file
        watched = select.poll()
        watched.register(sys.stdout.fileno(), select.POLLERR)
    for chunk in chunks:
        if watched and any(events & select.POLLERR for _, events in watched.poll(0)):
            return
        yield chunk
