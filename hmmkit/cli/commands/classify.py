from typing import Any

import click

from hmmkit.cli import options, outputs, training


@click.command("classify")
@training.model_argument
@training.features_argument
@click.option(
    "--scores",
    type=click.Choice(["viterbi", "forward"]),
    help="Rank phones by their best path, or by all their paths.  [default: viterbi]",
)
@outputs.optional(outputs.labels)
@options.shard
@training.corpus
def command(**given: Any) -> None:
    """Phone classification: recognise each labelled phone segment.

    The segments are the timed phones of -l, or else those of a forced alignment. Silence is left out. Without
    -o, prints id<TAB>phones, a line an utterance.

    \b
    Example:
      hmmkit classify phones.hmm test.feats -l phones.labels -o hyp.labels
      hmmkit score test.feats hyp.labels -l phones.labels --level phone --confusions
    """
    from hmmkit.data.result_lines import printed_line
    from hmmkit.formats.load_labels import save_labels
    from hmmkit.recognition.classify import classify

    model = training.read_model(given)
    features, segments, resources = training.read_inputs(given, model, transcripts_beside=False)
    labels = classify(
        model, features, labels=segments, summing=given["scores"] == "forward", resources=resources
    )
    if given["output"] is not None:
        return save_labels(given["output"], labels, features.utterances)
    for transcript in labels.transcripts:
        click.echo(
            printed_line(transcript.utterance, " ".join(segment.label for segment in transcript.segments))
        )
