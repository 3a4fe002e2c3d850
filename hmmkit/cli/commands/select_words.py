import logging
from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs

log = logging.getLogger(__name__)


@click.command("select-words")
@click.argument("words", type=options.PATH, required=False)
@click.option("--wordfreq", metavar="LANGUAGE", help="Draw on the wordfreq package's list instead of WORDS.")
@click.option("--language", metavar="CODE", help="Pronounce words as g2p does.")
@click.option("--lexicon", type=options.PATH, help="Pronunciations; with --language, the exceptions.")
@click.option("--cover", type=click.Choice(["phones", "triphones"]), help="Few words that hold all of these.")
@click.option("--balanced", type=options.COUNT, metavar="N", help="N words that use the phones most evenly.")
@click.option("--known", type=options.PATH, help="Training words: choose other words, as --triphones says.")
@click.option(
    "--triphones",
    type=click.Choice(["seen", "unseen"]),
    help="Words whose triphones are all in the --known words, or that each hold a new one.",
)
@click.option("--size", type=options.COUNT, metavar="N", help="Exactly N words, with --cover or --known.")
@click.option("--pool", type=options.COUNT, metavar="N", help="Choose among the first N usable words only.")
@click.option("--min-phones", type=options.COUNT, default=1, metavar="N", help="Pass over shorter words.")
@options.seed
@options.encoding
@outputs.optional("lines")
def command(words: Path | None, output: Path | None, encoding: str | None, **given: Any) -> None:
    """Choose words that cover or balance a language's phones.

    WORDS lists the candidates, the most frequent first; by default they are the lexicon's words. The
    chosen words are printed one on each line.

    \b
    Example:
      hmmkit select-words --wordfreq ko --language ko --balanced 100
      hmmkit select-words words.txt --lexicon words.dic --cover triphones -o train.txt
      hmmkit select-words words.txt --lexicon words.dic --known train.txt --triphones seen --size 50
    """
    wordfreq, language, known, balanced = map(given.get, ("wordfreq", "language", "known", "balanced"))
    for wrong, cure in (
        ([given["cover"], balanced, known].count(None) != 2, "give one of --cover, --balanced and --known"),
        (bool(known) != bool(given["triphones"]), "--known and --triphones go together"),
        (balanced and given["size"], "--balanced is a size already: leave out --size"),
        (not (language or given["lexicon"]), "give --language or --lexicon, to pronounce the words"),
        (words and wordfreq, "give WORDS or --wordfreq, not both"),
        (language and not (words or wordfreq), "give WORDS or --wordfreq"),
    ):
        if wrong:
            raise click.UsageError(cure)

    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.language import selection
    from hmmkit.language.g2p import pronunciations_for
    from hmmkit.language.word_list import frequent_words, read_word_list
    from hmmkit.synthesis.spelling_rules import spelling_rules

    listed = given["lexicon"] and load_lexicon(given["lexicon"], encoding=encoding)
    rules = spelling_rules(language) if language else None
    if words:
        origins = read_word_list(words, encoding)
    else:
        origins = dict.fromkeys(frequent_words(wordfreq) if wordfreq else listed.entries, "")
    pronounced = pronunciations_for(origins, rules=rules, lexicon=listed, skip_missing=not words)
    candidates = selection.candidates(pronounced, pool=given["pool"], min_phones=given["min_phones"])
    if known:
        heard = pronunciations_for(read_word_list(known, encoding), rules=rules, lexicon=listed)
        unseen = given["triphones"] == "unseen"
        chosen = selection.new_words(candidates, heard, unseen=unseen, size=given["size"], seed=given["seed"])
    elif balanced:
        chosen = selection.balanced_words(candidates, balanced)
    else:
        units = selection.phones_of if given["cover"] == "phones" else selection.triphones_of
        chosen = selection.covering_words(candidates, units, size=given["size"])
    log.info("%s", selection.summary(chosen, candidates))
    outputs.emit(output, "".join(f"{word}\n" for word in chosen))
