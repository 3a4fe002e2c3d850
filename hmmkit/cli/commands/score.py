from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options


@click.command("score")
@click.argument("reference", type=options.PATH)
@click.argument("hypotheses", type=options.PATH)
@click.argument("second", type=options.PATH, required=False)
@options.where
@options.labels
@click.option(
    "--level", type=click.Choice(["word", "phone"]), default="word", show_default=True, help="What to count."
)
@click.option("--by", metavar="COLUMN", help="Also score each value of a column, such as speaker.")
@click.option("--confusions", is_flag=True, help="List the errors, commonest first.")
@click.option("--ignore", metavar="WORD", multiple=True, help="Drop this word from both sides. Repeatable.")
@click.option("--ignore-case", is_flag=True, help="Ignore case even where it tells two words apart.")
@options.as_json
@click.option(
    "--row",
    nargs=2,
    metavar="SYSTEM TEST",
    help="Print one line: system, test, errors, total, error rate and its interval.",
)
@options.seed
@options.encoding
def command(reference: Path, hypotheses: Path, second: Path | None, as_json: bool, **given: Any) -> None:
    """Compute the word error rate (WER), or compare two systems.

    REFERENCE is a corpus, a feature archive or labels. HYPOTHESES is what decode wrote or printed.
    Given a SECOND system's hypotheses, score tests whether the two differ.

    \b
    Example:
      hmmkit score test.tsv hyp.labels --by speaker --confusions
      hmmkit score test.tsv old.labels new.labels
    """
    import json

    from hmmkit.evaluation.score_summary import result_row, summarise, summary_text
    from hmmkit.evaluation.scoring import score_files

    row, by, confusions, seed = map(given.pop, ("row", "by", "confusions", "seed"))
    if row and (second or as_json or by or confusions):
        raise click.UsageError("--row takes one file of hypotheses, and no --json, --by or --confusions")
    scores = score_files(reference, [hypotheses, second] if second else [hypotheses], **given)
    if row:
        click.echo(result_row(scores[0], *row))
        return
    summary = summarise(scores, by=by, confusions=confusions, seed=seed)
    text = summary_text(summary, level=given["level"])
    click.echo(json.dumps(summary, indent=2, ensure_ascii=False) if as_json else text)
