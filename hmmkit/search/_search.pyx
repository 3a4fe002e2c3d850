# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The search behind training, alignment and decoding. It sees a graph, a scorer and an acoustic scale.

Token passing (_tokens.pyx) can search any graph. Two vectorised recursions take over where they can: band.h for
a graph with no long cycle, such as a transcript's, and dense.h for the best path through any other small graph.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY
from libc.string cimport memcpy
from libcpp.algorithm cimport reverse
from libcpp.vector cimport vector

from hmmkit.model._outputs cimport Scorer
from hmmkit.search._graph cimport Arc, Graph
from hmmkit.search._language cimport LanguageModel, Successor
from hmmkit.search._lattice cimport Step
from hmmkit.search._links cimport Suffix, count_all_paths, count_best_path, n_best, search_lattice
from hmmkit.search._tokens cimport TokenPassing
from hmmkit.search._vectorised cimport (
    MAX_NODES, Counts, History, Language, Layout, Source, Table, Trellis, backward, fill_table, forward, prepare,
    trace_back, trace_table,
)

import numpy as np

from hmmkit.model._outputs import ScaledScorer


cdef enum Fit:  # whether the graph has a band
    UNTRIED, SUITS, UNSUITED


cdef int BEST_PATH_ROWS = 1 << 17  # of a trellis, about 40 MB; token passing finds a best path in less
cdef int ALL_PATHS_ROWS = 1 << 20
cdef int STATES_A_TOKEN = 8  # a table updates so many in the time that it takes to pass a token, or more
cdef int WIDE_NODES = 400, WIDTH = 20  # a wide graph has more nodes: in all, and for each frame of its shortest path


cdef void _seek(void* scorer, ptrdiff_t start, int count) noexcept nogil:
    (<Scorer>scorer).seek(start, count)


cdef void _score(void* scorer, int senone, float* scores) noexcept nogil:
    (<Scorer>scorer).score(senone, scores)


cdef History _step(void* search, int history, int arc) noexcept nogil:
    cdef Successor successor = (<TokenPassing>search).language_step(history, arc)
    return History(successor.score, successor.state, successor.ahead)


cdef double _finish(void* search, int history) noexcept nogil:
    return (<TokenPassing>search).language.finish(history)


cdef _array(const void* data, size_t count, dtype):
    result = np.empty(count, dtype)
    cdef unsigned char[::1] view = result.view(np.uint8)
    if count:
        memcpy(&view[0], data, view.shape[0])
    return result


@cython.final
cdef class _DenseGraph:
    """A graph's layout for the table, and what else that depends on. Threads may share it."""

    cdef Layout layout
    cdef bint suits
    cdef tuple inputs


cdef _DenseGraph _latest_dense = None  # a decoder makes a Search for each batch, and they all need the same


cdef _path(TokenPassing search, double total, const vector[int]& arcs, vector[double]& scores):
    """Take the look-ahead and the early back-off out of a path's scores, so that each word has its own."""
    cdef Successor searched, exact
    cdef double excess
    cdef size_t index
    if search.language is not None:
        exact.state = search.language.automaton.start
        searched = search.opening()
        excess = searched.score
        for index in range(arcs.size()):
            if search.word_sets[arcs[index]] >= 0:
                searched = search.language_step(searched.state, arcs[index])
                excess += searched.score
            if search.graph.arcs[arcs[index]].word >= 0:
                exact = search.language.step(exact.state, search.graph.arcs[arcs[index]].word)
                excess -= exact.score
            scores[index] -= excess + searched.ahead
    return total, _array(arcs.data(), arcs.size(), np.int32), _array(scores.data(), scores.size(), float)


