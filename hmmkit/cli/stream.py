"""Live audio on standard input, for as long as anything reads standard output."""

import errno
import logging
import os
import select
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import click

from hmmkit import progress
from hmmkit.errors import InputError, UsageError
from hmmkit.frontend.audio_files.source import FormatError
from hmmkit.frontend.audio_files.stream import read_stream
from hmmkit.frontend.downmix import Downmix
from hmmkit.model.outputs import Array

log = logging.getLogger(__name__)


def print_live(lines_of: Callable[[int | None, Iterable[Array]], Iterable[str]], rate: int | None) -> None:
    """Print each line as it comes. When either pipe closes, that is a normal end.

    `lines_of` takes the stream's rate, which is its WAV header's or else `rate`, and its mono samples.
    """
    if sys.stdin.isatty():
        raise UsageError("--stream reads audio from a pipe, as in: arecord -q -f S16_LE -r 16000 | hmmkit")
    progress.enable(False)  # a stream has no end to count towards
    try:
        stated, blocks = read_stream(sys.stdin.buffer)
        if stated and rate and stated != rate:
            log.warning("the stream's header says %d Hz, so --rate %d is not used", stated, rate)
        mono = Downmix(stated or 0)  # a stream that states no rate is mono
        for line in lines_of(stated or rate, _while_read(map(mono, blocks))):
            click.echo(line)
    except FormatError as error:
        raise InputError(f"standard input: {error}") from None
    except OSError as error:
        if error.errno != errno.EPIPE and (os.name, error.errno) != ("nt", errno.EINVAL):
            raise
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
