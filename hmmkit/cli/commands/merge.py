from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs
from hmmkit.formats.output_check import Output


def _planned(option: str, path: Path, given: dict[str, Any]) -> Output:
    from hmmkit.batch.merge import common_kind

    kind = common_kind(given["files"])
    form = {"features": "feats", "statistics": "stats"}.get(kind)
    output = Output(option, path, form) if form else outputs.labels(option, path, given)
    return output._replace(lossless=True)


@click.command("merge")
@click.argument("files", nargs=-1, required=True, type=options.PATH, metavar="FEATURES|LABELS|STATISTICS...")
@outputs.required(_planned)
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