@cython.final
cdef class Search:
    """Searches over the frames of one scorer, whose scores count `scale` times. Each thread needs its own.

    Each method takes frames `start` to `end` and a `Pruning`. A score of -inf says that no path ended within the
    beam, and +inf that the search outgrew its memory. Unless `vectorised`, it passes tokens through every graph.
    """

    cdef Scorer scorer
    cdef TokenPassing tokens  # it holds the graph, the pruning and the total for all three recursions
    cdef Trellis trellis
    cdef Table table
    cdef Source source
    cdef _DenseGraph dense
    cdef Fit band_fit
    cdef bint vectorised
    cdef bint in_trellis, traced  # whether the last search ran in the trellis, and whether its best path is known

    cdef vector[int] path_arcs  # of the best path
    cdef vector[double] path_scores  # the score so far after each
    cdef Counts counted

    def __init__(self, Scorer scorer not None, log_transitions, LanguageModel language=None, *, float scale=1,
                 bint vectorised=True):
        self.scorer, self.vectorised = scorer if scale == 1 else ScaledScorer(scorer, scale), vectorised
        self.source = Source(<void*>self.scorer, _seek, _score)
        self.tokens = TokenPassing(log_transitions, language)
        self.counted.transitions.resize(self.tokens.log_transitions.size())

    def score(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, bint summing):
        """The log likelihood of all paths, or of the best."""
        self._prepare(graph, start, end, pruning, summing, False)
        with nogil:
            self._search(start, end)
        return self.tokens.total

    def count(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, bint summing, double weight=1):
        """Like `score`, and add `weight` times the paths' occupancies and transitions to those of `counts`."""
        self._prepare(graph, start, end, pruning, summing, summing)
        with nogil:
            self._search(start, end)
            if self._has_path():
                if not summing:
                    self._trace_back()
                    count_best_path(self.tokens, self.path_arcs, start, weight, self.counted)
                elif self.in_trellis:
                    backward(self.trellis, start, weight, self.counted)
                else:
                    count_all_paths(self.tokens, start, weight, self.counted)
        return self.tokens.total

    def counts(self):
        """All that `count` has added: (frames, senones, weights), and a count for each transition."""
        cdef size_t size = self.counted.frames.size()
        occupancy = (
            _array(self.counted.frames.data(), size, np.int32),
            _array(self.counted.senones.data(), size, np.int32),
            _array(self.counted.weights.data(), size, float),
        )
        return occupancy, _array(self.counted.transitions.data(), self.counted.transitions.size() - 1, float)

    def paths(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, int count=1):
        """The best score, and the best path of each of the `count` best word strings.

        A path is (score, its arcs, the score so far after each arc).
        """
        cdef vector[Suffix] suffixes
        cdef vector[int] found, arcs
        cdef vector[double] scores
        cdef int index
        cdef double total
        self._prepare(graph, start, end, pruning, False, count > 1)
        with nogil:
            if count > 1:
                self.tokens.run(start, end)
                if self._has_path():
                    n_best(self.tokens, count, suffixes, found)
            else:
                self._search(start, end)
        paths = [self._best_path()] if count <= 1 and self._has_path() else []
        for index in found:
            total = suffixes[index].score + self.tokens.tokens[0].score
            arcs.clear()
            scores.clear()
            while suffixes[index].rest >= 0:
                arcs.push_back(suffixes[index].arc)
                index = suffixes[index].rest
                scores.push_back(total - suffixes[index].score)
            paths.append(_path(self.tokens, total, arcs, scores))
        return self.tokens.total, paths

    def lattice(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, double beam):
        """As `paths` for the best one, and the steps of those within `beam` of it, for `WordLinks`."""
        cdef vector[Step] steps
        if not 0 <= beam < INFINITY:
            raise ValueError("the lattice beam must be finite")
        self._prepare(graph, start, end, pruning, False, True)
        self.tokens.lattice_beam = beam
        with nogil:
            search_lattice(self.tokens, start, end, steps)
        paths = [self._best_path()] if self._has_path() else []
        return self.tokens.total, paths, _array(steps.data(), steps.size() * sizeof(Step), np.uint8)

    cdef _prepare(self, Graph graph, Py_ssize_t start, Py_ssize_t end, pruning, bint summing, bint linking):
        if graph is not self.tokens.graph:
            self.band_fit, self.dense = UNTRIED, None
        self.in_trellis = self.traced = False
        self.tokens.prepare(graph, pruning, summing, linking)
        self.tokens.read_from(self.scorer, start, end)

    cdef inline bint _has_path(self) noexcept nogil:
        return -INFINITY < self.tokens.total < INFINITY

    cdef int _search(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """Find the total by the fastest recursion that can."""
        if not (self.vectorised and (self._search_band(self.tokens, self.tokens.graph, start, end)
                                     or self._search_table(self.tokens, start, end))):
            self.tokens.run(start, end)
        return 0

    cdef int _search_band(self, TokenPassing search, Graph graph, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """False unless the graph has a band, and that fits in memory.

        With many words side by side and no beam, the table is ten times as fast.
        """
        cdef bint wide = graph.nodes.size() > max(WIDE_NODES, WIDTH * graph.min_frames)
        if search.language is not None or search.word_start_beam < INFINITY or search.max_active < 1:
            return False
        if wide and search.beam == INFINITY and not search.summing:
            return False
        if self.band_fit == UNTRIED:
            self.band_fit = SUITS if prepare(self.trellis, graph.nodes, graph.arcs, graph.start, graph.end,
                                             self.scorer.senones, search.log_transitions.data()) else UNSUITED
        self.in_trellis = self.band_fit == SUITS and forward(
            self.trellis, self.source, start, end, search.beam, search.max_active, search.summing,
            ALL_PATHS_ROWS if search.summing else BEST_PATH_ROWS,
        )
        search.total = self.trellis.total
        return self.in_trellis

    cdef _lay_out(self, TokenPassing search):
        global _latest_dense
        cdef Graph graph = search.graph
        cdef Successor opening = search.opening()
        cdef Language language = Language(
            <void*>search, search.word_sets, History(opening.score, opening.state, opening.ahead), _step, _finish
        )
        cdef const double* log_transitions = search.log_transitions.data()
        ngram = None if search.language is None else (search.language.word_sets, search.language.weight)
        inputs = graph, ngram, (<const char*>log_transitions)[: search.log_transitions.size() * sizeof(double)]
        cdef _DenseGraph dense = _latest_dense
        if dense is None or dense.inputs != inputs:
            dense = _DenseGraph()
            dense.inputs = inputs
            with nogil:
                dense.suits = dense.layout.arrange(graph.nodes, graph.arcs, graph.start, graph.end, log_transitions,
                                                   language)
        self.dense = _latest_dense = dense
        self.table.layout = &dense.layout

    cdef int _search_table(self, TokenPassing search, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """False unless the best path is wanted, and all the graph's states at all frames fit in memory."""
        if search.summing or self.band_fit == SUITS or search.graph.nodes.size() > MAX_NODES:
            return False
        if self.dense is None:
            with gil:
                self._lay_out(search)
        if not self.dense.suits or search.max_active < self.dense.layout.states // STATES_A_TOKEN:
            return False
        if not fill_table(self.table, self.source, self.scorer.senones, start, end, search.beam):
            return False
        search.total = -INFINITY
        if self.table.last_edge >= 0:
            self.path_arcs.clear()
            self.path_scores.clear()
            trace_table(self.table, self.source, start, end, self.path_arcs, self.path_scores)
            search.total, self.traced = self._score_path(search), True
        return True

    cdef int _trace_back(self) except -1 nogil:
        """Fill `path_arcs` and `path_scores`."""
        if self.traced:
            return 0
        self.path_arcs.clear()
        self.path_scores.clear()
        if not self.in_trellis:
            return self.tokens.trace_back(self.path_arcs, self.path_scores)
        trace_back(self.trellis, self.path_arcs, self.path_scores)
        self._score_path(self.tokens)
        return 0

    cdef double _score_path(self, TokenPassing search) noexcept nogil:
        """Turn a path's arcs, last first and with their senones' scores, into what a token on it would leave."""
        cdef Successor history = search.opening(), successor
        cdef double score = history.score + history.ahead
        cdef size_t index
        cdef const Arc* arc
        reverse(self.path_arcs.begin(), self.path_arcs.end())
        reverse(self.path_scores.begin(), self.path_scores.end())
        for index in range(self.path_arcs.size()):
            arc = &search.graph.arcs[self.path_arcs[index]]
            score = score + arc.weight + search.log_transitions[arc.transition] + self.path_scores[index]
            if search.word_sets != NULL and search.word_sets[self.path_arcs[index]] >= 0:
                successor = search.language_step(history.state, self.path_arcs[index])
                score += successor.score + successor.ahead - history.ahead
                history = successor
            self.path_scores[index] = score
        return score if search.language is None else score + (search.language.finish(history.state) - history.ahead)

    cdef _best_path(self):
        with nogil:
            self._trace_back()
        return _path(self.tokens, self.tokens.total, self.path_arcs, self.path_scores)


@cython.final
cdef class OnlineSearch:
    """A search for the best path that is advanced a few frames at a time, for as long as they come."""

    cdef TokenPassing tokens

    def __init__(self, Graph graph not None, log_transitions, pruning):
        self.tokens = TokenPassing(log_transitions, None)
        self.tokens.prepare(graph, pruning, False, False)
        self.tokens.begin()

    def advance(self, Scorer scorer not None):
        """Search all the scorer's frames."""
        self.tokens.read_from(scorer, 0, scorer.frames)
        with nogil:
            self.tokens.advance(0, scorer.frames)

    def best_path(self, Scorer ahead not None):
        """The best path if the frames `ahead` came next and were the last, or None. The search stays as it was."""
        cdef TokenPassing search = self.tokens
        cdef vector[int] arcs
        cdef vector[double] scores
        cdef int count = search.token_count, newest = search.newest, leader = search.best_token
        cdef int collect_at = search.collect_at
        cdef double best = search.best, cutoff = search.cutoff, total = search.total
        search.collect_at = INT_MAX
        try:
            self.advance(ahead)
            search.finish()
            if search.endings.empty():
                return None
            search.trace_back(arcs, scores)
            return _path(search, search.total, arcs, scores)
        finally:
            search.token_count, search.newest, search.best_token = count, newest, leader
            search.best, search.cutoff, search.total, search.collect_at = best, cutoff, total, collect_at

    def forget(self, int frames):
        """From now on, paths begin this many frames before the newest."""
        if self.tokens.newest < self.tokens.token_count:
            self.tokens.collect(frames)
