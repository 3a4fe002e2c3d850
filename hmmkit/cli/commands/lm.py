import logging
from functools import partial
from pathlib import Path
from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.formats.output_check import Output

log = logging.getLogger(__name__)

_KINDS_OF_OPTION = {
    "kind": ("ngram", "word-pair", "class-bigram"),
    "lexicon": ("ngram", "word-pair", "class-bigram"),
    "order": ("ngram",),
    "smoothing": ("ngram", "class-bigram"),
    "classes": ("class-bigram",),
}


def _chosen_kind(kind: str | None) -> str:
    return kind or ("class-bigram" if training.typed_options(["classes"]) else "ngram")


def _planned(option: str, path: Path, given: dict[str, Any]) -> Output:
    is_ngram = _chosen_kind(given["kind"]) == "ngram"
    return Output(option, path, "lines" if given["model"] else "arpa" if is_ngram else "bigram")


@click.command("lm")
@click.argument("texts", metavar="TEXT...", nargs=-1, required=True, type=options.PATH)
@click.option(
    "--kind",
    type=click.Choice(_KINDS_OF_OPTION["kind"]),
    help="What to estimate.  [default: ngram, or class-bigram with --classes]",
)
@click.option("--order", type=click.IntRange(1, 9), default=2, show_default=True, help="The n of the n-gram.")
@click.option(
    "--smoothing",
    type=click.Choice(["kneser-ney", "witten-bell"]),
    default="kneser-ney",
    show_default=True,
    help="How unseen word pairs get a probability.",
)
@click.option(
    "--classes",
    metavar="FILE|N",
    default="50",
    show_default=True,
    help="A file of lines 'CLASS WORD...', or how many classes to find.",
)
@click.option("--lexicon", type=options.PATH, help="Add this lexicon's words to the vocabulary.")
@click.option("--test", type=options.PATH, multiple=True, help="Report the perplexity of this text too.")
@click.option("--model", type=options.PATH, help="Estimate nothing: print this model's perplexity on TEXT.")
@options.language
@options.where
@options.encoding
@outputs.optional(_planned)
def command(texts: tuple[Path, ...], model: Path | None, output: Path | None, **given: Any) -> None:
    """Estimate a language model from text, and report its perplexity.

    TEXT is plain sentences, one a line, or a corpus table, a feature archive or labels. --where selects from
    TEXT, not from --test. An n-gram is written in ARPA format. `decode --lm` reads every kind.

    \b
    Example:
      hmmkit lm train.tsv --order 3 --test test.tsv -o trigram.arpa
      hmmkit lm train.tsv --kind class-bigram --classes 20 -o words.classlm
      hmmkit lm test.tsv --model trigram.arpa
    """
    from hmmkit.formats.load_language import format_language_model, read_language_model
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.formats.load_sentences import load_sentences
    from hmmkit.language.building import Estimation, build_language_model, spoken_sentences
    from hmmkit.language.perplexity import perplexity
    from hmmkit.language.word_classes import read_word_classes

    kind, encoding = _chosen_kind(given["kind"]), given["encoding"]
    for name, kinds in _KINDS_OF_OPTION.items():
        if training.typed_options([name]) and (model or kind not in kinds):
            raise click.UsageError(f"--{name} does not go with {'--model' if model else '--kind ' + kind}")
    lexicon = load_lexicon(given["lexicon"], encoding=encoding) if given["lexicon"] else None
    language = given["language"] or (lexicon.language if lexicon else None)
    sentences = load_sentences(texts, where=given["where"], encoding=encoding)
    measured = [(", ".join(map(str, texts)), sentences)]
    measured += [(str(path), load_sentences([path], encoding=encoding)) for path in given["test"]]

    def perplexities(of: Any) -> list[str]:
        read = partial(
            spoken_sentences, vocabulary=of.words, complete=True, language=language, announces=bool(model)
        )
        return [f"{name}: {perplexity(of, read(text))}" for name, text in measured]

    if model:
        result = "".join(f"{line}\n" for line in perplexities(read_language_model(model, encoding)))
    else:
        classes = given["classes"]
        classes = int(classes[:20]) if classes.isdecimal() else read_word_classes(classes, encoding)
        settings = Estimation(kind=kind, order=given["order"], smoothing=given["smoothing"], classes=classes)
        built = build_language_model(sentences, settings, lexicon=lexicon, language=language)
        result = format_language_model(built)
        log.info("%s with a vocabulary of %d words", kind, len(built.words))
        for line in perplexities(built):
            log.info("%s", line)
    outputs.emit(output, result)
