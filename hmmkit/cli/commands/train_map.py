from typing import Any

import click

from hmmkit.cli import options, outputs, recognition, training
from hmmkit.errors import UsageError


@click.command("train-map")
@training.model_argument
@training.features_argument
@click.option("--tau", type=options.Number(min=0), help="The prior's weight, in frames.  [default: 3]")
@click.option("--prior", type=options.PATH, help="A prior from `hmmkit prior`, in place of --tau.")
@click.option("--segmental", is_flag=True, help="Count along each utterance's best path alone.")
@click.option(
    "--update",
    multiple=True,
    callback=options.comma_separated,
    metavar="NAMES",
    help="What to re-estimate, between commas: means, variances, weights (discrete probabilities too), "
    "outputs (those three), transitions, initial, all.  [default: means,weights]",
)
@options.iterations
@click.option(
    "--tolerance",
    type=options.Number(min=0),
    help="Converged when a pass gains less log likelihood a frame.  [default: 0.01]",
)
@click.option("--fmllr", is_flag=True, help="First fit an affine transform of the frames to the speaker.")
@click.option(
    "--save-stats",
    type=outputs.OutputPath("stats"),
    help="Keep the statistics of all the speech heard so far.",
)
@click.option(
    "--stats", multiple=True, type=options.PATH, help="Add statistics that --save-stats kept. Repeatable."
)
@click.option("--unsupervised", is_flag=True, help="Adapt on the model's own hypotheses, with no text.")
@recognition.task
@click.option(
    "--reject", type=options.Number(0, 1), help="Drop words whose confidence is below this.  [default: 0.4]"
)
@click.option("--rounds", type=options.COUNT, help="Rounds of decoding and adaptation.  [default: 2]")
@training.floors
@training.pdf_smoothing
@training.beam
@outputs.model
@training.passes
def command(**given: Any) -> None:
    """Adapt a model to new speech by MAP estimation.

    Each parameter moves from the model's value towards the new speech's. More frames move it further.
    The options from --lexicon to --rounds are for --unsupervised. With --stats, give the same model as when
    they were kept, not the adapted one.

    \b
    Example:
      hmmkit train-map 2.hmm anna.feats --save-stats anna.stats -o anna.hmm
      hmmkit train-map 2.hmm more.feats --stats anna.stats -o anna.hmm
      hmmkit train-map 2.hmm anna/*.wav --unsupervised -o anna.hmm
    """
    from hmmkit.adaptation.adapt import adapt
    from hmmkit.adaptation.map import Adaptation
    from hmmkit.adaptation.prior import read_prior
    from hmmkit.adaptation.unsupervised import PseudoLabelling
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.supervision.vocabulary import with_words
    from hmmkit.training.statistics_file import read_statistics

    if given["unsupervised"] and given["labels"]:
        raise UsageError("give -l or --unsupervised, not both")
    if not given["unsupervised"]:
        recognising = {*training.option_names(recognition.task), "reject", "rounds"} - {"lexicon"}
        training.refuse_options(recognising, "without --unsupervised")
    if given["tau"] is not None and given["prior"]:
        raise UsageError("give --tau or --prior, not both: a prior has its own tau")
    problems = outputs.problems()
    seed, read = training.read_model(given), dict[str, Any](kept=[])
    with problems:
        if given["prior"]:
            read["prior"] = read_prior(given["prior"])
            read["prior"].check(seed)
    for path in given["stats"]:
        with problems:
            read["kept"].append(read_statistics(path))
    with problems:
        if given["unsupervised"]:
            read["language"], read["lexicon"] = recognition.read_task(given, seed)
            read["unsupervised"] = training.settings_from(PseudoLabelling, given)
        elif given["lexicon"]:
            seed = with_words(seed, load_lexicon(given["lexicon"], encoding=given["encoding"]))
    inputs = training.read_inputs(given, seed)
    settings, keep = training.settings_from(Adaptation, given), bool(given["save_stats"])
    model, statistics = adapt(
        seed, inputs.features, settings, labels=inputs.labels, keep=keep, resources=inputs.resources, **read
    )
    model.save(given["output"])
    if statistics is not None:
        statistics.save(given["save_stats"])
