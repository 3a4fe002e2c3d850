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
def command(table: Path, output: Path, audio: Path | None, encoding: str | None, **given: Any) -> None:
    """Plot an alignment, or columns of a table (needs the plot extra).

    \b
    Example:
      hmmkit plot talk.TextGrid --audio talk.wav --start 10 -o talk.png
      hmmkit plot results.tsv -x test -y error_rate --series system -o curves.png
    """
    from hmmkit.evaluation.plot import plot_alignment, plot_table, save_figure

    if audio is not None:
        refuse_options(["x", "y", "series", "log_x"], "with --audio")
        figure = plot_alignment(table, audio, given["start"], given["end"], encoding)
    else:
        refuse_options(["start", "end"], "without --audio")
        if not (given["x"] and given["y"]):
            raise UsageError("give -x and -y to plot a table, or --audio to plot an alignment")
        figure = plot_table(
            table, given["x"], given["y"], given["series"], log_x=given["log_x"], encoding=encoding
        )
    save_figure(figure, output, given["title"])
