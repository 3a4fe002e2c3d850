"""The lattices of MMI training: made once for each supervision, with alignments that then stay fixed."""

import tempfile
import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np

from hmmkit.data.text import match_case
from hmmkit.errors import InputError
from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import FrameView, Projection
from hmmkit.search._lattice import NO_WORD, cell_scores
from hmmkit.search._search import Search
from hmmkit.search.aligner import Aligner, Batch
from hmmkit.search.competitors import NOT_COMPETING
from hmmkit.search.lattice_decoder import Generated, LatticeDecoder
from hmmkit.search.paths import Path
from hmmkit.search.pruning import best_paths
from hmmkit.supervision.supervision_set import Supervision
from hmmkit.supervision.vocabulary import SENTENCE_MARKS
from hmmkit.training.discriminative.settings import Correction

_WIDER = 1.5  # than the usual lattice beam: boosting raises paths that were far behind


class AlignedLattice(NamedTuple):
    """A lattice of L links and its reference. They use C cells, each a senone at a frame of their batch.

    Cells are sorted by senone and then by frame, so each of the links' R runs of one senone is a range.
    """

    source: Array  # [L]
    target: Array
    word: Array  # numbered as in `said`; NO_WORD if it prints nothing
    fixed: Array  # the score without the outputs' part
    wrong: Array  # the frames of speech at which its phone is not the reference's
    run_links: Array  # [R]
    run_cells: Array  # [2, R]: the first, and one past the last
    frames: Array  # [C]
    senones: Array
    reference: Array  # the cell of each frame on the reference's alignment
    said: Array  # the reference's words

    @property
    def links(self) -> tuple[int, Array, Array]:
        return int(self.target.max()) + 1, self.source, self.target

    def cell_scores(self, scorer: Any) -> Array:
        order, scores = np.argsort(self.frames), np.empty(len(self.frames))
        scores[order] = cell_scores(scorer, self.frames[order], self.senones[order])
        return scores

    def to_links(self, by_cell: Array) -> Array:
        """Each link's sum of its cells' values."""
        running = np.append(0, np.cumsum(by_cell))[self.run_cells]
        return np.bincount(self.run_links, running[1] - running[0], len(self.source))

    def to_cells(self, by_link: Array) -> Array:
        """Each cell's sum of the values of the links that use it."""
        values, size = by_link[self.run_links], len(self.frames) + 1
        opened, closed = (np.bincount(cells, values, size) for cells in self.run_cells)
        return np.cumsum(opened - closed)[:-1]


