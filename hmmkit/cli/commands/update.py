from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.cli.reestimation import reestimation
from hmmkit.errors import UsageError


@click.command("update")
@training.model_argument
@click.argument("statistics", nargs=-1, type=options.PATH)
@reestimation
@click.option(
    "--schedule",
    is_flag=True,
    help="Take --iterations, --tolerance and --mixtures as train-bw does, a round at each call, and print "
    "'more' or 'done'. A first call, without statistics, begins the schedule.",
)
@click.option("--tau", type=options.Number(min=0), help="MAP: the seed model's weight, in frames.")
@click.option(
    "--prior",
    type=options.PATH,
    help="MAP: a prior from `hmmkit prior` or, after the first round, the seed model.",
)
@outputs.model
@options.encoding
def command(**given: Any) -> None:
    """Re-estimate a model from the statistics that accumulate wrote.

    The update is ML, and --mixtures splits after it. With --tau or --prior it is MAP, by default of means and
    weights. Corrective statistics get their own update. A shard that is missing or repeated, or that comes
    from another model, is refused by name.

    \b
    Example:
      hmmkit update 1.hmm *.stats --mixtures 2 -o 2.hmm
      hmmkit update seed.hmm anna.stats --tau 10 -o anna1.hmm
      hmmkit update anna1.hmm again.stats --tau 10 --prior seed.hmm -o anna2.hmm
    """
    from hmmkit.adaptation.map import Adaptation
    from hmmkit.batch import update
    from hmmkit.batch.merge import sum_statistics
    from hmmkit.formats.load_model import load_model
    from hmmkit.training.settings import Training

    schedule, tau, of_ml = given["schedule"], given["tau"], training.option_names(reestimation)
    if not (schedule or given["statistics"]):
        raise UsageError("give the .stats files that `hmmkit accumulate` wrote")
    if schedule:
        training.refuse_options(["tau", "prior"], "with --schedule")
    else:
        training.refuse_options(["iterations", "tolerance"], "without --schedule")
    training.refuse_options(["beam"], "here: give it to `hmmkit accumulate`")
    model = load_model(given["model"], encoding=given["encoding"])
    stored = sum_statistics(given["statistics"], model) if given["statistics"] else None
    if stored and stored.method != "ml":
        training.refuse_options([*of_ml, "prior", "schedule"], "with corrective statistics")
        model = update.corrective_round(model, stored, tau)
    elif schedule or not stored:
        model = update.scheduled_round(model, stored, training.settings_from(Training, given))
    elif tau is not None or given["prior"]:
        training.refuse_options(set(of_ml) - {"update"}, "in a MAP update")
        prior = given["prior"] and update.read_prior_or_seed(given["prior"], given["encoding"])
        model = update.map_round(model, stored, training.settings_from(Adaptation, given), prior)
    else:
        model = update.likelihood_round(model, stored, training.settings_from(Training, given))
    model.save(given["output"])
    if schedule:
        click.echo("more" if model.schedule else "done")
