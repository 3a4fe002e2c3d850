"""What the commands that recognise speech share: their options, reading the task, and giving results."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hmmkit.cli import options
from hmmkit.cli.training import refuse_options, together
from hmmkit.errors import Problems, UsageError, refuse

if TYPE_CHECKING:
    from hmmkit.data.labels import Labels, Transcript
    from hmmkit.data.utterance import Utterance
    from hmmkit.language.lexicon import Lexicon
    from hmmkit.model.model import Model
    from hmmkit.search.task import Language

task = together(
    options.lexicon,
    click.option("--loop", is_flag=True, help="Recognise any number of words, in any order."),
    click.option("--grammar", type=options.PATH, help="JSGF, HTK's EBNF or SLF, or a word-pair grammar."),
    click.option("--lm", type=options.PATH, help="An ARPA n-gram or a class bigram."),
    click.option(
        "--lm-weight",
        type=options.Number(min=0),
        help="The language model weight.  [default: set from the model; 13 for 39 dimensions]",
    ),
    click.option(
        "--insertion-penalty",
        type=options.Number(),
        help="The word insertion penalty, in log likelihood.  [default: 0, or with --lm the model's]",
    ),
)


threshold = click.option(
    "--threshold",
    type=options.Number(0, 1),
    help="The least confidence to accept.  [default: the model's, which is 0.5 if train calibrated it]",
)
rate = click.option(
    "--rate", type=click.IntRange(1000, 768_000), help="A raw stream's sample rate.  [default: the model's]"
)


def levels(default: Sequence[str]) -> Any:
    return click.option(
        "--level",
        "levels",
        multiple=True,
        type=click.Choice(["word", "phone", "state"]),
        help=f"The level to give times for. Repeatable.  [default: {', '.join(default)}]",
    )


def read_task(
    given: dict[str, Any], model: "Model | None" = None
) -> tuple["Language | None", "Lexicon | None"]:
    """The grammar or language model, and the lexicon. The faults of both are refused at once."""
    from hmmkit.data.text import split_words
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.language.network import one_phrase_of
    from hmmkit.supervision.vocabulary import fitted_lexicon, unmodelled_phones

    if sum(bool(given[name]) for name in ("loop", "grammar", "lm")) > 1:
        raise UsageError("give only one of --loop, --grammar and --lm")
    language: Language | None = None
    lexicon = None
    if phrases := [words for phrase in given.get("words", ()) if (words := split_words(phrase))]:
        refuse_options(["grammar", "lm"], "with --words")
        language = one_phrase_of(phrases, loop=given["loop"])
    problems = Problems()
    with problems:
        if path := given["grammar"] or given["lm"]:
            from hmmkit.formats.load_language import load_language

            language = load_language(path, given["encoding"])
    with problems:
        if given["lexicon"] is not None:
            lexicon = load_lexicon(given["lexicon"], encoding=given["encoding"])
            if problems.found and model:  # the decoder, which would find these, is not going to be built
                fitted = fitted_lexicon(model, lexicon)
                refuse(unmodelled_phones(model, fitted, fitted.entries))
    problems.refuse()
    return language, lexicon


def check_source(given: dict[str, Any], not_for_streams: Sequence[str]) -> None:
    """The audio must come from files or from --stream, and the options must suit that."""
    if not given["stream"]:
        if not given["features"]:
            raise UsageError("give features, a corpus table or audio files, or --stream")
        if given["rate"]:
            raise UsageError("--rate is for --stream: a file states its own rate")
    elif given["features"]:
        raise UsageError("--stream reads standard input, so it takes no files")
    else:
        refuse_options(not_for_streams, "with --stream")


def give_labels(
    labels: "Labels", output: Path | None, utterances: Sequence["Utterance"] = (), *, ranked: bool = False
) -> None:
    """Write the labels to `output`, or else print a line for each transcript."""
    if output is not None:
        from hmmkit.formats.load_labels import save_labels

        save_labels(output, labels, utterances)
    else:
        for transcript in labels.transcripts:
            click.echo(transcript_line(transcript, ranked=ranked))


def transcript_line(transcript: "Transcript", *, ranked: bool = False) -> str:
    """`id<TAB>words`, and for an N-best list the rank and score too."""
    from hmmkit.data.result_lines import printed_line

    extra = f"\t{transcript.rank}\t{transcript.score:.3f}" if ranked and transcript.score is not None else ""
    return printed_line(transcript.utterance, " ".join(transcript.words)) + extra
