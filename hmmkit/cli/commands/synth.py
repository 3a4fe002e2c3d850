import re
from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs


def _snr_range(ctx: click.Context, param: click.Parameter, value: str) -> tuple[float, float]:
    number = r"(-?\d{1,3}(?:\.\d+)?)"
    if not (match := re.fullmatch(rf"{number}(?:\s*[-:,]\s*{number})?", value.strip())):
        raise click.BadParameter(f"'{value}' is neither decibels such as 20 nor a range such as 15:30")
    low, high = sorted([float(match[1]), float(match[2] or match[1])])
    if low < -50:
        raise click.BadParameter("the least is -50")
    return low, high


@click.command("synth", context_settings={"show_default": True})
@click.argument("words", type=options.PATH)
@click.option("--language", required=True, help="An eSpeak NG language, such as es, ko or en-us.")
@outputs.required("synth", "The folder for corpus.tsv and audio.")
@click.option("--speakers", type=options.COUNT, default=10, help="Men and women in turn.")
@click.option("--repetitions", type=options.COUNT, default=1, help="Of each line by each speaker.")
@click.option("--rate", type=click.IntRange(4000, 96000), default=16000, help="Samples a second.")
@click.option(
    "--snr", default="20:35", metavar="LOW:HIGH", callback=_snr_range, help="Speech over noise, in dB."
)
@click.option(
    "--variation",
    type=options.Number(0, 5),
    default=1.0,
    help="Scales the spread of pitch, tempo, vocal tract, channel, reverberation and level.",
)
@click.option("--folds", type=options.COUNT, default=5, help="Groups of speakers for cross-validation.")
@click.option(
    "--words-per-speaker", type=options.COUNT, help="Divide the lines among speakers, this many each."
)
@click.option("--first-speaker", type=options.COUNT, default=1, help="Start here, to get other speakers.")
@options.seed
@options.jobs
@options.encoding
def command(words: Path, output: Path, jobs: int | None, encoding: str | None, **chosen: Any) -> None:
    """Synthesise a corpus from a word list, by eSpeak NG.

    Each line of WORDS is the text of an utterance. Needs the 'synth' extra.

    \b
    Example:
      hmmkit synth words.txt --language es --speakers 40 --repetitions 3 -o robot
    """
    from hmmkit.formats.output_folders import write_folder
    from hmmkit.synthesis.corpus import Synthesis, synthetic_corpus

    settings = Synthesis(**chosen)
    output.parent.mkdir(parents=True, exist_ok=True)
    write_folder(output, synthetic_corpus(words, output, settings, jobs=jobs, encoding=encoding))
