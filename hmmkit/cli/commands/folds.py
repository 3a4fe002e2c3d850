from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("folds")
@training.features_argument
@click.option("--count", type=click.IntRange(min=2), default=5, show_default=True, help="The most folds.")
@click.option(
    "--by", metavar="COLUMN", help="Keep each value of this column, such as a speaker, in one fold."
)
@outputs.required("feats")
@options.where
def command(**given: Any) -> None:
    """Add a fold column to features, for cross-validation.

    Without --by, the utterances of each text go to the folds in turn.

    \b
    Example:
      hmmkit folds all.feats --by speaker -o folded.feats
      hmmkit init-linear folded.feats --where fold!=1 -o 0.hmm
    """
    from hmmkit.data.archive import write_features
    from hmmkit.data.folds import with_folds
    from hmmkit.formats.load_features import load_features

    features = load_features(given["features"], where=given["where"])
    folded = with_folds(features, given["count"], by=given["by"] and given["by"].lower())
    write_features(given["output"], features.front_end, folded.items())
