from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.cli.reestimation import METHODS, smoothing


@click.command("smooth")
@training.model_argument
@click.argument("features", nargs=-1, type=options.PATH)
@click.option(
    "--method",
    "smooth",
    type=click.Choice(METHODS),
    multiple=True,
    required=True,
    help="Floors alone; co-occurrence smoothing with one matrix, one a phone or one a cluster of states; "
    "or widening the sharpest Gaussians. Repeatable.",
)
@smoothing
@training.floors
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Smooth a trained model's output distributions.

    Given the training speech as FEATURES, co-occurrence smoothing finds its weights by deleted
    interpolation. To smooth during training, use `train-bw --smooth`.

    \b
    Example:
      hmmkit smooth discrete.hmm train.feats --method clustered-csm -o smooth.hmm
      hmmkit smooth semi.hmm --method covariance --sharpness 1 --covariance-weight 0.7 -o smooth.hmm
    """
    from hmmkit.training.tying.smoothing import Smoothing, smooth

    settings = training.settings_from(Smoothing, given)
    if given["features"]:
        model = training.read_model(given)
        features, labels, resources = training.read_inputs(given, model)
        result = smooth(model, settings, features, labels=labels, resources=resources)
    else:
        training.refuse_options(("where", "labels"), "without FEATURES")
        outputs.problems().refuse()
        result = smooth(training.read_model(given), settings)
    result.save(given["output"])
