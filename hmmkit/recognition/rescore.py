"""Recognising again from lattices, with another n-gram, weight or penalty."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

from hmmkit.data.text import match_case
from hmmkit.errors import InputError, listed
from hmmkit.language.ngram import UNKNOWN, NGram
from hmmkit.search._language import Automaton
from hmmkit.search._lattice import NO_WORD, UNKNOWN_WORD
from hmmkit.search.lattice import Lattice

log = logging.getLogger(__name__)


def rescored(
    lattices: Iterable[Lattice],
    *,
    ngram: NGram | None = None,
    lm_weight: float | None = None,
    insertion_penalty: float | None = None,
) -> Iterator[Lattice]:
    """The lattices with these in place of their own. None keeps what a lattice has."""
    for lattice in lattices if ngram is None else _under_ngram(lattices, ngram):
        yield replace(
            lattice,
            lm_weight=lattice.lm_weight if lm_weight is None else lm_weight,
            insertion_penalty=lattice.insertion_penalty if insertion_penalty is None else insertion_penalty,
        )


def _under_ngram(lattices: Iterable[Lattice], ngram: NGram) -> Iterator[Lattice]:
    """A word that the n-gram lacks counts as <unk> or, if there is none, loses its links."""
    vocabulary = [*ngram.words, *([UNKNOWN] if (UNKNOWN,) in ngram.log_probabilities else [])]
    automaton = Automaton(ngram.automaton(vocabulary), len(vocabulary))
    numbers = {word: number for number, word in enumerate(vocabulary)}
    unknown, met, missing, emptied = numbers.get(UNKNOWN, UNKNOWN_WORD), set[str](), set[str](), []
    for lattice in lattices:
        if new := {name for name, _ in lattice.words if name not in numbers} - missing:
            numbers |= {name: numbers[own] for name, own in match_case(new, vocabulary).items()}
        spoken = {name for name, printed in lattice.words if printed}
        met |= spoken
        missing.update(name for name in spoken if name not in numbers)
        own = [numbers.get(name, unknown if printed else NO_WORD) for name, printed in lattice.words]
        changed = lattice.under(automaton, lattice.of_links(own)).pruned()
        if len(lattice.word) and not len(changed.word):
            emptied.append(lattice.utterance)
        yield changed
    if missing and missing == met:
        raise InputError(f"the language model has none of the lattices' words ({listed(sorted(missing), 5)})")
    if missing:
        fate = "left out" if unknown == UNKNOWN_WORD else f"took as {UNKNOWN}"
        log.warning(f"{fate} the lattices' words that the language model lacks: {listed(sorted(missing))}")
    if emptied:
        log.warning(f"no path is left, so the result is empty, for {listed(emptied)}")
