from typing import Any

import click

from hmmkit.cli import options, training


@click.command("train-map")
@training.model_argument
@training.features_argument
@click.option("--tau", type=options.Number(min=0), help="The model's weight, in frames.  [default: 10]")
@click.option("--prior", type=options.PATH, help="A prior from `hmmkit prior`, in place of --tau.")
@click.option("--segmental", is_flag=True, help="Count along each utterance's best path alone.")
@options.iterations
@training.update
@options.output
@training.passes
def command(**given: Any) -> None:
    """Adapt a model to new speech by MAP estimation.

    \b
    Example:
      hmmkit train-map 2.hmm anna.feats -o anna.hmm
    """
    from hmmkit.training.adaptation import Adaptation, train_map
    from hmmkit.training.prior import read_prior

    model, inputs = training.read_model_and_inputs(given)
    prior = read_prior(given["prior"]) if given["prior"] else None
    settings = training.settings_from(Adaptation, given)
    adapted = train_map(
        model, inputs.features, settings, prior=prior, labels=inputs.labels, resources=inputs.resources
    )
    adapted.save(given["output"])
