from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs
from hmmkit.formats.output_check import Output


def _planned(option: str, path: Path, given: dict[str, Any]) -> Output:
    from hmmkit.formats.conversion import target_form

    lossless = not any(given[name] for name in ("where", "levels", "labels", "short_ids"))
    return Output(option, path, target_form(path, given["to"]).name, lossless, chosen=True)


@click.command("convert")
@click.argument("inputs", nargs=-1, required=True, type=options.PATH)
@outputs.required(_planned, "The file or folder to write.")
@click.option("--to", metavar="FORMAT", help="The output's format.  [default: by its extension]")
@click.option("--tied-list", type=options.PATH, help="An MMF's list of models, tied ones among them.")
@options.lexicon
@click.option(
    "-c",
    "--config",
    metavar="NAME|FILE",
    help="An MMF's HCopy configuration, so that it takes audio; or the one whose deltas HTK's files lack.",
)
@click.option(
    "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Change a setting, as in rate=8000."
)
@click.option(
    "--across-words", is_flag=True, help="An MMF's context crosses words.  [default: if sil is a context]"
)
@click.option("--codebook", type=options.PATH, help="A discrete MMF's VQ table.  [default: VQTABLE in -c]")
@click.option(
    "--boundary",
    metavar="WORD|HMM|none",
    help="What an MMF's transcripts get at both ends, as HVite's -b.  [default: sil, or the word sp]",
)
@click.option(
    "--pause", metavar="WORD|HMM|none", help="What they may get between words.  [default: a tee model sp]"
)
@click.option("--binary", is_flag=True, help="Write a binary MMF.")
@click.option(
    "--frame-shift",
    type=options.Number(1e-7, 1e6),
    help="Seconds between frames, for MMFs and NumPy's files, which do not say.  [default: 0.01]",
)
@click.option("--compress", is_flag=True, help="Write HTK's features compressed, with a checksum.")
@click.option(
    "--splice",
    type=click.IntRange(0, 50),
    default=0,
    help="Write HTK's features with so many frames on each side, for an exported model that splices them.",
)
@options.labels
@click.option("--corpus", type=options.PATH, help="The table that places labels in their recordings.")
@click.option(
    "--level",
    "levels",
    multiple=True,
    type=click.Choice(["word", "phone", "state"]),
    help="The labels to keep. Repeatable.  [default: all that the format holds]",
)
@click.option("--short-ids", is_flag=True, help="Drop the folders from ids.")
@options.where
@options.encoding
def command(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """Convert from and to other tools' files.

    An input's format is told by its header or its extension, and the output's by its extension or --to:

    \b
      models      hmm, mmf
      features    feats, npz; htk, npy (one file, or a folder)
      corpora     table (.tsv, .csv), scp, sphinx (.fileids), kaldi (a folder)
      labels      labels, mlf, trn, ctm, json, text (id<TAB>words);
                  lab, textgrid, srt, vtt, audacity (.txt) (one file, or a folder)
      lexicons    lexicon (.lex, .dic), dict (HTK's)
      grammars    slf, arpa
      front ends  toml, hcopy (.cfg)

    \b
    Example:
      hmmkit convert tied.mmf --tied-list tiedlist --lexicon dict -c hcopy.cfg -o tied.hmm
      hmmkit convert words.hmm -o words.mmf
      hmmkit convert train.scp -l words.mlf -o train.feats
      hmmkit convert train.feats --to npy -o arrays
      hmmkit convert hyp.labels -o hyp.trn
    """
    from hmmkit.formats.conversion import Conversion, convert

    convert(inputs, output, Conversion(**given))
