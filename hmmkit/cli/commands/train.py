import logging
from typing import Any

import click

from hmmkit.cli import options, outputs, training
from hmmkit.cli.next_steps import next_steps

log = logging.getLogger(__name__)


@click.command("train")
@click.argument("features", nargs=-1, required=True, type=options.PATH, metavar="TABLE|FOLDER...")
@options.lexicon
@options.encoder
@click.option(
    "--for",
    "purpose",
    type=click.Choice(["recognition", "alignment"]),
    default="recognition",
    show_default=True,
    help="What to make best: the word error rate, or the times of words and phones.",
)
@outputs.model
@options.seed
@training.sharded_passes
def command(**given: Any) -> None:
    """Train a recogniser from recordings and their text, with no settings to choose.

    Each word gets its own HMM or, with --lexicon, is built of phones. It logs its choices, and estimates the
    word error rate (WER) by cross-validation. With a speaker column, that is the WER on new speakers.

    For voices that are not in the recordings, or for noise, --encoder makes several times fewer errors.

    With --checkpoint, a run that is stopped or killed resumes where it was. Give it with --scheduler too: the
    workers then read the features from the checkpoint's folder.

    \b
    Example:
      hmmkit train train.tsv -o words.hmm
      hmmkit train train.tsv --encoder whisper-base -o words.hmm
      hmmkit train sentences.tsv --lexicon words.dic -o phones.hmm
      hmmkit train all.tsv --lexicon words.dic --for alignment -o own.hmm
      hmmkit train large.tsv --lexicon words.dic --checkpoint run.ckpt -o phones.hmm
    """
    from hmmkit.automatic.speech import Corpus
    from hmmkit.automatic.train import train
    from hmmkit.formats.load_features import SpeechFiles, is_archive, open_archives
    from hmmkit.formats.load_model import load_lexicon
    from hmmkit.formats.load_references import load_references
    from hmmkit.formats.load_transcripts import with_transcripts_beside
    from hmmkit.training.runner import Resources

    encoding, problems = given["encoding"], outputs.problems()
    with problems:
        lexicon = given["lexicon"] and load_lexicon(given["lexicon"], encoding=encoding)
    with problems:
        labels = given["labels"] and load_references(given["labels"], given["features"], encoding)
    with problems:
        sources = (
            given["features"] if given["labels"] else with_transcripts_beside(given["features"], encoding)
        )
        if given["shard_of_pass"] and all(map(is_archive, sources)):  # the job verifies its own shard
            corpus: Corpus = open_archives(sources, given["where"])
        else:
            corpus, _ = SpeechFiles(sources, given["where"], encoding).audio_or_features()
    problems.refuse()
    resources = training.settings_from(Resources, given)
    choices = {name: given[name] for name in ("encoder", "purpose", "language", "seed")}
    model = train(corpus, lexicon=lexicon, labels=labels, resources=resources, **choices)
    model.save(given["output"])
    log.info(next_steps(model, given["output"], given["purpose"]))
