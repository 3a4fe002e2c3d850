from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs
from hmmkit.cli.training import refuse_options
from hmmkit.errors import UsageError


@click.command("plot")
@click.argument("table", type=options.PATH, metavar="TABLE|LABELS")
@click.option("-x", metavar="COLUMN", help="The horizontal axis.")
@click.option("-y", metavar="COLUMN", help="The vertical axis.")
@click.option("--series", metavar="COLUMN", help="Draw a line for each value of this column.")
@click.option("--log-x", is_flag=True, help="Use a logarithmic horizontal axis.")
@click.option("--audio", type=options.PATH, help="Draw LABELS over the spectrogram of this recording.")
@click.option("--start", type=options.Number(min=0), default=0.0, help="From this second of the recording.")
@click.option("--end", type=options.Number(min=0), help="To this second.  [default: 5 s after --start]")
@click.option("--title", default="", help="Shown above the plot.")
@outputs.required("picture")
@options.encoding
def command(
    table: Path, output: Path, audio: Path | None, start: float, end: float | None, **given: Any
) -> None:
    """Plot an alignment, or columns of a table (needs the plot extra).

    \b
    Example:
      hmmkit plot talk.TextGrid --audio talk.wav --start 10 -o talk.png
      hmmkit plot results.tsv -x test -y error_rate --series system -o curves.png
    """
    if audio is not None:
        from hmmkit.evaluation.alignment_plot import plot_alignment

        refuse_options(["x", "y", "series", "log_x"], "with --audio")
        common = {name: given[name] for name in ("title", "encoding")}
        return plot_alignment(table, audio, output, start=start, end=end, **common)
    from hmmkit.evaluation.plot import plot_table

    refuse_options(["start", "end"], "without --audio")
    if not (given["x"] and given["y"]):
        raise UsageError("give -x and -y to plot a table, or --audio to plot an alignment")
    plot_table(table, output, **given)
