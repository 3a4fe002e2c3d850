"""The options that name outputs. The program checks them all before it runs any command."""

from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from hmmkit.data.atomic import write_text
from hmmkit.errors import Problems, UsageError
from hmmkit.formats.output_check import Output, checked_outputs

Command = Callable[..., Any]
Planner = Callable[[str, Path, dict[str, Any]], Output]  # from the option, its value and all the options


class OutputPath(click.Path):
    """A path that the command writes. `form` is an `Output`'s, or plans one from the other options."""

    def __init__(self, form: str | Planner) -> None:
        super().__init__(path_type=Path, readable=False)
        self.planned = form if callable(form) else partial(_in_form, form)


def _in_form(form: str, option: str, path: Path, given: dict[str, Any]) -> Output:
    lossless = form in ("hmm", "stats", "checkpoint") or (form == "feats" and not given.get("where"))
    return Output(option, path, form, lossless)


def labels(option: str, path: Path, given: dict[str, Any], *, timed: bool = False) -> Output:
    """Labels, in the format that the extension names."""
    from hmmkit.formats.label_output import format_for_labels

    try:
        return Output(
            option, path, format_for_labels(path, timed=timed, ranked=(given.get("nbest") or 1) > 1).name
        )
    except UsageError as error:
        return Output(option, path, "labels", unfit=str(error))


timed_labels = partial(labels, timed=True)


def required(form: str | Planner, what: str = "The file to write.") -> Callable[[Command], Command]:
    return click.option("-o", "--output", type=OutputPath(form), required=True, help=what)


def optional(form: str | Planner) -> Callable[[Command], Command]:
    return click.option(
        "-o", "--output", type=OutputPath(form), help="The file to write; else standard output."
    )


model = required("hmm")


def emit(path: Path | None, text: str) -> None:
    """Write to `path`, or else to standard output."""
    return click.echo(text, nl=False) if path is None else write_text(path, text)


def reports_problems(command: Command) -> Command:
    """Marks a command that refuses `problems()` itself, together with the faults of its inputs."""
    vars(command)["reports_problems"] = True
    return command


def problems() -> Problems:
    """The faults that the running command has found so far, which start with those of its outputs."""
    return click.get_current_context().meta.setdefault(__name__, Problems())


def guarded(command: click.Command) -> click.Command:
    """The same command, which now checks its outputs first."""
    run, kinds = command.callback, {p: p.type for p in command.params if isinstance(p.type, OutputPath)}
    if run is None or not kinds or hasattr(run, "guarded"):
        return command

    @wraps(run)
    def checked(**given: Any) -> Any:
        values = {parameter: given[parameter.name or ""] for parameter in command.params}
        others = (each if isinstance(each, tuple) else [each] for p, each in values.items() if p not in kinds)
        inputs = [value for each in others for value in each if isinstance(value, Path)]
        outputs = [kinds[p].planned(p.opts[0], values[p], given) for p in kinds if values[p] is not None]
        with checked_outputs(outputs, inputs) as found:
            problems().found += found.found
            if not hasattr(run, "reports_problems"):
                found.refuse()
            return run(**given)

    vars(checked)["guarded"] = True
    command.callback = checked
    return command
