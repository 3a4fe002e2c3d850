from typing import Any

import click

from hmmkit.cli import outputs, training


@click.command("prior")
@training.model_argument
@training.features_argument
@click.option(
    "--by",
    metavar="COLUMN|context",
    help="The classes: the values of a column, or an expanded model's phonetic contexts.  [default: speaker]",
)
@click.option(
    "--tie",
    type=click.Choice(["none", "state", "all"]),
    help="Estimate a tau for each Gaussian, for each state, or one for all.  [default: all]",
)
@click.option(
    "--alternations",
    type=click.IntRange(min=0),
    help="Rounds of adapting to each class, then estimating the prior from those models.  [default: 0]",
)
@training.beam
@outputs.required("prior")
@training.sharded_passes
def command(**given: Any) -> None:
    """Estimate a prior for train-map by empirical Bayes.

    Give the model that is to be adapted, and the speech that trained it.

    \b
    Example:
      hmmkit prior 2.hmm train.feats --by speaker -o speakers.prior
      hmmkit train-map 2.hmm anna.feats --prior speakers.prior -o anna.hmm
    """
    from hmmkit.adaptation.empirical_bayes import PriorEstimation, estimate_prior

    settings = training.settings_from(PriorEstimation, given)
    training.run_step(estimate_prior, given, settings).save(given["output"])