class TrainingLattices:
    """The lattices that `model` gives for one corpus, through the `speakers`' projections.

    They wait in a temporary file, so memory does not grow with the corpus. A Dask worker makes its own.
    """

    def __init__(self, model: Model, settings: Correction, speakers: Mapping[str, Projection]) -> None:
        self.model, self.settings, self.speakers = model, settings, speakers
        self.fingerprint = f"{model.fingerprint} {settings.fingerprint} {len(speakers)}"
        self._places: dict[tuple[str, int], int | Failure] = {}  # in the file, by utterance and first frame
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return TrainingLattices, (self.model, self.settings, self.speakers)

    @cached_property
    def decoder(self) -> LatticeDecoder:
        settings = self.settings
        decoding = replace(settings.decoding, isolated=not settings.has_task, beam=settings.beam)
        decoder = LatticeDecoder(self.model, decoding, language=settings.language, lexicon=settings.lexicon)
        decoder.lattices.beam *= _WIDER
        return decoder

    def of(self, aligner: Aligner, batch: Batch) -> list[tuple[Supervision, AlignedLattice | Failure]]:
        """Each supervision of the batch that has words, with its lattice or why it has none."""
        utterances = aligner.features.utterances
        keyed = {
            (utterances[each.utterance].id, each.start - batch.offsets[each.utterance]): each
            for each in batch.supervisions
            if each.words
        }
        try:
            if not keyed.keys() <= self._places.keys():
                self._make(aligner, batch, keyed)
            return [(each, self._read(self._places[key])) for key, each in keyed.items()]
        except OSError as error:
            raise InputError(
                f"the lattices cannot be kept in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
            ) from None

    def _make(self, aligner: Aligner, batch: Batch, keyed: Mapping[tuple[str, int], Supervision]) -> None:
        model, decoder = self.model, self.decoder
        frames = FrameView(aligner.features, model.projection, self.speakers).stack(batch.utterances)
        search = decoder.search(model, frames)
        plain, scorer = (
            Search(model.outputs.scorer(frames), model.log_transitions),
            model.outputs.scorer(frames),
        )
        for key, each in keyed.items():
            found: AlignedLattice | Failure
            said = [word for word in each.words if word not in SENTENCE_MARKS]
            graph = aligner.graph(each)
            paths = best_paths(plain, graph, each.start, each.end, aligner.pruning(graph, each, False))
            if not self._vocabulary.issuperset(said) and match_case(said, self._vocabulary).keys() != set(
                said
            ):
                found = NOT_COMPETING
            elif isinstance(paths, Failure):
                found = paths
            elif isinstance(
                generated := decoder.lattices.generate(key[0], search, each.start, each.end), Failure
            ):
                found = generated
            else:
                found = self._aligned(generated, paths[0], each.start)
                found = found._replace(fixed=found.fixed - found.to_links(found.cell_scores(scorer)))
            self._places[key] = found if isinstance(found, Failure) else self._write(found)

    def _aligned(self, generated: Generated, reference: Path, offset: int) -> AlignedLattice:
        """The lattice, with the whole of each link's score as its `fixed` part."""
        lattice, length = generated.lattice, len(reference.senones)
        assert lattice.origins is not None
        links, units, senones, starts, ends = generated.alignments.runs(lattice.origins).T
        phones, own = self._unit_phones[units], np.empty(length, np.int64)
        for unit, span in reference.units():
            own[span.start : span.end] = self._phones[unit.phone]
        right = np.sort(own * length + np.arange(length))  # so that those of a phone's run are one range
        met = np.searchsorted(right, phones * length + ends) - np.searchsorted(
            right, phones * length + starts
        )
        silence = self._phones.get(self.model.hmm_set.silence or "", -1)
        wrong = np.bincount(links, (ends - starts - met) * (phones != silence), len(lattice.source))

        # A cell's key is senone × length + frame. The reference's frames come last, as runs of one.
        said = reference.senones.astype(np.int64) * length + np.arange(length)
        firsts = np.append(senones.astype(np.int64) * length + starts, said)
        keys = _covered(firsts, firsts + np.append(ends - starts, np.ones(length, int)))
        run_firsts, reference_cells = np.split(np.searchsorted(keys, firsts).astype(np.int32), [len(links)])

        numbers = {"": NO_WORD}
        words = [numbers.setdefault(span.label.casefold(), len(numbers)) for span in reference.words()]
        return AlignedLattice(
            source=lattice.source,
            target=lattice.target,
            word=lattice.of_links([numbers.get(word.printed.casefold(), 0) for word in lattice.words]),
            fixed=lattice.scores,
            wrong=wrong.astype(np.int32),
            run_links=links,
            run_cells=np.stack([run_firsts, run_firsts + ends - starts]),
            frames=(keys % length + offset).astype(np.int32),
            senones=(keys // length).astype(np.int32),
            reference=reference_cells,
            said=np.array(words, np.int32),
        )

    @cached_property
    def _vocabulary(self) -> frozenset[str]:
        return frozenset(self.decoder.task.network.words)

    @cached_property
    def _phones(self) -> dict[str, int]:
        return {phone: number for number, phone in enumerate(sorted(self.model.hmm_set.phones))}

    @cached_property
    def _unit_phones(self) -> Array:
        return np.array(
            [self._phones.get(arc.unit.phone, -1) if arc.unit else -1 for arc in self.decoder.graph.units]
        )

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)
        weakref.finalize(self, file.close)
        return file

    def _write(self, lattice: AlignedLattice) -> int:
        with self._lock:
            place = self._file.seek(0, 2)
            for array in lattice:
                np.save(self._file, array, allow_pickle=False)
        return place

    def _read(self, place: int | Failure) -> AlignedLattice | Failure:
        if isinstance(place, Failure):
            return place
        with self._lock:
            self._file.seek(place)
            return AlignedLattice(*(np.load(self._file) for _ in AlignedLattice._fields))


def _covered(firsts: Array, ends: Array) -> Array:
    """The integers in any of these ranges, in order."""
    order = np.argsort(firsts)
    reach = np.maximum.accumulate(ends[order])
    fresh = np.maximum(firsts[order], np.append(0, reach[:-1]))
    sizes = reach - fresh
    return np.repeat(fresh - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
