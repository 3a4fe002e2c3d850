"""The options of maximum-likelihood re-estimation."""

from typing import TYPE_CHECKING, Any

import click

from hmmkit.cli import options
from hmmkit.cli.training import beam, floors, pdf_smoothing, settings_from, together, update

if TYPE_CHECKING:
    from hmmkit.training.settings import Training

METHODS = ("floor", "csm", "phone-csm", "clustered-csm", "covariance")
_SHARE = options.Number(min=0, max=1)

smoothing = together(
    click.option(
        "--csm-weight",
        type=_SHARE,
        help="The share of the co-occurrence smoothed distribution.  [default: less for more frames]",
    ),
    click.option("--csm-clusters", type=options.COUNT, help="Matrices of clustered-csm.  [default: 32]"),
    click.option(
        "--sharpness",
        type=options.Number(min=0, min_open=True),
        help="Smooth the covariance of Gaussians so many times sharper than their fellows.  [default: 1]",
    ),
    click.option(
        "--covariance-weight",
        type=_SHARE,
        help="The share of its own covariance that such a Gaussian keeps.  [default: 0.7]",
    ),
)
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
    click.option(
        "--smooth",
        type=click.Choice(METHODS),
        multiple=True,
        help="Smooth after each update, as the smooth command does. Repeatable.",
    ),
    smoothing,
    beam,
)


def read_settings(given: dict[str, Any]) -> "Training":
    from hmmkit.training.settings import Training

    return settings_from(Training, given)
