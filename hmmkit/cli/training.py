"""What the commands that make or re-estimate a model share: their options, and reading their inputs."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from hmmkit.cli import options, outputs
from hmmkit.cli.outputs import Command
from hmmkit.errors import UsageError

if TYPE_CHECKING:
    from hmmkit.data.features import Features
    from hmmkit.data.labels import Labels
    from hmmkit.model.model import Model
    from hmmkit.training.init.flat import Structure
    from hmmkit.training.runner import Resources

Settings = TypeVar("Settings")
Result = TypeVar("Result")


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several of click's decorators as one."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def settings_from(kind: type[Settings], given: dict[str, Any]) -> Settings:
    """A dataclass of settings from the options that bear its fields' names. The rest keep its defaults."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: given[name] for name in names if given.get(name) not in (None, ())})


def option_names(group: Callable[[Command], Command]) -> list[str]:
    """The names under which a command is given the options of this group."""
    return [parameter.name or "" for parameter in click.command()(group(lambda: None)).params]


def typed_options(names: Collection[str]) -> list[str]:
    """Those of these options that were given, as they are typed."""
    context = click.get_current_context()
    return [
        parameter.opts[-1]
        for parameter in context.command.params
        if parameter.name in names
        and context.get_parameter_source(parameter.name or "") is click.core.ParameterSource.COMMANDLINE
    ]


def refuse_options(names: Collection[str], when: str) -> None:
    """Refuse those of these options that were given. `when` ends the message."""
    if typed := typed_options(names):
        raise UsageError(f"{' and '.join(typed)} cannot be used {when}")


def file_checksums(given: dict[str, Any], *names: str) -> dict[str, str]:
    """A short checksum of the file that each of these options names, to tell one run from another."""
    import hashlib

    paths = {name: Path(given[name]) for name in names if given.get(name)}
    return {
        f"{name}_file": hashlib.sha256(path.read_bytes()).hexdigest()[:16]
        for name, path in paths.items()
        if path.is_file()
    }


def _checkpointed(command: Command) -> Command:
    """Add --checkpoint, and remove its files once the command has written its output."""

    @click.option(
        "--checkpoint",
        type=outputs.OutputPath("checkpoint"),
        metavar="FILE",
        help="Keep finished work in this file and in the folder FILE.parts, and resume from it after a stop.",
    )
    @wraps(command)
    def run(**given: Any) -> None:
        path, merge, shard = given["checkpoint"], given.get("merge", False), given.get("shard_of_pass")
        if merge and shard:
            raise UsageError("give --merge and --shard to separate commands")
        if not path:
            refuse_options(["merge", "shard_of_pass"], "without --checkpoint")
            return command(**given)
        from hmmkit.training.checkpoint import Checkpoint, Paused

        checkpoint, verdict = Checkpoint(path, merge=merge, shard=shard), "more"
        with suppress(Paused):
            command(**given | {"checkpoint": checkpoint})
            checkpoint.remove()
            verdict = "done"
        if merge:
            click.echo(verdict)

    return run


model_argument = click.argument("model", type=options.PATH)
features_argument = click.argument("features", nargs=-1, required=True, type=options.PATH)
corpus = together(
    options.labels,
    options.language,
    options.where,
    options.strict,
    options.jobs,
    options.encoding,
    outputs.reports_problems,
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://head:8786."
)
passes = together(corpus, scheduler, _checkpointed)  # for commands that pass over the corpus many times
sharded_passes = together(
    corpus,
    scheduler,
    click.option(
        "--merge",
        is_flag=True,
        help="Leave the passes to batch jobs: sum the shards in --checkpoint, go on to the next pass, and "
        "print 'more' or 'done'.",
    ),
    click.option(
        "--shard",
        "shard_of_pass",
        type=options.SHARD,
        help="Do one of N slices, as in 3/16, of the pass at which --merge stopped.",
    ),
    _checkpointed,
)
beam = click.option(
    "--beam",
    type=options.Number(min=0, min_open=True, infinite=True),
    help="The pruning beam, in log likelihood; inf prunes nothing.  [default: set from the model]",
)
tolerance = click.option(
    "--tolerance",
    type=options.Number(min=0),
    help="Converged when a pass gains less log likelihood a frame.  [default: 0.01]",
)
variance_floor = click.option(
    "--variance-floor",
    type=options.Number(min=0, min_open=True),
    help="The least variance, as a fraction of the global variance.  [default: the model's, at first 0.01]",
)
floors = together(
    variance_floor,
    click.option(
        "--probability-floor",
        type=options.Number(min=0, max=1, min_open=True, max_open=True),
        help="The least codeword probability, as a fraction of a uniform one.  "
        "[default: the model's, at first 0.03]",
    ),
)
pdf_smoothing = click.option(
    "--pdf-smoothing",
    type=options.Number(min=0),
    metavar="TAU",
    help="Smooth each component towards its state's single Gaussian, with a prior of TAU frames.",
)
structure = together(
    click.option(
        "--states",
        type=options.COUNT,
        help="States in each HMM.  [default: 8 a word, 3 a phone; for an encoder, 6 and 2]",
    ),
    click.option(
        "--topology",
        metavar="NAME|FILE",
        help="left-to-right, bakis, ergodic, seven-arcs or a TOML file.  [default: left-to-right]",
    ),
    options.lexicon,
    click.option(
        "--codebook", type=options.PATH, help="Make discrete outputs over this codebook, not Gaussians."
    ),
    click.option(
        "--silence/--no-silence", default=None, help="Allow silence around words.  [default: for speech, yes]"
    ),
    floors,
)


