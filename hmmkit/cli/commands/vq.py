from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs


@click.command("vq")
@click.argument("features", nargs=-1, required=True, type=options.PATH)
@click.option("--size", type=options.COUNT, default=128, show_default=True, help="Codewords in each stream.")
@click.option(
    "--weighting",
    default="variance",
    show_default=True,
    metavar="NAME|FILE",
    help="The distance's weights: variance (the inverse of each column's), euclidean, "
    "group or mwdm (the inverse of each group's mean variance), or a TOML file.",
)
@outputs.required("codebook")
@options.where
@click.option(
    "--iterations",
    type=click.IntRange(min=0),
    help="Exactly this many passes at each size.  [default: until convergence]",
)
@options.seed
@options.jobs
@options.encoding
def command(features: tuple[Path, ...], weighting: str, output: Path, **given: Any) -> None:
    """Train a vector quantisation (VQ) codebook for discrete HMMs.

    \b
    Example:
      hmmkit vq train.feats --size 128 -o vq.codebook
    """
    from hmmkit.formats.load_features import load_features
    from hmmkit.frontend.lbg import train_codebook
    from hmmkit.frontend.weighting import load_weighting

    where, encoding = given.pop("where"), given.pop("encoding")
    weights = load_weighting(weighting, encoding)
    selected = load_features(features, where=where, encoding=encoding)
    train_codebook(selected, weighting=weights, **given).save(output)
