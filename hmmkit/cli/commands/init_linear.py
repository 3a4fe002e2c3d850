from typing import Any

import click

from hmmkit.cli import outputs, training


@click.command("init-linear")
@training.features_argument
@training.structure
@click.option("--flat", is_flag=True, help="A flat start: give every state the global mean and variance.")
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Make a model by linear segmentation.

    Each word, or with a lexicon each phone, gets an HMM, and each utterance is divided evenly among the
    states of its words.

    \b
    Example:
      hmmkit init-linear train.feats --states 7 -o 0.hmm
      hmmkit init-linear train.feats --lexicon words.dic --codebook vq.codebook -o 0.hmm
    """
    from hmmkit.training.init.linear import init_linear

    structure, (features, labels, resources) = training.read_structure_and_inputs(given)
    model = init_linear(features, structure, labels=labels, flat=given["flat"], resources=resources)
    model.save(given["output"])
