from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, training

_NOT_FOR_BOUNDARIES = ("confusions", "normalise", "detection", "words")


@click.command("score")
@click.argument("reference", type=options.PATH)
@click.argument("hypotheses", type=options.PATH)
@click.argument("second", type=options.PATH, required=False)
@options.where
@options.labels
@options.language
@click.option(
    "--level", type=click.Choice(["word", "phone"]), default="word", show_default=True, help="What to count."
)
@click.option("--by", metavar="COLUMN", help="Also score each value of a column, such as speaker.")
@click.option("--confusions", is_flag=True, help="List the errors, commonest first.")
@click.option("--ignore", metavar="WORD", multiple=True, help="Drop this word from both sides. Repeatable.")
@click.option("--ignore-case", is_flag=True, help="Ignore case even where it tells two words apart.")
@click.option(
    "--normalise",
    is_flag=True,
    help="Ignore case, punctuation and noise marks, and spell out numerals, on both sides.",
)
@click.option("--boundaries", is_flag=True, help="Measure the times of words and phones, not their errors.")
@click.option(
    "--phone-map",
    type=options.PATH,
    metavar="NAME|FILE",
    help="Rename phones for --boundaries: timit, none, or lines such as 'ax AH'.  [default: timit for TIMIT]",
)
@options.detection
@options.keywords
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
    """Compute the word error rate (WER) or detection errors, or compare two systems.

    REFERENCE is a corpus, a feature archive or labels. HYPOTHESES is what decode wrote or printed. Two
    files of plain lines without ids are paired line by line. For
    N-best lists or a folder of lattices, score also gives the oracle error.
    Given a SECOND system's hypotheses, score tests whether the two differ. For the output of spot, it
    counts misses and false alarms instead, and shows how they trade off (the DET curve).

    With --boundaries, both sides are labels with times, as files or folders in any format, and score gives
    the error of the starts and ends of the words and phones that they name alike.

    \b
    Example:
      hmmkit score test.tsv hyp.labels --by speaker --confusions
      hmmkit score test.tsv old.labels new.labels
      hmmkit score test.tsv spotted.labels --by keyword
      hmmkit score reference/ aligned/ --boundaries
    """
    import json

    from hmmkit.evaluation import score_summary
    from hmmkit.evaluation.scoring import load_test, score_test

    row, by, confusions, words = (given[name] for name in ("row", "by", "confusions", "words"))
    if row and (second or as_json or by or confusions):
        raise click.UsageError("--row takes one file of hypotheses, and no --json, --by or --confusions")
    files = {name: given[name] for name in ("where", "labels", "ignore", "encoding", "language")}
    systems = [hypotheses, second] if second else [hypotheses]
    if given["boundaries"]:
        training.refuse_options(_NOT_FOR_BOUNDARIES, "with --boundaries")
        return _score_boundaries(reference, systems, as_json, given)
    training.refuse_options(("phone_map",), "without --boundaries")
    test = load_test(reference, systems, detection=given["detection"] or bool(words), **files)
    if test.detection:
        from hmmkit.evaluation import detection_summary
        from hmmkit.evaluation.detection import score_detections

        training.refuse_options(("level", "confusions", "ignore", "normalise"), "when scoring detection")
        found = score_detections(test, words)
        if row:
            return click.echo(detection_summary.detection_row(found, *row))
        summary = detection_summary.summarise_detection(found, by=by)
        text = detection_summary.detection_text(summary)
    else:
        if given["level"] == "phone":
            training.refuse_options(("normalise",), "when scoring phones")
        how = {name: given[name] for name in ("level", "ignore", "ignore_case", "normalise")}
        scores = score_test(test, **how)
        if row:
            return click.echo(score_summary.result_row(scores[0], *row))
        summary = score_summary.summarise(scores, by=by, confusions=confusions, seed=given["seed"])
        text = score_summary.summary_text(summary, level=given["level"])
    click.echo(json.dumps(summary, indent=2, ensure_ascii=False) if as_json else text)


def _score_boundaries(reference: Path, systems: list[Path], as_json: bool, given: dict[str, Any]) -> None:
    import json

    from hmmkit.evaluation.boundaries import score_boundaries
    from hmmkit.evaluation.boundary_summary import boundary_row, boundary_text, summarise_boundaries
    from hmmkit.evaluation.load_alignments import load_alignments
    from hmmkit.formats.phone_map import load_phone_map

    phone_map = given["phone_map"] and load_phone_map(given["phone_map"], given["encoding"])
    test = load_alignments(
        reference, systems, **{name: given[name] for name in ("where", "labels", "encoding", "language")}
    )
    scores = score_boundaries(
        test.utterances, test.truth, test.systems, phone_map=phone_map, ignore=given["ignore"]
    )
    if given["row"]:
        return click.echo(boundary_row(scores[0], given["level"], *given["row"]))
    summary = summarise_boundaries(scores, by=given["by"], seed=given["seed"])
    click.echo(json.dumps(summary, indent=2, ensure_ascii=False) if as_json else boundary_text(summary))
