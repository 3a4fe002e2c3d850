from typing import Any

import click

from hmmkit.cli import options, training
from hmmkit.cli.reestimation import read_settings, reestimation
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
@options.output
@options.encoding
def command(**given: Any) -> None:
    """Make the next model from the statistics of `hmmkit accumulate`.

    The update is ML, and --mixtures splits after it. With --tau or --prior it is MAP, by default of means and
    weights. Corrective statistics get their own update. A shard that is missing or repeated, or that comes
    from another model, is refused by name.

    \b
    Example:
      hmmkit update 1.hmm *.stats --mixtures 2 -o 2.hmm
      hmmkit update seed.hmm anna.stats --tau 10 -o anna1.hmm
      hmmkit update anna1.hmm again.stats --tau 10 --prior seed.hmm -o anna2.hmm
    """
    from hmmkit.batch import update as rounds
    from hmmkit.batch.accumulate import sum_statistics
    from hmmkit.data.atomic import check_writable
    from hmmkit.formats.load_model import load_model

    if given["schedule"]:
        training.refuse_options(["tau", "prior"], "with --schedule")
    elif not given["statistics"]:
        raise UsageError("give the .stats files that `hmmkit accumulate` wrote")
    else:
        training.refuse_options(["iterations", "tolerance"], "without --schedule")
    training.refuse_options(["beam"], "here: give it to `hmmkit accumulate`")
    check_writable(given["output"])
    model = load_model(given["model"], encoding=given["encoding"])
    stored = sum_statistics(given["statistics"], model) if given["statistics"] else None
    of_ml, more = training.option_names(reestimation), False
    if stored is not None and stored.method != "ml":
        training.refuse_options([*of_ml, "prior", "schedule"], "with corrective statistics")
        model = rounds.corrective_round(model, stored, tau=given["tau"])
    elif stored is None or given["schedule"]:
        model, more = rounds.scheduled_round(model, stored, read_settings(given))
    elif given["tau"] is not None or given["prior"]:
        training.refuse_options([name for name in of_ml if name != "update"], "in a MAP update")
        prior = _read_prior(given)
        model = rounds.map_round(model, stored, tau=given["tau"], prior=prior, update=given["update"])
    else:
        model = rounds.ml_round(model, stored, read_settings(given))
    model.save(given["output"])
    if given["schedule"]:
        click.echo("more" if more else "done")


def _read_prior(given: dict[str, Any]) -> Any:
    from hmmkit.adaptation.prior import read_prior
    from hmmkit.data.container import container_kind
    from hmmkit.formats.load_model import load_model

    if (path := given["prior"]) is None:
        return None
    if path.suffix == ".prior" or container_kind(path) == "prior":
        return read_prior(path)
    return load_model(path, encoding=given["encoding"])
