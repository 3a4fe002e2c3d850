from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("init-entropic")
@training.features_argument
@training.structure
@click.option(
    "--method",
    type=click.Choice(["sent1", "sent2"]),
    help="Score a move by the exact change in entropy, or by a faster approximation.  [default: sent2]",
)
@click.option(
    "--delta", type=options.COUNT, help="The most frames that a boundary moves at a time.  [default: 1]"
)
@click.option(
    "--threshold",
    type=options.Number(min=0, max=1),
    help="Stop when the entropy falls by less than this fraction.  [default: 0.001]",
)
@options.iterations
@click.option(
    "--segmentation",
    type=outputs.OutputPath(outputs.timed_labels),
    help="Write the final segmentation here, as labels.",
)
@click.option("--table", type=outputs.OutputPath("table"), help="Write each iteration's entropy here.")
@click.option(
    "--boundaries",
    type=outputs.OutputPath("table"),
    help="Write here how the entropy varies with each boundary of the first utterance, at the start.",
)
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Make a model by entropic segmentation.

    From the linear segmentation, the boundaries between states move until the entropy of the frames given
    their states, H(V|S), stops falling. A state that is left empty somewhere may then be skipped.

    \b
    Example:
      hmmkit init-entropic train.feats --states 7 --codebook vq.codebook --method sent2 -o 0.hmm
      hmmkit init-entropic train.feats --lexicon words.dic --segmentation states.labels -o 0.hmm
    """
    from hmmkit.data.atomic import write_text
    from hmmkit.training.history import curve_table
    from hmmkit.training.init.entropic import Entropic, segment_entropically
    from hmmkit.training.init.entropic_labels import boundary_table, segmentation_labels
    from hmmkit.training.runner import Runner

    structure, (features, labels, resources) = training.read_structure_and_inputs(given)
    settings = training.settings_from(Entropic, given)
    result = segment_entropically(Runner(features, labels, resources), structure, settings)
    if given["segmentation"]:
        from hmmkit.formats.load_labels import save_labels

        save_labels(given["segmentation"], segmentation_labels(result), features.utterances)
    if given["table"]:
        write_text(given["table"], curve_table(result.model))
    if given["boundaries"]:
        write_text(given["boundaries"], boundary_table(result))
    result.model.save(given["output"])
