from dataclasses import asdict
from typing import Any

import click

from hmmkit.cli import options, recognition, training
from hmmkit.errors import Problems, UsageError


@click.command("train-map")
@training.model_argument
@training.features_argument
@click.option("--tau", type=options.Number(min=0), help="The model's weight, in frames.  [default: 3]")
@click.option("--prior", type=options.PATH, help="A prior from `hmmkit prior`, in place of --tau.")
@click.option("--segmental", is_flag=True, help="Count along each utterance's best path alone.")
@click.option(
    "--update",
    multiple=True,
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
@click.option("--save-stats", type=options.PATH, help="Keep the statistics of all the speech heard so far.")
@click.option(
    "--stats", multiple=True, type=options.PATH, help="Add statistics that --save-stats kept. Repeatable."
)
@click.option("--unsupervised", is_flag=True, help="Learn from the model's own recognition of the speech.")
@recognition.task
@click.option(
    "--reject", type=options.Number(0, 1), help="Drop words whose confidence is below this.  [default: 0.4]"
)
@click.option("--rounds", type=options.COUNT, help="Recognise and adapt so many times.  [default: 2]")
@training.floors
@training.pdf_smoothing
@training.beam
@options.output
@training.passes
def command(**given: Any) -> None:
    """Adapt a model to new speech by MAP estimation.

    Each parameter moves from the model's value towards the speech's, the further the more frames it takes.
    The options from --lexicon to --rounds are for --unsupervised. With --stats, give the same model as when
    they were kept, not the adapted one.

    \b
    Example:
      hmmkit train-map 2.hmm anna.feats --save-stats anna.stats -o anna.hmm
      hmmkit train-map 2.hmm more.feats --stats anna.stats -o anna.hmm
      hmmkit train-map 2.hmm anna/*.wav --unsupervised -o anna.hmm
    """
    from hmmkit.adaptation.incremental import earlier_statistics, statistics_to_keep
    from hmmkit.adaptation.map import Adaptation, train_map
    from hmmkit.formats.load_model import load_model

    _check_call(given)
    given["update"] = tuple(name.strip() for names in given["update"] for name in names.split(","))
    settings = training.settings_from(Adaptation, given)
    seed = load_model(given["model"], encoding=given["encoding"])
    problems = Problems()
    prior, kept, (language, lexicon) = _read_others(given, seed, problems)
    inputs = training.read_inputs(given, seed, problems)
    features, labels, facts = inputs.features, inputs.labels, {}
    known: dict[str, Any] = {
        "prior": prior,
        "earlier": earlier_statistics(seed, features, kept),
        "resources": inputs.resources,
    }
    if given["unsupervised"]:
        from hmmkit.adaptation.unsupervised import PseudoLabelling, pseudo_labelled

        labelling = training.settings_from(PseudoLabelling, given)
        features, labels = pseudo_labelled(
            seed, features, labelling, settings, language=language, lexicon=lexicon, **known
        )
        facts = {"unsupervised": asdict(labelling)}
    adapted = train_map(seed, features, settings, labels=labels, facts=facts, **known)
    adapted.save(given["output"])
    if given["save_stats"]:
        stored = statistics_to_keep(
            seed, adapted, features, settings, kept, labels=labels, jobs=given["jobs"]
        )
        stored.save(given["save_stats"])


def _check_call(given: dict[str, Any]) -> None:
    if not given["unsupervised"]:
        recognising = [*training.option_names(recognition.task), "reject", "rounds"]
        training.refuse_options(recognising, "without --unsupervised")
    if given["unsupervised"] and given["labels"]:
        raise UsageError("give -l or --unsupervised, not both")
    if given["tau"] is not None and given["prior"]:
        raise UsageError("give --tau or --prior, not both: a prior has its own tau")
    if given["fmllr"] and (given["stats"] or given["save_stats"]):
        raise UsageError(
            "kept statistics do not fit frames that --fmllr transforms anew; make a model with "
            "--fmllr --iterations 0, and keep statistics with that one"
        )
    if given["save_stats"] and given["save_stats"].resolve() == given["output"].resolve():
        raise UsageError("--save-stats and -o name the same file")


def _read_others(given: dict[str, Any], seed: Any, problems: Problems) -> tuple[Any, list[Any], Any]:
    """The prior, the kept statistics and the recognition task. Their faults go to `problems`."""
    from hmmkit.adaptation.prior import read_prior
    from hmmkit.data.atomic import check_writable
    from hmmkit.training.statistics_file import read_statistics

    prior, kept = None, []
    task: Any = (None, None)
    with problems:
        if given["prior"]:
            prior = read_prior(given["prior"])
            prior.check(seed)
    for path in given["stats"]:
        with problems:
            kept.append(read_statistics(path))
    with problems:
        if given["save_stats"]:
            check_writable(given["save_stats"])
    with problems:
        if given["unsupervised"]:
            task = recognition.read_task(given, seed)
    return prior, kept, task
