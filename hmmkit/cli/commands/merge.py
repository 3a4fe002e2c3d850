from pathlib import Path

import click

from hmmkit.cli import options


@click.command("merge")
@click.argument("files", nargs=-1, required=True, type=options.PATH, metavar="FEATURES|LABELS|STATISTICS...")
@options.output
@options.encoding
def command(files: tuple[Path, ...], output: Path, encoding: str | None) -> None:
    """Join the features, labels or statistics of batch jobs.

    Shards may come in any order. One that is missing or repeated, or that comes from another model or from
    other utterances, is refused by name.

    \b
    Example:
      hmmkit merge parts/*.feats -o train.feats
      hmmkit merge parts/*.labels -o hyp.labels
    """
    from hmmkit.batch.merge import merge

    merge(files, output, encoding=encoding)
