from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.cli.correction import correction, read_correction


@click.command("correct")
@training.model_argument
@training.features_argument
@click.option(
    "--method",
    type=click.Choice(["ct", "sct", "map", "mmi"]),
    help="ct (all paths) or sct (best paths) for discrete and semicontinuous models; map or mmi (boosted "
    "MMI on lattices) for Gaussian mixtures.  [default: sct or map]",
)
@correction
@click.option("--segmental", is_flag=True, help="map: count along best paths, not over all paths.")
@click.option(
    "--adaptations",
    type=options.COUNT,
    help="map: updates on the wrong and barely right tokens that each iteration finds.  [default: 10]",
)
@click.option(
    "--boost",
    type=options.Number(0, 100),
    help="mmi: what a competitor gains for each frame with a wrong phone; 0 is plain MMI.  [default: 0.1]",
)
@training.beam
@click.option(
    "--iterations",
    type=click.IntRange(min=0),
    help="Exactly this many.  [default: while anything is adjusted, up to 10; map: 3; mmi: 4]",
)
@click.option(
    "--keep",
    type=click.Choice(["best", "last"]),
    help="The iteration with the fewest errors, or the last one.  [default: best]",
)
@click.option(
    "--dev", type=options.PATH, metavar="FEATURES", help="Keep the iteration with the fewest errors on these."
)
@click.option(
    "--dev-where",
    multiple=True,
    metavar="COLUMN=VALUES",
    help="As --where, for the development set; without --dev it selects from FEATURES. Repeatable.",
)
@click.option(
    "--table", type=outputs.OutputPath("table"), help="Write each iteration's errors and adjustments here."
)
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Corrective or MMI training: reduce a model's errors on its training speech.

    Wherever a competing hypothesis beats the reference, or comes close, the outputs move towards the
    reference and away from the competitor. Give the grammar or language model that decoding will use. Without
    one, a word competes with the other words, and a sentence with any string of words. mmi needs none: it
    makes lattices with a unigram of the transcripts.

    \b
    Example:
      hmmkit correct sat.hmm train.feats --method mmi -o mmi.hmm
      hmmkit correct 2.hmm train.feats --method sct -o 3.hmm
      hmmkit correct 2.hmm train.feats --method ct --rivals phones --dev dev.feats -o 3.hmm
      hmmkit correct gmm.hmm train.feats --method map --grammar words.pairs --ict -o 3.hmm
    """
    from hmmkit.adaptation.discriminative import correct
    from hmmkit.data.atomic import write_text
    from hmmkit.formats.load_features import load_features
    from hmmkit.training.history import curve_table

    problems = outputs.problems()
    model = training.read_model(given)
    with problems:
        settings = read_correction(given).for_model(model)
    features, labels, resources = training.read_inputs(given, model)
    development = None
    if given["dev"] or given["dev_where"]:
        development = load_features(
            given["dev"] or given["features"],
            model=model,
            where=given["dev_where"],
            jobs=given["jobs"],
            encoding=given["encoding"],
        )
    corrected = correct(
        model, features, settings, labels=labels, development=development, resources=resources
    )
    corrected.save(given["output"])
    if given["table"] is not None:
        write_text(given["table"], curve_table(corrected))
