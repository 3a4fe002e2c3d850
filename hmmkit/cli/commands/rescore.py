import logging
from typing import Any

import click

from hmmkit.cli import options, outputs, recognition, training
from hmmkit.errors import InputError

log = logging.getLogger(__name__)


@click.command("rescore")
@click.argument("lattices", nargs=-1, required=True, type=options.PATH, metavar="FOLDER|LATTICE...")
@click.option("--lm", type=options.PATH, help="An ARPA n-gram.  [default: the lattices' probabilities]")
@click.option("--lm-weight", type=options.Number(min=0), help="The language model weight.  [default: theirs]")
@click.option(
    "--insertion-penalty", type=options.Number(), help="The word insertion penalty.  [default: theirs]"
)
@click.option(
    "--tune",
    type=options.PATH,
    metavar="REFERENCE",
    help="Find the weight and penalty with the fewest errors on this development corpus, and use them.",
)
@outputs.optional(outputs.labels)
@options.language
@options.encoding
def command(**given: Any) -> None:
    """Find the best words in lattices, with another n-gram, weight or penalty.

    The lattices are in HTK's SLF, from decode --lattices or from HTK. Each word's confidence in the labels is
    its posterior probability. Without -o, prints id<TAB>words. score gives the oracle error.

    \b
    Example:
      hmmkit decode phones.hmm test.feats --lm bigram.arpa --lattices lattices -o first.labels
      hmmkit rescore lattices --lm trigram.arpa --lm-weight 16 -o second.labels
      hmmkit score test.tsv lattices
    """
    from hmmkit.data.labels import Labels
    from hmmkit.evaluation.lattices import best_weights, references_for
    from hmmkit.formats.load_labels import load_labels
    from hmmkit.formats.load_language import load_language
    from hmmkit.formats.load_lattices import load_lattices
    from hmmkit.language.ngram import NGram
    from hmmkit.recognition.rescore import rescored

    encoding, weights = given["encoding"], {name: given[name] for name in ("lm_weight", "insertion_penalty")}
    if given["tune"]:
        training.refuse_options(weights, "with --tune, which chooses it")
    ngram = load_language(given["lm"], encoding) if given["lm"] else None
    if not isinstance(ngram, NGram | None):
        raise InputError(f"{given['lm']}: is no ARPA n-gram, which rescoring needs; make one with hmmkit lm")
    lattices = rescored(load_lattices(given["lattices"], encoding), ngram=ngram, **weights)
    if given["tune"]:
        truth, kept = load_labels(given["tune"], encoding), list(lattices)
        references = references_for((each.utterance for each in kept), truth)
        weight, penalty = best_weights(kept, references, language=given["language"])
        log.info(f"fewest errors with --lm-weight {weight:g} --insertion-penalty {penalty:g}")
        lattices = rescored(kept, lm_weight=weight, insertion_penalty=penalty)
    recognition.give_labels(Labels(tuple(lattice.transcript() for lattice in lattices)), given["output"])
