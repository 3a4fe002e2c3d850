from collections.abc import Iterable
from typing import Any

import click

from hmmkit.cli import options, outputs, recognition, training
from hmmkit.progress import bar_erased


@click.command("spot")
@training.model_argument
@click.argument("features", nargs=-1, type=options.PATH, metavar="AUDIO|TABLE|FEATURES...")
@options.keywords
@options.lexicon
@options.language
@recognition.threshold
@click.option("--stream", is_flag=True, help="Read WAV or raw 16-bit mono audio from standard input.")
@recognition.rate
@outputs.optional(outputs.timed_labels)
@options.where
@options.shard
@options.strict
@options.jobs
@options.encoding
def command(**given: Any) -> None:
    """Find keywords or a wake word anywhere in recordings or in a live stream.

    Without -o, prints id<TAB>start<TAB>end<TAB>word<TAB>confidence, a line a detection, in seconds.
    The keywords are the words or phrases that the model was trained on. With a model of phones, --words may
    name any: --lexicon adds to its words, and the rest are guessed (--strict refuses them).

    \b
    Example:
      hmmkit spot wake.hmm podcast.mp3
      hmmkit spot english podcast.mp3 --words 'climate,carbon tax'
      hmmkit spot phones.hmm calls.tsv --words 'refund,credit card' --lexicon words.dic -o found.labels
      arecord -q -t raw -f S16_LE -r 16000 | hmmkit spot wake.hmm --stream --rate 16000
    """
    from hmmkit.data.detections import detection_line
    from hmmkit.failures import report_skipped
    from hmmkit.formats.load_features import SpeechFiles
    from hmmkit.formats.load_labels import save_labels
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.recognition.decode import refuse_unread
    from hmmkit.recognition.spot import Scan
    from hmmkit.search.keywords import KeywordSearch

    recognition.check_source(given, ("output", "where", "shard"))
    encoding, output = given["encoding"], given["output"]
    model = training.read_model(given)
    lexicon = given["lexicon"] and load_lexicon(given["lexicon"], encoding=encoding)
    task: dict[str, Any] = {"words": given["words"], "lexicon": lexicon, "threshold": given["threshold"]}
    if given["stream"]:
        from hmmkit.cli.stream import print_live
        from hmmkit.recognition.stream import Spotter

        def lines(rate: int | None, chunks: Iterable[Any]) -> Iterable[str]:
            spotter = Spotter(model, rate, **task, strict=given["strict"])
            return (detection_line("stdin", each) for each in spotter.listen(chunks))

        return print_live(lines, given["rate"])
    search = KeywordSearch(model, **task, guess=not given["strict"])
    files = SpeechFiles(given["features"], given["where"], encoding, given["shard"])
    corpus, shard = files.audio_or_features(model)
    scan = Scan(model, corpus, search, given["jobs"])
    if output is None:
        for utterance, found in scan:
            with bar_erased():
                click.echo(detection_line(utterance.id, found))
    labels = output and scan.labels(shard)
    report_skipped(scan.failures, strict=given["strict"])
    if labels:
        save_labels(output, labels, scan.utterances)
    refuse_unread(scan.failures)
