"""The `hmmkit` program: finds its commands, sets up logging and turns errors into exit codes."""

import gc
import importlib
import logging
import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Any

import click

from hmmkit import __version__, progress
from hmmkit.cli.outputs import guarded
from hmmkit.errors import HmmkitError, UsageError, install_extra

_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_EXTRAS = {
    "espeakng_loader": "synth",
    "wordfreq": "synth",
    "matplotlib": "plot",
    "dask": "cluster",
    "distributed": "cluster",
}
_GROUPS = {
    "Main commands": "train decode spot align score",
    "Check data and results": "validate inspect report plot classify rescore",
    "Features": "featurize vq folds",
    "Train step by step": "init-linear init-entropic train-skm train-bw train-lda correct",
    "Triphones, tying and smoothing": "expand cluster unseen semicontinuous smooth",
    "Adapt to speakers": "train-map prior train-sat",
    "Lexicons, language models and corpora": "g2p lm select-words synth",
    "Batch jobs": "accumulate update merge",
    "Other tools": "convert completion",
}


class _Commands(click.Group):
    """Imports a command's module only when the command is named. `commands` holds only the names."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """By task, each with the whole first line of its own help."""
        width = max(map(len, self.commands))
        for title, names in _GROUPS.items():
            helps = {name: getattr(self.get_command(ctx, name), "help", "") for name in names.split()}
            with formatter.section(title):
                formatter.write_dl([(n.ljust(width), text.split("\n")[0]) for n, text in helps.items()])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            return None
        return guarded(importlib.import_module(f"hmmkit.cli.commands.{cmd_name.replace('-', '_')}").command)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UsageError as error:
            raise click.UsageError(str(error)) from None
        except HmmkitError as error:
            raise click.ClickException(str(error)) from None
        except ModuleNotFoundError as error:
            extra = _EXTRAS.get((error.name or "").partition(".")[0])
            if extra is None:
                raise
            raise click.ClickException(f"{error.name} is missing: {install_extra(extra)}") from None
        except BrokenPipeError:
            raise  # click ends quietly, as a program before `head` should
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from None
        except MemoryError:
            raise click.ClickException("out of memory: use fewer --jobs or shorter utterances") from None
        finally:
            progress.finish_all()


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with progress.bar_erased():
            click.echo(prefix + record.getMessage(), err=True)


@click.group(
    cls=_Commands,
    commands=[click.Command(name) for names in _GROUPS.values() for name in names.split()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="hmmkit")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings and errors.")
def program(quiet: bool) -> None:
    """Speech recognition with hidden Markov models.

    \b
    Example:
      hmmkit train train.tsv -o words.hmm
      hmmkit decode words.hmm test.tsv -o hyp.labels
      hmmkit score test.tsv hyp.labels
    """
    log = logging.getLogger("hmmkit")
    log.handlers = [_ToStandardError()]
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    progress.enable(not quiet)
    if quiet:
        os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")


def _stop(number: int, frame: FrameType | None) -> None:
    # Unwinding the stack lets each unfinished output remove its temporary file.
    raise SystemExit(128 + number)


def main() -> None:
    """Run the command line as a process of its own."""
    # hmmkit's own threads use the CPUs. BLAS threads beneath them would exceed a batch job's share.
    os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    gc.set_threshold(100_000)  # importing NumPy alone would otherwise set off dozens of collections
    try:
        program(prog_name="hmmkit")
    except SystemExit as stop:
        if stop.code in (128 + signal.SIGTERM, 128 + signal.SIGINT):
            # Outputs are whole or gone by now. A normal exit would wait for threads that are inside a kernel.
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(int(stop.code or 1))
        raise
    finally:
        gc.freeze()  # nor is one needed on the way out
