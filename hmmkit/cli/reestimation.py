"""The options of maximum-likelihood re-estimation."""

from typing import TYPE_CHECKING, Any

import click

from hmmkit.cli import options
from hmmkit.cli.training import beam, floors, pdf_smoothing, settings_from, together, update

if TYPE_CHECKING:
    from hmmkit.training.settings import Training

reestimation = together(
    options.iterations,
    click.option(
        "--tolerance",
        type=options.Number(min=0),
        help="Converged when a pass gains less log likelihood a frame.  [default: 0.01]",
    ),
    click.option(
        "--mixtures", type=options.COUNT, help="Double the mixtures until they have so many components."
    ),
    click.option(
        "--frames-per-component",
        type=options.Number(min=0),
        help="Give no state more components than it has this many frames for.",
    ),
    update,
    floors,
    pdf_smoothing,
    beam,
)


def read_settings(given: dict[str, Any]) -> "Training":
    from hmmkit.training.settings import Training

    return settings_from(Training, given)
