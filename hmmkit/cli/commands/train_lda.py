from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("train-lda")
@training.model_argument
@training.features_argument
@click.option(
    "--context",
    type=click.IntRange(min=0),
    help="Frames spliced on each side.  [default: 3; for an encoder, 0]",
)
@click.option(
    "--dimension",
    type=options.COUNT,
    help="Values kept of each spliced frame.  [default: 40; for an encoder, 64]",
)
@click.option("--mllt/--no-mllt", default=True, help="Rotate to suit diagonal Gaussians.  [default: yes]")
@click.option(
    "--iterations", type=click.IntRange(min=0), help="Exactly this many, in the new space.  [default: 3]"
)
@click.option(
    "--keep-mixtures/--single-gaussians",
    default=True,
    help="Carry the model's components over, or start from one Gaussian a state.  [default: keep]",
)
@click.option(
    "--silence-weight",
    type=options.Number(0, 1, min_open=True),
    help="What a frame of silence counts for in the transforms.  [default: 0.1]",
)
@training.variance_floor
@training.pdf_smoothing
@training.beam
@outputs.model
@training.sharded_passes
def command(**given: Any) -> None:
    """Replace deltas with spliced frames, LDA and MLLT.

    The model aligns the speech, and may have any kind of outputs. The result has the same HMMs with Gaussian
    outputs. It keeps the projection, so it takes the same features as before.

    \b
    Example:
      hmmkit train-lda tied.hmm train.feats --context 3 --dimension 40 -o lda.hmm
    """
    from hmmkit.training.transforms.lda import Lda, train_lda

    training.run_step(train_lda, given, training.settings_from(Lda, given)).save(given["output"])
