"""Recognition: the best word strings for some frames, with their times and confidences."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any, TypeVar

from hmmkit.data.features import Features
from hmmkit.data.labels import Segment, Transcript
from hmmkit.data.shards import BATCH_FRAMES, in_batches
from hmmkit.failures import Failure, FailureKind
from hmmkit.language.lexicon import Lexicon
from hmmkit.language.network import sequence
from hmmkit.model.model import Model
from hmmkit.model.outputs import Array
from hmmkit.model.projection import FrameView, Projection
from hmmkit.parallel import ordered_map
from hmmkit.search._language import Automaton, LanguageModel, WordSets
from hmmkit.search._search import Search
from hmmkit.search.confidence import rejection_threshold, sentence_confidence, word_confidences
from hmmkit.search.filler import Filler
from hmmkit.search.graph import CompiledGraph, GraphCompiler
from hmmkit.search.paths import Path
from hmmkit.search.pruning import EXACT, Pruning, best_paths, decoding_beam
from hmmkit.search.task import Decoding, Language, RecognitionTask, recognition_task

Result = TypeVar("Result")
Recognised = tuple[list[list[Transcript]], dict[str, Failure]]

_RESCORED = 20  # word strings whose forward scores are compared
# Small tasks are searched without a beam, so that a grammar's weights or a poor first word lose no command.
_TINY_GRAPH, _SMALL_GRAPH = 400, 10_000  # nodes; the latter for the best path alone
_COMMAND_GRAPH = 20_000  # nodes of a finite set of sentences; the dense kernel stops at about 10,000
_SMALL_NGRAM = 30_000  # nodes times words
_SMALL_VOCABULARY, _LARGE_VOCABULARY = 300, 1000
_ROUGHEST, _ROUGH = 0.5, 0.6  # of the beams


class Decoder:
    """A model and a task compiled to one graph, for any number of utterances and threads.

    `language` is a grammar or an n-gram; by default, the model's own. `lexicon` gives the vocabulary, but
    adds to the model's words under a grammar.
    """

    def __init__(
        self,
        model: Model,
        settings: Decoding | None = None,
        *,
        language: Language | None = None,
        lexicon: Lexicon | None = None,
    ) -> None:
        self.model, self.settings = model, settings or Decoding()
        settings, self._given = self.settings, dict[str, Any](language=language, lexicon=lexicon)
        self._threshold = rejection_threshold(model, settings.reject)
        self.task = task = recognition_task(model, settings, language, lexicon)
        weight, penalty = _usual_weights(model, task, phones=settings.phones)
        self.lm_weight = weight if settings.lm_weight is None else settings.lm_weight
        given = settings.insertion_penalty
        self.insertion_penalty = penalty if given is None else given
        self._compiler = GraphCompiler(model.hmm_set, task.lexicon, across_words=settings.phones)
        self.graph = self.compiled(self.lm_weight)
        self.automaton = self._word_sets = None
        self._per_thread = threading.local()
        if task.ngram is not None:
            self.automaton = Automaton(task.ngram.automaton(task.words), len(task.words))
            self._word_sets = WordSets(self.graph.states, self.graph.units, self.automaton)
        self._large = task.ngram is not None and len(task.words) > _LARGE_VOCABULARY
        self.pruning = self._pruning()

    def compiled(self, lm_weight: float) -> CompiledGraph:
        return self._compiler.compile(
            self.task.network,
            numbers={word: number for number, word in enumerate(self.task.words)},
            weight=lm_weight,
            penalty=self.insertion_penalty,
            share_prefixes=not self._expands(),
            share_suffixes=self.task.ngram is not None,
        )

    def _expands(self) -> bool:
        """Whether the search expands the n-gram into the graph, where each history would copy a prefix."""
        ngram, context = self.task.ngram, self.model.hmm_set.context
        small = len(self.task.words) <= _SMALL_VOCABULARY
        across_words = context.across_words or self.settings.phones
        return ngram is not None and ngram.order == 2 and small and not across_words

    @property
    def _wants_best_path(self) -> bool:
        """Whether nothing needs the links between tokens, which would be too many without a beam."""
        return self.settings.nbest == 1 and self.settings.scores == "viterbi"

    def _is_small(self, nodes: int) -> bool:
        if self.task.ngram is not None:
            return not self._large and nodes * len(self.task.words) <= _SMALL_NGRAM
        return nodes <= _SMALL_GRAPH or (nodes <= _COMMAND_GRAPH and self.task.network.has_commands)

    def _pruning(self) -> Pruning:
        settings, ngram, nodes = self.settings, self.task.ngram is not None, self.graph.states.node_count
        if settings.beam is None and nodes <= _TINY_GRAPH and not ngram:
            return EXACT
        unasked = settings.beam is None and settings.max_active == Decoding.max_active
        if settings.beam == math.inf or (unasked and self._wants_best_path and self._is_small(nodes)):
            return EXACT
        beam = settings.beam or decoding_beam(
            self.model.outputs, self.lm_weight, self.insertion_penalty, large=self._large
        )
        # Tokens in one state differ only in what the n-gram will add, so their beam can be narrower.
        across_histories = beam * (0.35 if settings.nbest == 1 else 0.6) if ngram else math.inf
        # A beam that the user sets, or an N-best list, is meant for all paths alike.
        own = settings.beam is None and settings.nbest == 1
        word_start_beam = beam * (0.85 if ngram else 0.5) if own else math.inf
        return Pruning(beam, across_histories, settings.max_active, word_start_beam)

    def __reduce__(self) -> tuple[Any, ...]:
        """A Dask worker compiles its own graph."""
        return partial(type(self), **self._given), (self.model, self.settings)

    def decode(
        self,
        features: Features,
        *,
        jobs: int | None = None,
        model: Model | None = None,
        speakers: Mapping[str, Projection] | None = None,
    ) -> Recognised:
        """Each utterance's hypotheses, best first, and by id why some have only an empty one.

        `model` may bring other parameters for the same HMMs, and `speakers` a projection for each speaker.
        """
        model = model or self.model
        model.check_features(features)
        results, failures = [[Transcript(each.id)] for each in features.utterances], dict(features.failures)

        def hypotheses(
            index: int, search: Search, projected: Array, start: int
        ) -> list[Transcript] | Failure:
            name = features.utterances[index].id
            return self._hypotheses(model, search, name, features.frames(index), projected, start)

        view = FrameView(features, model.projection, speakers or {})
        for index, found in self.map_utterances(
            hypotheses, model, view, range(len(features)), jobs, "decoding"
        ):
            if isinstance(found, Failure):
                failures[features.utterances[index].id] = found
            else:
                results[index] = found
        return results, failures

    def map_utterances(
        self,
        work: Callable[[int, Search, Array, int], Result],
        model: Model,
        view: FrameView,
        indices: Iterable[int],
        jobs: int | None,
        title: str,
    ) -> Iterator[tuple[int, Result]]:
        """`work(index, search, projected frames, their start in the search)` for each that has frames."""
        lengths = view.features.lengths.tolist()

        def batch(indices: list[int]) -> list[tuple[int, Result]]:
            frames = view.stack(indices)
            search = self.search(model, model.outputs.observe(frames))
            spans = pairwise(accumulate((lengths[index] for index in indices), initial=0))
            return [(at, work(at, search, frames[a:b], a)) for at, (a, b) in zip(indices, spans, strict=True)]

        batches = list(in_batches([at for at in indices if lengths[at]], lengths, BATCH_FRAMES // 4))
        return chain.from_iterable(ordered_map(batch, batches, jobs, title))

    def recognise(self, samples: Array, rate: int, name: str = "") -> Transcript:
        """The best hypothesis for one recording, of mono samples between -1 and 1; empty if it has none."""
        from hmmkit.frontend.extractor import extract

        return self.recognise_frames(extract(samples, rate, self.model.front_end), name)

    def recognise_frames(self, frames: Array, name: str) -> Transcript:
        if not len(frames):
            return Transcript(name)
        projected = self.model.projection.apply(frames) if self.model.projection else frames
        search = self.search(self.model, self.model.outputs.observe(projected))
        hypotheses = self._hypotheses(self.model, search, name, frames, projected, 0)
        return Transcript(name) if isinstance(hypotheses, Failure) else hypotheses[0]

    def search(self, model: Model, observations: Any) -> Search:
        """A kernel for `graph` over these observations, with the task's n-gram. Use it in this thread."""
        own = vars(self._per_thread)  # which keeps the n-gram's cache from one search to the next
        if self._word_sets is not None and not own:
            own["language"] = LanguageModel(self._word_sets, self.lm_weight)
        return Search(model.outputs.scorer(observations), model.log_transitions, own.get("language"))

    def rough_prunings(self, passes: int) -> list[Pruning]:
        """For so many passes whose paths need only be good enough to adapt on.

        A large task gets one more, since two narrow searches cost what a wider one does, and adapt better.
        """
        if not self._large or self.settings.beam is not None:
            return [self.pruning] * passes
        return [self.pruning.times(_ROUGHEST), *[self.pruning.times(_ROUGH)] * passes]

    def paths(
        self, search: Search, start: int, end: int, count: int = 1, pruning: Pruning | None = None
    ) -> list[Path] | Failure:
        """The best path of each of the `count` best word strings, or why there is none."""
        if end - start < self.graph.states.min_frames:
            return Failure(FailureKind.TOO_SHORT, "shorter than any word's model")
        return best_paths(search, self.graph, start, end, pruning or self.pruning, count)

    def _paths_of(self, name: str, search: Search, start: int, end: int, count: int) -> list[Path] | Failure:
        """The same, for the final hypotheses of a named utterance."""
        return self.paths(search, start, end, count)

    def _hypotheses(
        self, model: Model, search: Search, name: str, frames: Array, projected: Array, start: int
    ) -> list[Transcript] | Failure:
        """For one utterance's `frames`, which the search has, `projected`, from `start` on."""
        settings, end = self.settings, start + len(frames)
        forward = settings.scores == "forward"
        count = max(settings.nbest, _RESCORED) if forward else settings.nbest
        paths = self._paths_of(name, search, start, end, count)
        if isinstance(paths, Failure):
            return paths
        scores = [path.score for path in paths]
        if forward:
            plain = Search(model.outputs.scorer(model.outputs.observe(projected)), model.log_transitions)
            scores = [
                score + self._forward_gain(plain, path, end - start)
                for score, path in zip(scores, paths, strict=True)
            ]
        filler = Filler(model) if settings.confidence or self._threshold is not None else None
        ratios = filler.log_ratios(frames, projected) if filler else None
        transcripts = []
        for rank, index in enumerate(
            sorted(range(len(paths)), key=lambda at: -scores[at])[: settings.nbest], 1
        ):
            segments = paths[index].segments({"word", *settings.levels}, model.clock)
            if filler and ratios is not None:
                segments = self._rated(segments, paths[index], ratios, filler)
            transcripts.append(Transcript(name, tuple(segments), rank, scores[index]))
        return transcripts

    def _rated(self, segments: list[Segment], path: Path, ratios: Array, filler: Filler) -> list[Segment]:
        """The segments, whose words come first, with confidences and less what is rejected.

        A sentence of a grammar is rejected whole, since a part of it may be another command, or none.
        """
        confidences, threshold = word_confidences(path, ratios, filler), self._threshold or 0.0
        words = [replace(word, confidence=value) for word, value in zip(segments, confidences, strict=False)]
        if self.task.has_sentences:
            accepted = words if sentence_confidence(path, ratios, filler) >= threshold else []
        else:
            accepted = [word for word, value in zip(words, confidences, strict=True) if value >= threshold]
        return accepted + segments[len(words) :]

    def _forward_gain(self, search: Search, path: Path, frames: int) -> float:
        """What all the paths of a word string add to the score of its best one."""
        graph = self._compiler.compile(sequence(path.spoken)).states
        pruning = self.pruning._replace(
            history_beam=math.inf, word_start_beam=math.inf, beam=2 * self.pruning.beam
        )
        summed, best = (search.score(graph, 0, frames, pruning, summing) for summing in (True, False))
        return summed - best if math.isfinite(summed) and math.isfinite(best) else 0.0


def _usual_weights(model: Model, task: RecognitionTask, *, phones: bool) -> tuple[float, float]:
    """The language model weight and the insertion penalty where the user gives none."""
    weight = model.outputs.language_weight
    if phones:  # they are several times as many as words, so each must cost less
        return weight / 3, 0.0
    if task.ngram is None:
        return weight, 0.0
    return weight if model.lm_weight is None else model.lm_weight, model.insertion_penalty or 0.0
