"""The options of corrective training."""

from typing import TYPE_CHECKING, Any

import click

from hmmkit.cli import options, recognition
from hmmkit.cli.training import settings_from, together

if TYPE_CHECKING:
    from hmmkit.training.discriminative.settings import Correction

_POSITIVE = options.Number(min=0, min_open=True)

# What shapes one pass and its update. A command adds --method, --segmental and --beam, which others share.
correction = together(
    click.option(
        "--rivals",
        type=click.Choice(["words", "phones"]),
        help="What competes: whole words and sentences, or single phone segments.  "
        "[default: phones if -l gives their times, else words]",
    ),
    click.option("--beta", type=_POSITIVE, help="The learning rate: the weight of an error.  [default: 1]"),
    click.option(
        "--delta",
        type=options.Number(min=0),
        help="ct, sct: a near miss is within this fraction of the token's log likelihood.  [default: 0.02]",
    ),
    click.option(
        "--counts",
        type=click.Choice(["speech", "model"]),
        help="ct, sct: start from the counts of this speech, or from the model's probabilities, which keeps "
        "its smoothing or adaptation.  [default: speech]",
    ),
    click.option(
        "--tau",
        type=_POSITIVE,
        help="map: the prior's weight, in frames; mmi: that of I-smoothing.  [default: 200]",
    ),
    click.option(
        "--margin",
        type=options.Number(min=0),
        help="map: a correct sentence is still trained on if it wins by less log likelihood.  "
        "[default: set from the model; 26 for 39 dimensions]",
    ),
    click.option("--ict", is_flag=True, help="map: recognise with a narrow beam, to find more errors."),
    click.option(
        "--nbest",
        type=click.IntRange(1, 1000),
        help="Competing hypotheses for each token.  [default: all of up to 30 words, else 5; map: 1]",
    ),
    recognition.task,
)


def read_correction(given: dict[str, Any]) -> "Correction":
    """The settings among these options, with their grammar and lexicon read."""
    from hmmkit.training.discriminative.settings import Correction

    language, lexicon = recognition.read_task(given)
    return settings_from(Correction, given | {"language": language, "lexicon": lexicon})
