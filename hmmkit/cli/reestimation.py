"""The options of maximum-likelihood re-estimation."""

import click

from hmmkit.cli import options
from hmmkit.cli.training import beam, floors, pdf_smoothing, together, tolerance, update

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
        help="Smooth the Gaussians that are this many times sharper than their mixture's mean.  [default: 1]",
    ),
    click.option(
        "--covariance-weight",
        type=_SHARE,
        help="The share of its own covariance that such a Gaussian keeps.  [default: 0.7]",
    ),
)
reestimation = together(
    options.iterations,
    tolerance,
    click.option(
        "--mixtures", type=options.COUNT, help="Split the Gaussians until each state has this many."
    ),
    click.option(
        "--frames-per-component",
        type=options.Number(min=0),
        help="Limit each state to one Gaussian for every so many of its frames.",
    ),
    update("all"),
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
