"""A corpus with known words, made ready for any number of passes with a model's changing parameters."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

from hmmkit.data.features import Features
from hmmkit.data.shards import in_batches
from hmmkit.failures import Failure
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array, Occupancy
from hmmkit.model.projection import FrameView, Projection
from hmmkit.parallel import ordered_map
from hmmkit.search._search import Search
from hmmkit.search.graph import CompiledGraph, GraphCompiler
from hmmkit.search.paths import Path
from hmmkit.search.pruning import EXACT, Pruning, best_paths, default_beam, retry_with_wider_beam
from hmmkit.supervision.readings import readings_network
from hmmkit.supervision.supervision_set import Supervision, SupervisionSet
from hmmkit.supervision.vocabulary import with_sentence_marks

Result = TypeVar("Result")

_SMALL_GRAPH = 40  # nodes; pruning one of these saves next to nothing
_HTK_SENTENCE = 2000  # nodes; HVite does not prune unless told to, and other people's models may need that
_CACHED_ARCS = 2_000_000  # about 150 MB of graphs; the rest are compiled again at each pass
_CACHED_FRAMES = 1_000_000  # of quantised observations
_TOKENS = 6_000_000  # that one supervision may use, spread over its frames


class Batch(NamedTuple):
    """Utterances whose frames are stacked, and their supervisions with frames counted within that stack."""

    number: int
    utterances: list[int]
    offsets: dict[int, int]  # where each utterance begins
    supervisions: list[Supervision]


def batched(supervisions: Mapping[int, Sequence[Supervision]], features: Features) -> list[Batch]:
    """The batches of the utterances whose supervisions are given, by index."""
    batches: list[Batch] = []
    lengths = features.lengths.tolist()
    for indices in in_batches(list(supervisions), lengths):
        offsets = dict(zip(indices, accumulate((lengths[i] for i in indices), initial=0), strict=False))
        stacked = [
            each._replace(start=offset + each.start, end=offset + each.end)
            for index, offset in offsets.items()
            for each in supervisions[index]
        ]
        batches.append(Batch(len(batches), indices, offsets, stacked))
    return batches


class Alignment(NamedTuple):
    """A batch's frames shared out among senones. A supervision that found no path has an infinite score."""

    observations: Any
    occupancy: Occupancy
    transitions: Array
    scores: list[float]


class Aligner:
    """Holds the supervisions, batches and graphs of a corpus for every model with this one's HMM set.

    `skipped` gives the reason, by id, for each utterance that could not be used or not all of it.
    """

    def __init__(
        self,
        supervisions: SupervisionSet,
        *,
        beam: float | None = None,
        jobs: int | None = None,
        speakers: Mapping[str, Projection] | None = None,
    ) -> None:
        self.features, self.jobs, self.speakers = supervisions.features, jobs, speakers or {}
        self._model, self._beam = supervisions.model, beam
        self._graphs: dict[object, CompiledGraph] = {}
        self._cached_arcs = 0
        self.kept: dict[str, Any] = {}  # what a training method builds once for this corpus
        self._observations: dict[int, tuple[object, Any]] = {}

        self.lexicon, self.skipped = supervisions.lexicon, supervisions.skipped
        self._readings = supervisions.readings
        self.compiler = GraphCompiler(self._model.hmm_set, self.lexicon)
        self.batches = batched(
            {at: own for at, own in enumerate(supervisions.by_utterance) if own}, self.features
        )

    def map_batches(self, work: Callable[[Batch], Result], title: str) -> Iterator[Result]:
        """`work` on each batch, from threads, in order."""
        return ordered_map(work, self.batches, self.jobs, title)

    def frames(self, model: Model, batch: Batch) -> Array:
        """The batch's frames, as the model's outputs see them."""
        return FrameView(self.features, model.projection, self.speakers).stack(batch.utterances)

    def observations(self, model: Model, batch: Batch) -> Any:
        """The same, ready for scoring. Quantised frames are kept while the codebook stays the same."""
        observer = model.outputs.observer
        kept = self._observations.get(batch.number)
        if kept is not None and kept[0] is observer:
            return kept[1]
        observations = model.outputs.observe(self.frames(model, batch))
        if observer is not None and batch.number * batch.supervisions[-1].end < _CACHED_FRAMES:
            self._observations[batch.number] = observer, observations
        return observations

    def graph(self, supervision: Supervision) -> CompiledGraph:
        """The graph of a supervision's words, or of its unit."""
        key = supervision.unit or (supervision.words, supervision.whole)
        graph = self._graphs.get(key)
        if graph is None:
            if supervision.unit is not None:
                graph = self.compiler.single(supervision.unit)
            else:
                network = readings_network([self._readings.get(w, [(w,)]) for w in supervision.words])
                if supervision.whole:
                    network = with_sentence_marks(network, self._model, self.lexicon.entries)
                graph = self.compiler.compile(network)
            if self._cached_arcs < _CACHED_ARCS:
                self._cached_arcs += len(graph.states)
                self._graphs[key] = graph
        return graph

    def count(self, search: Search, supervision: Supervision, *, summing: bool, weight: float = 1.0) -> float:
        """Add forward-backward (`summing`) or Viterbi counts to the search's, and give the score."""
        graph, start, end = self.graph(supervision), supervision.start, supervision.end
        return retry_with_wider_beam(
            self.pruning(graph, supervision, summing),
            lambda pruning: search.count(graph.states, start, end, pruning, summing, weight),
        )

    def align(self, model: Model, batch: Batch, *, summing: bool, scale: float = 1.0) -> Alignment:
        """Forward-backward (`summing`) or Viterbi alignment of a whole batch, at an acoustic scale."""
        observations = self.observations(model, batch)
        search = Search(model.outputs.scorer(observations), model.log_transitions, scale=scale)
        scores = [self.count(search, supervision, summing=summing) for supervision in batch.supervisions]
        occupancy, transitions = search.counts()
        return Alignment(observations, Occupancy(*occupancy), transitions, scores)

    def paths(self, model: Model, batch: Batch) -> list[Path | Failure]:
        """Each supervision's Viterbi path, or why it has none."""
        search = Search(model.outputs.scorer(self.observations(model, batch)), model.log_transitions)
        found: list[Path | Failure] = []
        for each in batch.supervisions:
            graph = self.graph(each)
            paths = best_paths(search, graph, each.start, each.end, self.pruning(graph, each, False))
            found.append(paths if isinstance(paths, Failure) else paths[0])
        return found

    def pruning(self, graph: CompiledGraph, supervision: Supervision, summing: bool) -> Pruning:
        pruning = alignment_pruning(self._model, graph, self._beam)
        if not summing or pruning is EXACT:
            return pruning
        # Forward-backward keeps every token, so a long supervision gets fewer tokens a frame.
        return Pruning(pruning.beam, math.inf, max(200, _TOKENS // (supervision.end - supervision.start)))


def alignment_pruning(model: Model, graph: CompiledGraph, beam: float | None) -> Pruning:
    """How to search a transcript's graph for its best path."""
    exact_nodes = _SMALL_GRAPH if model.occupancy.any() else _HTK_SENTENCE  # an imported model has no counts
    if beam == math.inf or (beam is None and graph.states.node_count <= exact_nodes):
        return EXACT
    return Pruning(beam or default_beam(model.outputs), math.inf, 10_000)
