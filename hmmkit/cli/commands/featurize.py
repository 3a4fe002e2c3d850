from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("featurize")
@click.argument("sources", nargs=-1, required=True, type=options.PATH, metavar="TABLE|FOLDER|AUDIO...")
@click.option(
    "-c",
    "--config",
    default="mfcc",
    show_default=True,
    metavar="NAME|FILE",
    help="The front end: mfcc, mfcc-streams, fbank, lpcc, psf-mfcc, entropic, corrective, flexible or map38; "
    "a TOML or HCopy configuration; or the features, codebook or model whose front end to use again.",
)
@options.encoder
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a setting, as in rate=8000. Repeatable.",
)
@outputs.required("feats")
@options.where
@options.shard
@options.strict
@options.jobs
@options.encoding
@training.scheduler
def command(
    sources: tuple[Path, ...], config: str, overrides: tuple[str, ...], output: Path, **given: Any
) -> None:
    """Compute the features of a corpus, such as MFCCs with CMVN.

    The archive keeps the table's columns and the front end. Audio that cannot be read is skipped and listed.

    \b
    Example:
      hmmkit featurize train.tsv -c mfcc -o train.feats
      hmmkit featurize test.tsv -c train.feats -o test.feats
      hmmkit featurize train.tsv --encoder whisper-base -o train.feats
    """
    from hmmkit.formats.load_corpus import load_sources
    from hmmkit.formats.load_front_end import load_encoder, load_front_end
    from hmmkit.frontend.extraction import Featurizer

    encoding, encoder = given.pop("encoding"), given.pop("encoder")
    corpus = load_sources(sources, encoding)
    if encoder is None:
        front_end = load_front_end(config, overrides=overrides, encoding=encoding)
    else:
        training.refuse_options(["config"], "with --encoder")
        front_end = load_encoder(encoder, overrides=overrides)
    where, shard = given.pop("where"), given.pop("shard")
    Featurizer(corpus, front_end, **given).save(output, where, shard)
