from typing import Any

import click

from hmmkit.cli import outputs, training
from hmmkit.cli.reestimation import reestimation


@click.command("train-skm")
@training.model_argument
@training.features_argument
@reestimation
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Re-estimate a model by segmental k-means (Viterbi training).

    \b
    Example:
      hmmkit train-skm 0.hmm train.feats --iterations 5 -o 1.hmm
    """
    from hmmkit.training.settings import Training
    from hmmkit.training.trainer import train_skm

    training.run_step(train_skm, given, training.settings_from(Training, given)).save(given["output"])
