from dataclasses import replace
from functools import partial
from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.cli.correction import correction, read_correction


@click.command("accumulate")
@training.model_argument
@training.features_argument
@click.option("--segmental", is_flag=True, help="Count along each utterance's best path alone.")
@training.beam
@options.shard
@outputs.required("stats")
@training.corpus
@training.scheduler
@click.option(
    "--method",
    type=click.Choice(["ml", "ct", "sct", "map"]),
    default="ml",
    show_default=True,
    help="ml serves ML and MAP updates. The others are those of `hmmkit correct`, with the options below.",
)
@correction
def command(**given: Any) -> None:
    """Accumulate the statistics of one pass, for update.

    A feature archive that is itself a shard needs no --shard.

    \b
    Example:
      hmmkit accumulate 1.hmm train.feats --shard 3/16 -o 3.stats
      hmmkit update 1.hmm *.stats -o 2.hmm
    """
    from hmmkit.batch.accumulate import Counting, accumulate
    from hmmkit.data.shards import selection_of, shard_of

    corrective = given["method"] != "ml"
    if not corrective:
        training.refuse_options(training.option_names(correction), "without --method ct, sct or map")
    settings = read_correction(given) if corrective else training.settings_from(Counting, given)
    facts = training.file_checksums(given, "grammar", "lm", "lexicon")
    stored = training.run_step(partial(accumulate, facts=facts), given, settings)
    if stored.shard and given["where"] and not given["shard"]:  # --where came after the archive was cut
        whole = [selection_of(stored.shard), *sorted(given["where"])]
        stored = replace(stored, shard=shard_of(stored.shard, whole))
    stored.save(given["output"])
