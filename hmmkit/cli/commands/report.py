import logging
from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.errors import counted

log = logging.getLogger(__name__)


@click.command("report")
@click.argument("reference", type=options.PATH)
@click.argument("hypotheses", type=options.PATH)
@click.option("--model", type=options.PATH, help="Add this model's training curves and its alignments.")
@click.option(
    "--by", metavar="COLUMN", multiple=True, help="Errors by this column. Repeatable.  [default: speaker]"
)
@click.option(
    "--worst",
    type=click.IntRange(0, 500),
    default=10,
    show_default=True,
    help="The utterances to show and play.",
)
@options.ignore
@options.ignore_case
@options.detection
@options.keywords
@outputs.required("html")
@options.labels
@options.language
@options.where
@options.encoding
def command(reference: Path, hypotheses: Path, output: Path, **given: Any) -> None:
    """Write a web page that shows a run's errors.

    The one file holds the error with its interval, the confusion matrix, errors by speaker, training curves,
    and the worst utterances with their audio. REFERENCE and HYPOTHESES are as for score. For the
    output of spot, it holds the DET curve and the surest false alarms.

    \b
    Example:
      hmmkit report test.tsv hyp.labels --model words.hmm -o report.html
    """
    from hmmkit.evaluation.report.page import report_page
    from hmmkit.evaluation.test_set import Scoring

    settings, by = training.settings_from(Scoring, given), [column.lower() for column in given["by"]]
    page = report_page(reference, hypotheses, settings, model=given["model"], by=by, worst=given["worst"])
    outputs.emit(output, page)
    if recordings := page.count("<audio "):
        log.warning(
            f"{output}: holds the audio of {counted(recordings, 'recording')}, which anyone who gets the "
            "page can play; --worst 0 leaves it out"
        )
