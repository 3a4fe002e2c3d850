from functools import partial
from typing import Any

import click

from hmmkit.cli import options, outputs, recognition, training
from hmmkit.errors import UsageError

_NOT_FOR_STREAMS = ("output", "where", "shard", "scheduler", "also", "nbest", "adapt", "passes", "lattices")


def _number_or_auto(ctx: click.Context, param: click.Parameter, value: str | None) -> float | str | None:
    if value is None or value.lower() == "auto":
        return value and "auto"
    return options.Number(0, 1).convert(value, param, ctx)


@click.command("decode")
@training.model_argument
@click.argument("features", nargs=-1, type=options.PATH, metavar="FEATURES|TABLE|AUDIO...")
@recognition.task
@click.option(
    "--words",
    multiple=True,
    metavar="PHRASES",
    callback=options.comma_separated,
    help="Recognise one of these words or phrases, as in 'stop,lights on'. Repeatable.",
)
@click.option("--isolated", is_flag=True, help="Recognise exactly one word of the vocabulary.")
@options.language
@click.option("--phones", is_flag=True, help="Recognise phones, in a loop or under --lm.")
@training.beam
@click.option("--max-active", type=options.COUNT, help="The most active tokens at a frame.  [default: 5000]")
@click.option("--nbest", type=click.IntRange(1, 10_000), help="Give an N-best list of distinct word strings.")
@click.option(
    "--scores",
    type=click.Choice(["viterbi", "forward"]),
    help="Rank word strings by their best path, or by all their paths.  [default: viterbi]",
)
@click.option(
    "--lattices",
    type=outputs.OutputPath("lattices"),
    metavar="FOLDER",
    help="Also write each utterance's word lattice, as SLF.",
)
@click.option(
    "--lattice-beam",
    type=options.Number(min=0, min_open=True),
    help="Lattices keep paths this far below the best.  [default: 8 times the language model weight]",
)
@recognition.levels(["word"])
@click.option("--confidence", is_flag=True, help="Give each word in the labels a confidence from 0 to 1.")
@click.option(
    "--reject",
    metavar="auto|NUMBER",
    callback=_number_or_auto,
    help="Reject what is less confident than the model's threshold, or than this number from 0 to 1: "
    "a whole sentence of a grammar, or single words under --loop and an n-gram.",
)
@recognition.threshold
@click.option(
    "--also",
    multiple=True,
    type=options.PATH,
    metavar="MODEL",
    help="Decode with this model too, such as the other sex's, and keep the likelier result. Repeatable.",
)
@click.option(
    "--adapt/--no-adapt",
    default=None,
    help="Decode in two passes, with fMLLR for each speaker between them.  "
    "[default: for a model from train-sat, if the table names speakers]",
)
@click.option("--passes", type=click.IntRange(2, 10), help="Decoding passes when adapting.  [default: 2]")
@click.option("--stream", is_flag=True, help="Read WAV or raw 16-bit mono from standard input; VAD cuts it.")
@recognition.rate
@outputs.optional(outputs.labels)
@options.where
@options.shard
@options.strict
@options.jobs
@options.encoding
@training.scheduler
def command(**given: Any) -> None:
    """Recognise speech in files or in a live stream.

    With no grammar it uses the model's own language: one word or, for a model trained on sentences, a bigram
    of its transcripts. Without -o, prints id<TAB>words, a line an utterance. --lexicon gives the vocabulary;
    under a grammar it adds to the model's words, and the rest are guessed (--strict refuses them). When
    adapting, a shard holds whole speakers.

    \b
    Example:
      hmmkit decode words.hmm one.wav
      hmmkit decode english order.wav --words 'stop,lights on,channel 9'
      hmmkit decode phones.hmm test.feats --lm bigram.arpa -o hyp.labels
      arecord -q -t raw -f S16_LE -r 16000 | hmmkit decode words.hmm --stream --rate 16000 --reject auto
    """
    from hmmkit.formats.load_features import SpeechFiles
    from hmmkit.model.model import may_adapt
    from hmmkit.recognition.decode import decode_with, refuse_unread
    from hmmkit.search.decoder import Decoder, Decoding
    from hmmkit.training.runner import Resources

    # --no-adapt asks for what a stream does anyway.
    recognition.check_source(given, [name for name in _NOT_FOR_STREAMS if given[name]])
    if given["threshold"] is not None:
        if given["reject"] not in (None, "auto"):
            raise UsageError("give the threshold once: to --reject or to --threshold")
        given["reject"] = given["threshold"]
    if given["lattices"] is None:
        training.refuse_options(["lattice_beam"], "without --lattices")
    else:
        training.refuse_options(["also"], "with --lattices")
    output = given["output"]
    models = [training.read_model(given, path) for path in (given["model"], *given["also"])]
    language, lexicon = recognition.read_task(given, models[0])
    settings = training.settings_from(Decoding, given | {"loop": given["loop"] and not language})
    kind = _lattice_decoder(given) if given["lattices"] else Decoder
    decoders = [kind(model, settings, language=language, lexicon=lexicon) for model in models]
    if given["stream"]:
        return _listen(decoders[0], given["rate"])
    whole_speakers = bool(given["shard"]) and may_adapt(models, given["adapt"])
    files = SpeechFiles(given["features"], given["where"], given["encoding"], given["shard"], whole_speakers)
    features = files.features(models[0], jobs=given["jobs"], scheduler=given["scheduler"])
    if given["lattices"]:
        given["lattices"].mkdir(exist_ok=True)
    labels = decode_with(decoders, features, training.settings_from(Resources, given))
    recognition.give_labels(labels, output, features.utterances, ranked=settings.nbest > 1)
    refuse_unread(features.failures)


def _lattice_decoder(given: dict[str, Any]) -> Any:
    from hmmkit.formats.load_lattices import save_lattice
    from hmmkit.search.lattice_decoder import LatticeDecoder

    keep = partial(save_lattice, given["lattices"].absolute())
    return partial(LatticeDecoder, keep=keep, lattice_beam=given["lattice_beam"])


def _listen(decoder: Any, rate: int | None) -> None:
    from hmmkit.cli.stream import print_live
    from hmmkit.recognition.stream import Listener

    print_live(
        lambda rate, chunks: map(recognition.transcript_line, Listener(decoder, rate).listen(chunks)), rate
    )