def update(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--update",
        multiple=True,
        callback=options.comma_separated,
        metavar="NAMES",
        help="What to re-estimate, between commas: means, variances, weights (discrete probabilities too), "
        f"outputs (those three), transitions, initial, all.  [default: {default}]",
    )


class Inputs(NamedTuple):
    """The speech that a command was given, and how to run over it."""

    features: "Features"
    labels: "Labels | None"
    resources: "Resources"


def read_inputs(
    given: dict[str, Any],
    model: "Model | None" = None,
    *,
    transcripts_beside: bool = True,
    whole_speakers: bool = False,
) -> Inputs:
    """Read the features and labels. Their faults are refused together with those found before."""
    from hmmkit.data.corpus import select
    from hmmkit.formats.load_corpus import load_sources
    from hmmkit.formats.load_features import SpeechFiles, is_archive, open_archives
    from hmmkit.formats.load_transcripts import with_transcripts_beside
    from hmmkit.training.runner import Resources

    problems = outputs.problems()
    sources, encoding, labels = given["features"], given["encoding"], None
    with problems:
        if given.get("labels"):
            from hmmkit.formats.load_references import load_references

            labels = load_references(given["labels"], sources, encoding)
        elif transcripts_beside:
            sources = with_transcripts_beside(sources, encoding)
    archived = all(is_archive(Path(path)) for path in sources)
    if archived and (given.get("merge") or given.get("shard_of_pass")):  # each job verifies its own shard
        problems.refuse()
        return Inputs(open_archives(sources, given["where"]), labels, settings_from(Resources, given))
    if model is not None and not archived:
        if problems.found and given["where"]:
            with problems:
                select(load_sources(sources, encoding), given["where"])
        problems.refuse()  # before any audio is analysed
    with problems:
        files = SpeechFiles(sources, given["where"], encoding, given.get("shard"), whole_speakers)
        features = files.features(model, jobs=given["jobs"], scheduler=given.get("scheduler"))
    problems.refuse()
    return Inputs(features, labels, settings_from(Resources, given))


def read_model(given: dict[str, Any], path: Path | None = None) -> "Model":
    """The command's model, or another at `path`, for text in the language of --language."""
    from hmmkit.formats.load_model import load_model

    return load_model(path or given["model"], encoding=given["encoding"], language=given.get("language"))


def run_step(step: Callable[..., Result], given: dict[str, Any], *settings: Any) -> Result:
    """Call a library's training step on the command's model and speech."""
    model = read_model(given)
    features, labels, resources = read_inputs(given, model)
    return step(model, features, *settings, labels=labels, resources=resources)


def read_structure_and_inputs(given: dict[str, Any]) -> tuple["Structure", Inputs]:
    """The HMMs that a command makes, and the speech to make them from."""
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.training.init.flat import Structure

    loaded: dict[str, Any] = {}
    problems = outputs.problems()
    with problems:
        if given["lexicon"] is not None:
            loaded["lexicon"] = load_lexicon(given["lexicon"], encoding=given["encoding"])
    with problems:
        if given["codebook"] is not None:
            from hmmkit.frontend.codebook import read_codebook

            loaded["codebook"] = read_codebook(Path(given["codebook"]))
    inputs = read_inputs(given)
    return settings_from(Structure, given | loaded), inputs
