from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("cluster")
@training.model_argument
@training.features_argument
@click.option(
    "--method",
    type=click.Choice(["tree", "bottom-up"]),
    help="Split by phonetic questions, or merge the closest states.  [default: tree]",
)
@click.option(
    "--senones",
    type=options.COUNT,
    help="The number of tied states, without the back-off monophones.  [default: by the amount of speech]",
)
@click.option(
    "--unseen",
    type=click.Choice(["backoff", "mmcm", "tree"]),
    help="How an unseen triphone gets its senones.  [default: tree; bottom-up: mmcm]",
)
@click.option(
    "--classes",
    metavar="NAME|FILE",
    help="Phone classes: english, korean, spanish, a TOML file, or 'data' to find them.  "
    "[default: the set that fits, else data]",
)
@click.option("--tie-centres", is_flag=True, help="Give all the centre states of a phone one senone.")
@click.option("--same-phone/--any-phone", default=True, help="Bottom-up: merge only within a phone.")
@click.option("--same-state/--any-state", default=True, help="Bottom-up: merge only within a state position.")
@click.option(
    "--merge-below",
    type=options.Number(min=0),
    metavar="FRAMES",
    help="Bottom-up: merge two clusters only if one has fewer frames.",
)
@click.option(
    "--composite",
    type=click.IntRange(min=0),
    metavar="LEAVES",
    help="Tree: ask composite questions, each from a simple tree of 3 to 12 leaves.  [default: simple ones]",
)
@click.option(
    "--min-occupancy",
    type=options.Number(min=0),
    metavar="FRAMES",
    help="Tree: the fewest frames in a leaf.  [default: 50]",
)
@click.option(
    "--min-gain", type=options.Number(min=0), help="Tree: the least entropy gain of a split, in nats."
)
@click.option(
    "--keep-smoothing", is_flag=True, help="Compare the model's trained distributions, not raw counts."
)
@click.option("--single-gaussians", is_flag=True, help="Give each senone one Gaussian, to be split again.")
@outputs.model
@training.sharded_passes
def command(**given: Any) -> None:
    """Tie triphone states into senones, by decision trees or bottom-up.

    MODEL comes from `expand`, with or without training since. Train the result further with `train-bw`.

    \b
    Example:
      hmmkit cluster triphones.hmm train.feats --method tree --senones 1000 -o tied.hmm
    """
    from hmmkit.language.phone_classes import load_phone_classes
    from hmmkit.training.tying.clustering import Clustering, cluster
    from hmmkit.training.tying.context_classes import FROM_DATA

    if given["classes"] not in (None, FROM_DATA):
        given["classes"] = load_phone_classes(given["classes"], given["encoding"])
    training.run_step(cluster, given, training.settings_from(Clustering, given)).save(given["output"])
