"""Lattices against their references: the oracle path, and the weight and penalty that err least."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hmmkit.data.label_ids import labels_for
from hmmkit.data.labels import Labels, Segment, Transcript
from hmmkit.data.text import folded, split_words
from hmmkit.errors import InputError
from hmmkit.evaluation.edit_distance import align_words, errors_in
from hmmkit.evaluation.scoring import LATTICES
from hmmkit.evaluation.test_set import Scoring, case_folding
from hmmkit.model.outputs import Array
from hmmkit.search._lattice import NO_WORD, closest_links
from hmmkit.search.lattice import Lattice

_WEIGHTS = 2 ** (np.arange(-6, 7) / 8)  # times the lattices' own weight
_PENALTIES = np.arange(-10, 11) / 4  # times that weight, added to their own penalty


def best_weights(
    lattices: Iterable[Lattice],
    references: Mapping[str, Sequence[str]],
    *,
    least: float = 0.0,
    language: str | None = None,
) -> tuple[float, float]:
    """The language model weight and insertion penalty with the fewest errors on these words, given by id.

    They come from a grid around the first lattice's own. Each point's errors are averaged with those of its
    neighbours, since a lone minimum is mostly chance. Among equals, the nearest to the middle wins.
    The weight is at least `least` times the lattice's own.
    """
    weights = penalties = None
    errors = np.zeros((len(_WEIGHTS), len(_PENALTIES)))
    for lattice in lattices:
        if lattice.utterance in references and len(lattice.word):
            if weights is None or penalties is None:
                unit = lattice.lm_weight or 1.0
                weights, penalties = unit * _WEIGHTS, lattice.insertion_penalty + unit * _PENALTIES
            errors += _error_grid(lattice, references[lattice.utterance], weights, penalties, language)
    if weights is None or penalties is None:
        raise InputError("no lattice has a reference with its id; give the corpus that was decoded")
    smooth = np.lib.stride_tricks.sliding_window_view(np.pad(errors, 1, "edge"), (3, 3)).sum(axis=(2, 3))
    smooth[least > _WEIGHTS] = np.inf
    rows, columns = np.nonzero(smooth == smooth.min())
    nearest = np.hypot(rows - len(weights) // 2, columns - len(penalties) // 2).argmin()
    return round(float(weights[rows[nearest]]), 2), round(float(penalties[columns[nearest]]), 2)


def _error_grid(
    lattice: Lattice, reference: Sequence[str], weights: Array, penalties: Array, language: str | None
) -> Array:
    said, known = [folded(word, language) for word in reference], dict[tuple[str, ...], int]()

    def errors(weight: float, penalty: float) -> int:
        links = replace(lattice, lm_weight=weight, insertion_penalty=penalty).best_links()
        heard = split_words(folded(" ".join(lattice.printed(links)), language))
        if heard not in known:
            known[heard] = errors_in(align_words(said, heard))
        return known[heard]

    return np.array([[errors(weight, penalty) for penalty in penalties] for weight in weights])


def references_for(names: Iterable[str], truth: Labels) -> dict[str, tuple[str, ...]]:
    """The words of each of these ids that meets one of `truth`."""
    names = list(names)
    met = labels_for(truth, names).best()
    return {name: met[name].words for name in names if name in met}


def with_oracles(lattices: Iterable[Lattice], truth: Labels, settings: Scoring) -> Labels:
    """Each lattice's best path and, at rank 2, its path with the fewest errors. Case is ignored in that."""
    fold, known, paths = case_folding([truth], settings.language), truth.best(), []
    for lattice in lattices:
        paths.append(lattice.transcript())
        name = lattice.utterance
        reference = known[name].words if name in known else references_for([name], truth).get(name)
        if reference is None:
            continue
        numbers = dict.fromkeys(["", *map(fold, settings.ignore)], NO_WORD)
        said = np.array([numbers.setdefault(fold(word), len(numbers)) for word in reference], np.int32)
        heard = lattice.of_links([numbers.get(fold(word.printed), len(numbers)) for word in lattice.words])
        _, links = closest_links(*lattice.links, heard, said[said != NO_WORD])
        paths.append(Transcript(name, tuple(Segment("word", w) for w in lattice.printed(links) if w), 2))
    return Labels(tuple(paths), source=LATTICES)
