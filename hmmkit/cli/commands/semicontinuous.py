from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("semicontinuous")
@training.model_argument
@training.features_argument
@outputs.model
@options.where
@options.strict
@options.jobs
@options.encoding
@outputs.reports_problems
def command(**given: Any) -> None:
    """Make a semicontinuous model from a discrete one.

    Each codeword becomes the Gaussian of its frames. `train-bw` then re-estimates weights and codebooks.

    \b
    Example:
      hmmkit semicontinuous discrete.hmm train.feats -o semi.hmm
    """
    from hmmkit.training.tying.semicontinuous import semicontinuous

    model = training.read_model(given)
    features, _, resources = training.read_inputs(given, model)
    semicontinuous(model, features, resources=resources).save(given["output"])
