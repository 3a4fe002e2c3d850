import logging
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hmmkit.cli import options, outputs, training

if TYPE_CHECKING:
    from hmmkit.model.model import Model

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
    log.info(_next_steps(model, given["output"], given["purpose"]))


def _next_steps(model: "Model", path: Path, purpose: str) -> str:
    """A few commands that suit the model."""
    name, steps = shlex.quote(str(path)), dict[str, str]()
    align = {f"align {name} new.wav new.txt -o new.TextGrid": "time a transcript's words"}
    test = {"score test.tsv hyp.labels": "and count the errors"}
    if purpose == "alignment":
        steps = align
    elif model.bigram and model.bigram.has_sentences and not model.bigram.closed:
        steps = {
            f"decode {name} test.tsv -o hyp.labels": "recognise sentences like the training ones",
            **test,
            "lm text.txt -o bigram.arpa": "for others, learn a language model from text",
            f"decode {name} test.tsv --lm bigram.arpa": "and decode with that",
            **align,
        }
    else:
        if model.detector is None or len(model.detector.phrases) != 1:  # one keyword leaves nothing to choose
            steps = {f"decode {name} test.tsv -o hyp.labels": "recognise new recordings", **test}
        if model.front_end.reads_audio:
            steps[f"spot {name} new.wav"] = "find its words in running speech"
    width = max(map(len, steps))
    lines = (f"  hmmkit {command:{width}}  # {comment}" for command, comment in steps.items())
    return "\n".join([f"Wrote {path}. Next, with your own files:", *lines])
