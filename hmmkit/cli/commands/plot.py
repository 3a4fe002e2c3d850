from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options


@click.command("plot")
@click.argument("table", type=options.PATH)
@click.option("-x", required=True, metavar="COLUMN", help="The horizontal axis.")
@click.option("-y", required=True, metavar="COLUMN", help="The vertical axis.")
@click.option("--series", metavar="COLUMN", help="Draw a line for each value of this column.")
@click.option("--title", default="", help="Shown above the plot.")
@click.option("--log-x", is_flag=True, help="Use a logarithmic horizontal axis.")
@options.output
@options.encoding
def command(table: Path, output: Path, **settings: Any) -> None:
    """Plot columns of a tab-separated table (needs the plot extra).

    \b
    Example:
      hmmkit plot results.tsv -x test -y error_rate --series system -o curves.png
    """
    from hmmkit.evaluation.plot import plot_table

    plot_table(table, output, **settings)
