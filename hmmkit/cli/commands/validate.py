from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, training
from hmmkit.errors import UsageError


@click.command("validate")
@click.argument("corpus", type=options.PATH)
@click.argument("more", nargs=-1, type=options.PATH, metavar="[CORPUS]...")
@options.lexicon
@click.option("--grammar", type=options.PATH, help="JSGF, HTK's EBNF or SLF, or a word-pair grammar.")
@click.option("--lm", type=options.PATH, help="An ARPA n-gram or a class bigram.")
@click.option("--model", type=options.PATH, help="Also find recordings that sound unlike their labels.")
@click.option(
    "--min-examples",
    type=click.IntRange(min=0),
    help="Warn of a word, or with a lexicon a phone, that is said fewer times.  [default: 5]",
)
@click.option(
    "--margin",
    type=options.Number(min=0),
    help="The score margin by which other words must beat a label; lower finds more.  [default: 8]",
)
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@options.as_json
@options.labels
@options.language
@options.where
@options.jobs
@options.encoding
def command(corpus: Path, more: tuple[Path, ...], strict: bool, as_json: bool, **given: Any) -> None:
    """List the problems of a corpus: bad audio, OOV words, wrong labels.

    CORPUS is a table, a folder, features, or recordings and their transcripts. An error would make a command
    stop, skip an utterance or guess a word, and gives exit status 1. A warning does neither.

    \b
    Example:
      hmmkit validate train.tsv --lexicon words.dic --grammar commands.gram
      hmmkit validate new.tsv --model words.hmm --json
    """
    from hmmkit.evaluation.validation.validate import Validation, validate

    if given["grammar"] and given["lm"]:
        raise UsageError("give only one of --grammar and --lm")
    settings = training.settings_from(Validation, given | {"grammar": given["grammar"] or given["lm"]})
    result = validate([corpus, *more], settings)
    click.echo(options.json_text(result.to_dict()) if as_json else str(result))
    if result.errors or (strict and result.warnings):
        raise click.exceptions.Exit(1)
