from typing import Any

import click

from hmmkit.cli import options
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
def command(strict: bool, as_json: bool, grammar: Any, lm: Any, **given: Any) -> None:
    """List the problems of a corpus: bad audio, OOV words, wrong labels.

    CORPUS is a table, a folder, features, or recordings and their transcripts. An error would stop a command
    or make it skip an utterance, and gives exit status 1. A warning does neither.

    \b
    Example:
      hmmkit validate train.tsv --lexicon words.dic --grammar commands.gram
      hmmkit validate new.tsv --model words.hmm --json
    """
    import json

    from hmmkit.evaluation.validation.validate import validate

    if grammar and lm:
        raise UsageError("give only one of --grammar and --lm")
    given["corpus"] = [given["corpus"], *given.pop("more")]
    result = validate(grammar=grammar or lm, **{k: v for k, v in given.items() if v is not None})
    click.echo(json.dumps(result.to_dict(), indent=2, ensure_ascii=False) if as_json else str(result))
    if result.errors or (strict and result.warnings):
        raise click.exceptions.Exit(1)
