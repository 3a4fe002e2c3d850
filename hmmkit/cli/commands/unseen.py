from pathlib import Path

import click

from hmmkit.cli import options, outputs, training


@click.command("unseen")
@training.model_argument
@click.option(
    "--method",
    type=click.Choice(["backoff", "mmcm", "tree"]),
    required=True,
    help="The monophone, states of similar trained triphones, or the decision trees.",
)
@outputs.model
@options.encoding
def command(model: Path, method: str, output: Path, encoding: str | None) -> None:
    """Choose how a tied model backs off for unseen triphones.

    \b
    Example:
      hmmkit unseen tied.hmm --method backoff -o backoff.hmm
    """
    from hmmkit.formats.load_model import load_model
    from hmmkit.training.tying.clustering import with_unseen

    with_unseen(load_model(model, encoding=encoding), method).save(output)
