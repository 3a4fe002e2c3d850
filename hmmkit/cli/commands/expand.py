from functools import partial
from typing import Any

import click

from hmmkit.cli import outputs, training


@click.command("expand")
@training.model_argument
@training.features_argument
@click.option(
    "--context",
    type=click.Choice(["triphone", "left", "right"]),
    default="triphone",
    show_default=True,
    help="Both neighbours, or diphones with one.",
)
@click.option("--across-words", is_flag=True, help="Let context reach into the next word.")
@outputs.model
@training.sharded_passes
def command(**given: Any) -> None:
    """Turn monophones into triphones or diphones.

    Each context in the transcripts gets its own copy of the phone's states. Tie them with `cluster`.

    \b
    Example:
      hmmkit expand mono.hmm train.feats --context triphone -o triphones.hmm
    """
    from hmmkit.training.tying.expansion import expand

    step = partial(expand, context=given["context"], across_words=given["across_words"])
    training.run_step(step, given).save(given["output"])
