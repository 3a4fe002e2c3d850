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
@training.update("means,weights")
@options.iterations
@training.tolerance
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
    from hmmkit.adaptation.incremental import earlier_statistics, statistics_to_keep
    from hmmkit.adaptation.map import Adaptation, Adapter
    from hmmkit.adaptation.prior import read_prior
    from hmmkit.adaptation.unsupervised import PseudoLabelling, pseudo_labelled
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.supervision.vocabulary import with_words
    from hmmkit.training.history import settings_facts
    from hmmkit.training.statistics_file import read_statistics

    if given["unsupervised"] and given["labels"]:
        raise UsageError("give -l or --unsupervised, not both")
    if not given["unsupervised"]:
        recognising = {*training.option_names(recognition.task), "reject", "rounds"} - {"lexicon"}
        training.refuse_options(recognising, "without --unsupervised")
    if given["tau"] is not None and given["prior"]:
        raise UsageError("give --tau or --prior, not both: a prior has its own tau")
    if given["fmllr"] and (given["stats"] or given["save_stats"]):
        raise UsageError(
            "kept statistics do not fit frames that --fmllr transforms anew; make a model with "
            "--fmllr --iterations 0, and keep statistics with that one"
        )
    problems, seed = outputs.problems(), training.read_model(given)
    prior, kept, unsupervised = None, [], None
    with problems:
        if given["prior"]:
            (prior := read_prior(given["prior"])).check(seed)
    for path in given["stats"]:
        with problems:
            kept.append(read_statistics(path))
    with problems:
        if given["unsupervised"]:
            language, lexicon = recognition.read_task(given, seed)
            unsupervised = training.settings_from(
                PseudoLabelling, given | {"language": language, "lexicon": lexicon}
            )
        elif given["lexicon"]:
            seed = with_words(seed, load_lexicon(given["lexicon"], encoding=given["encoding"]))
    features, labels, resources = training.read_inputs(given, seed)
    settings = training.settings_from(Adaptation, given)
    adapter = Adapter(seed, settings, prior, earlier_statistics(seed, features, kept), resources)
    if unsupervised:
        features, labels = pseudo_labelled(adapter, features, unsupervised)
    model = adapter.adapted(features, labels, unsupervised=unsupervised and settings_facts(unsupervised))
    statistics = given["save_stats"] and statistics_to_keep(adapter, model, features, labels, kept)
    model.save(given["output"])
    if statistics:
        statistics.save(given["save_stats"])
