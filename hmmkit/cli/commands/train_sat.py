from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("train-sat")
@training.model_argument
@training.features_argument
@click.option(
    "--iterations", type=options.COUNT, help="Exactly this many, of transforms and Gaussians.  [default: 4]"
)
@training.variance_floor
@training.pdf_smoothing
@training.beam
@outputs.model
@training.sharded_passes
def command(**given: Any) -> None:
    """Speaker-adaptive training (SAT) with fMLLR.

    The model gains a second set of Gaussians, for frames adapted to their speaker. decode then takes two
    passes whenever its table has a speaker column. Train the speaker-independent model fully first.

    \b
    Example:
      hmmkit train-sat lda.hmm train.feats -o sat.hmm
    """
    from hmmkit.adaptation.speaker_adaptive_training import Sat, train_sat

    training.run_step(train_sat, given, training.settings_from(Sat, given)).save(given["output"])
