from typing import Any

import click

from hmmkit.cli import outputs, training
from hmmkit.cli.reestimation import reestimation


@click.command("train-bw")
@training.model_argument
@training.features_argument
@reestimation
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Re-estimate a model by Baum-Welch.

    \b
    Example:
      hmmkit train-bw 1.hmm train.feats --iterations 5 --mixtures 4 -o 2.hmm
    """
    from hmmkit.training.settings import Training
    from hmmkit.training.trainer import train_bw

    training.run_step(train_bw, given, training.settings_from(Training, given)).save(given["output"])
