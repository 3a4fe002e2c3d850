"""`hmmkit inspect`: what a file holds and how it was made."""

from pathlib import Path

import click

from hmmkit.cli import options


@click.command("inspect")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@click.option("--values", metavar="COLUMN", required=True, help="Print a column's distinct values.")
@options.where
@options.encoding
def command(files: tuple[Path, ...], values: str, where: tuple[str, ...], encoding: str | None) -> None:
    """Show what a file holds and how it was made.

    \b
    Example:
      hmmkit inspect train.feats --values speaker
    """
    from hmmkit.evaluation.columns import distinct_values
    from hmmkit.formats.loading import load_utterances

    found = [u for path in files for u in load_utterances(path, where=where, encoding=encoding)]
    for value in distinct_values(found, values):
        click.echo(value)
