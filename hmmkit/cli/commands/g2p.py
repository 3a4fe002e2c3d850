from pathlib import Path

import click

from hmmkit.cli import options


@click.command("g2p")
@click.argument("words", type=options.PATH)
@click.option(
    "--language",
    type=click.Choice(["ko", "es", "es-419"]),
    required=True,
    help="Korean, Castilian Spanish or American Spanish.",
)
@click.option("--exceptions", type=options.PATH, help="A lexicon of words with their phones, or respelt.")
@options.encoding
@options.optional_output
def command(
    words: Path, language: str, exceptions: Path | None, encoding: str | None, output: Path | None
) -> None:
    """Grapheme to phoneme (G2P): write a lexicon for a word list.

    \b
    Example:
      hmmkit g2p words.txt --language ko -o words.dic
    """
    from hmmkit.formats.lexicon_text import format_lexicon, read_lexicon
    from hmmkit.language.g2p import pronounce_words
    from hmmkit.language.word_list import read_word_list

    emit = options.text_output(output)
    listed = read_lexicon(exceptions, encoding) if exceptions else None
    text = format_lexicon(pronounce_words(read_word_list(words, encoding), language, exceptions=listed))
    emit(text)
