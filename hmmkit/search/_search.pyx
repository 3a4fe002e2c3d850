# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The search behind training, alignment and decoding: tokens passed through a graph, frame by frame.

Keeping the best path into each token is Viterbi; summing the paths is the forward algorithm. When the links
between tokens are kept too, a sweep back over them gives occupancies, and an A* search gives the N best.
Pruned as the search goes, the links make a lattice.

Two vectorised recursions take over where they can: band.h for a graph with no long cycle, such as a
transcript's, and dense.h for the best path through any other small graph.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, expf, log
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy
from libcpp.algorithm cimport nth_element, reverse
from libcpp.queue cimport priority_queue
from libcpp.unordered_map cimport unordered_map
from libcpp.unordered_set cimport unordered_set
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from hmmkit.model._outputs cimport BLOCK, Scorer
from hmmkit.search._graph cimport Arc, Graph, Node
from hmmkit.search._language cimport LanguageModel, Successor
from hmmkit.search._lattice cimport Step
from hmmkit.search._vectorised cimport (
    MAX_NODES, NEGLIGIBLE, Counts, History, Language, Layout, Source, Table, Trellis, backward, fill_table, forward,
    prepare, trace_back, trace_table,
)

import numpy as np


cdef enum Fit:  # whether the graph has a band
    UNTRIED, SUITS, UNSUITED


cdef int BEST_PATH_ROWS = 1 << 17  # of a trellis, about 40 MB; token passing finds a best path in less
cdef int ALL_PATHS_ROWS = 1 << 20
cdef int STATES_A_TOKEN = 8  # a table updates so many in the time that it takes to pass a token, or more
cdef double TIE = 1e-3  # in a lattice, a path that lost a tie scores this much less, so that it loses again
cdef int FAN = 8  # arcs out of a node, from which on it counts as a fan
cdef double BEAM_SLACK = 0.05  # the adaptive beam is so much wider than the one that `max_active` came to
cdef int COLLECT_AT = 1 << 16  # tokens; past this, those on no live path are dropped
cdef int MAX_TOKENS = 1 << 23  # with their links, about 700 MB
cdef int SIGNAL_INTERVAL = 1 << 22  # tokens between looks for Ctrl-C


cdef struct Token:  # all the paths that reach one node at one frame with one language model history
    double score  # the best path's log likelihood; that of all paths is score + log(mass)
    float mass
    int node
    int history
    int previous  # the best path's token before this one, or -1
    int arc  # and the arc from it
    float ahead  # the part of the score that is the language model's look-ahead


cdef struct Link:
    double score  # the source's score plus the step
    int source
    int target
    int arc


cdef struct Slot:  # in the frame with this stamp, a node's best score and first token
    double best
    int token
    int stamp


cdef struct Cell:  # of the hash table that holds a node's other tokens
    int token
    int stamp


cdef struct Suffix:  # a path from a token to the end, in the A* search
    double score
    int token
    int words
    int rest  # the Suffix that follows, or -1
    int arc


cdef void* _grown(void* memory, size_t size) except NULL nogil:
    memory = realloc(memory, size)
    if memory == NULL:
        with gil:
            raise MemoryError()
    return memory


cdef void _seek(void* scorer, ptrdiff_t start, int count) noexcept nogil:
    (<Scorer>scorer).seek(start, count)


cdef void _score(void* scorer, int senone, float* scores) noexcept nogil:
    (<Scorer>scorer).score(senone, scores)


cdef History _step(void* search, int history, int arc) noexcept nogil:
    cdef Successor successor = (<Search>search)._language_step(history, arc)
    return History(successor.score, successor.state, successor.ahead)


cdef double _finish(void* search, int history) noexcept nogil:
    return (<Search>search).language.finish(history)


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


@cython.final
cdef class Search:
    """Searches over the frames of one scorer. Each thread needs its own.

    A token is dropped when it is more than `beam` below its frame's best, more than `history_beam` below its
    node's best, or not among the `max_active` best. Where many words fan out, `word_start_beam` stands for `beam`.
    Unless `vectorised`, it passes tokens through every graph.
    """

    cdef Scorer scorer
    cdef LanguageModel language
    cdef Graph graph
    cdef const double[::1] log_transitions
    cdef const int* word_sets  # of each arc, or NULL without a language model
    cdef double beam, history_beam, word_start_beam, cutoff, best, total
    cdef double adaptive_beam  # narrower while `max_active` prunes, so that few tokens are made only to be dropped
    cdef double lattice_beam  # infinite unless links are pruned
    cdef int max_active
    cdef bint summing, linking

    cdef Token* tokens
    cdef Link* links
    cdef int token_count, token_room, link_count, link_room
    cdef int begin, best_token, stamp, block, work, deepest, named_links
    cdef vector[Slot] slots
    cdef vector[Cell] cells
    cdef vector[vector[int]] waiting  # tokens with empty arcs to follow, by their node's depth
    cdef vector[float] scores  # [senone][BLOCK]
    cdef vector[int] scored  # the block that each senone's scores belong to
    cdef vector[int] frame_links  # the first link of each frame
    cdef vector[pair[double, int]] endings  # (score, token) of the paths that end well
    cdef vector[double] ranking
    cdef vector[uint64_t] strings  # for a lattice, the words on each token's best path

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

    def __init__(self, Scorer scorer not None, const double[::1] log_transitions, LanguageModel language=None, *,
                 bint vectorised=True):
        self.scorer, self.language, self.vectorised = scorer, language, vectorised
        self.source = Source(<void*>scorer, _seek, _score)
        self.log_transitions = np.append(log_transitions, 0.0)  # the last is for arcs that have no transition
        self.scores.resize(scorer.senones * BLOCK)
        self.scored.resize(scorer.senones, -1)
        self.cells.resize(1024, Cell(0, -1))
        self.counted.transitions.resize(self.log_transitions.shape[0])

    def __dealloc__(self):
        free(self.tokens)
        free(self.links)

    cdef _prepare(self, Graph graph, Py_ssize_t start, Py_ssize_t end, pruning, bint summing, bint linking):
        if not 0 <= start <= end <= self.scorer.frames:
            raise IndexError("the frames are out of range")
        if graph.senones > self.scorer.senones or graph.transitions != self.log_transitions.shape[0] - 1:
            raise IndexError("the graph was compiled for another model")
        if self.language is not None and graph is not self.language.word_sets.graph:
            raise IndexError("the language model was made for another graph")
        if self.language is not None and summing:
            raise ValueError("paths are summed only without a language model")
        if graph is not self.graph:
            self.band_fit, self.dense = UNTRIED, None
        self.graph, self.summing, self.linking = graph, summing, linking
        self.lattice_beam, self.in_trellis, self.traced = INFINITY, False, False
        if self.language is not None:
            self.word_sets = self.language.word_sets.of_arc.data()
        self.beam, self.history_beam, self.max_active, self.word_start_beam = pruning
        if self.slots.size() < graph.nodes.size():
            self.slots.resize(graph.nodes.size(), Slot(0, 0, -1))
        if self.waiting.size() <= <size_t>graph.depth:
            self.waiting.resize(graph.depth + 1)

    # The forward pass

    cdef inline int _reserve(self, int arcs) except -1 nogil:
        if self.token_count + arcs > self.token_room:
            self.tokens = <Token*>_grown(self.tokens, (2 * <size_t>self.token_room + arcs) * sizeof(Token))
            self.token_room = 2 * self.token_room + arcs
        if self.linking and self.link_count + arcs > self.link_room:
            self.links = <Link*>_grown(self.links, (2 * <size_t>self.link_room + arcs) * sizeof(Link))
            self.link_room = 2 * self.link_room + arcs
        while self.language is not None and 2 * <size_t>(self.token_count - self.begin + arcs) > self.cells.size():
            self._grow_cells()
        return 0

    cdef int _find(self, int node, int history, int fresh) noexcept nogil:
        """The newest frame's token for a node and history; if there is none, `fresh` is entered as that."""
        cdef size_t place = (<uint64_t>node * 0x9E3779B97F4A7C15ULL + <uint64_t>history * 0xC2B2AE3D27D4EB4FULL) >> 32
        cdef Cell* cell
        while True:
            cell = &self.cells[place & (self.cells.size() - 1)]
            if cell.stamp != self.stamp:
                cell[0] = Cell(fresh, self.stamp)
                return fresh
            if self.tokens[cell.token].node == node and self.tokens[cell.token].history == history:
                return cell.token
            place += 1

    cdef int _grow_cells(self) except -1 nogil:
        cdef int index
        self.cells.assign(2 * self.cells.size(), Cell(0, -1))
        for index in range(self.begin, self.token_count):
            self._find(self.tokens[index].node, self.tokens[index].history, index)
        return 0

    cdef inline int _pass(self, int source, int arc, int node, int history, double score, float ahead) except -1 nogil:
        """Bring a path to `node` in the newest frame. Room has been reserved."""
        cdef Slot* slot = &self.slots[node]
        cdef int index = self.token_count, depth, better
        cdef Token* token
        cdef double gain
        if slot.stamp == self.stamp:
            if score < slot.best - self.history_beam:
                return 0
            slot.best = max(slot.best, score)
            index = slot.token if self.tokens[slot.token].history == history else self._find(node, history, index)
        else:
            slot[0] = Slot(score, index, self.stamp)
        if index == self.token_count:
            self.token_count += 1
            self.tokens[index] = Token(score, self.tokens[source].mass, node, history, source, arc, ahead)
            depth = self.graph.nodes[node].depth
            if depth >= 0:
                self.waiting[depth].push_back(index)
                self.deepest = max(self.deepest, depth)
        else:
            token = &self.tokens[index]
            gain = score - token.score
            if self.summing:
                if gain > 0:
                    token.mass = self.tokens[source].mass + (token.mass * expf(-gain) if gain < 30 else 0)
                elif gain > -30:
                    token.mass += self.tokens[source].mass * expf(gain)
            better = -(gain > 0)  # a mask, since no branch predictor can tell which path will win
            token.score = max(token.score, score)
            token.previous ^= (token.previous ^ source) & better
            token.arc ^= (token.arc ^ arc) & better
        if self.linking and score >= self.tokens[index].score - self.lattice_beam:
            self.links[self.link_count] = Link(score, source, index, arc)
            self.link_count += 1
        if score > self.best:
            self.best, self.best_token, self.cutoff = score, index, score - self.adaptive_beam
        return 0

    cdef inline int _follow(self, int source, int first, int last, int lane) except -1 nogil:
        """Pass a token along its arcs `first` to `last`; they emit the block's frame `lane`, if that is not -1."""
        self._reserve(last - first)
        cdef Token* token = &self.tokens[source]
        cdef double start = token.score, score
        if token.mass > 1e3:  # move it into the score, as far as the score's precision can take it
            start += log(token.mass)
            token.mass *= exp(token.score - start)
            token.score = start
        cdef int index, history, block = self.block
        cdef const Arc* arc
        cdef const Arc* arcs = self.graph.arcs.data()
        cdef const double* log_transitions = &self.log_transitions[0]
        cdef int* scored = self.scored.data()
        cdef float* scores = self.scores.data()
        cdef const int* word_sets = self.word_sets
        cdef float ahead
        cdef Successor successor
        for index in range(first, last):
            arc = &arcs[index]
            if lane >= 0 and scored[arc.senone] != block:
                scored[arc.senone] = block
                self.scorer.score(arc.senone, &scores[arc.senone * BLOCK])
            score = start + arc.weight + log_transitions[arc.transition]
            if lane >= 0:
                score += scores[arc.senone * BLOCK + lane]
            if score <= self.cutoff:
                continue
            history, ahead = token.history, token.ahead
            if word_sets != NULL and word_sets[index] >= 0:
                successor = self._language_step(history, index)
                score += successor.score + successor.ahead - ahead
                history, ahead = successor.state, successor.ahead
                if score <= self.cutoff:
                    continue
            self._pass(source, index, arc.target, history, score, ahead)
        return 0

    cdef inline Successor _language_step(self, int history, int arc) noexcept nogil:
        """Along an arc that has a word or changes the set of words ahead."""
        cdef Successor word = Successor(0, 0, history, 0), successor
        if self.graph.arcs[arc].word >= 0:
            word = self.language.step(history, self.graph.arcs[arc].word)
        successor = self.language.look_ahead(word.state, self.word_sets[arc])
        successor.score += word.score
        return successor

    cdef Successor _opening(self) noexcept nogil:
        if self.language is None:
            return Successor(0, 0, 0, 0)
        return self.language.look_ahead(self.language.automaton.start, self.language.word_sets.of_start)

    cdef int _follow_empty_arcs(self) except -1 nogil:
        """Within the newest frame, in an order that completes each token before it is passed on."""
        cdef int depth = 0, index
        cdef size_t position
        cdef const Node* node
        while depth <= self.deepest:
            for position in range(self.waiting[depth].size()):
                index = self.waiting[depth][position]
                if self.tokens[index].score > self.cutoff:
                    node = &self.graph.nodes[self.tokens[index].node]
                    self._follow(index, node.first_empty, node.end, -1)
            self.waiting[depth].clear()
            depth += 1
        return 0

    cdef void _open_frame(self) noexcept nogil:
        self.begin, self.deepest = self.token_count, -1
        self.best = self.cutoff = -INFINITY
        self.stamp += 1

    cdef int _advance(self, int lane) except -1 nogil:
        """Move the newest frame's surviving tokens on by one frame."""
        cdef int begin = self.begin, end = self.token_count, leader = self.best_token, index
        cdef double cutoff = self.cutoff, word_start_cutoff = self.best - self.word_start_beam
        cdef const Node* node
        self.adaptive_beam = self.beam
        if end - begin > self.max_active:
            self.ranking.clear()
            for index in range(begin, end):
                self.ranking.push_back(-self.tokens[index].score)
            nth_element(self.ranking.begin(), self.ranking.begin() + self.max_active - 1, self.ranking.end())
            cutoff = max(cutoff, -self.ranking[self.max_active - 1])
            if self.language is not None:
                self.adaptive_beam = min(self.beam, (1 + BEAM_SLACK) * (self.best + self.ranking[self.max_active - 1]))
        if self.language is not None:
            for index in range(begin, end):
                if self.tokens[index].score < self.slots[self.tokens[index].node].best - self.history_beam:
                    self.tokens[index].node = -1
        self._open_frame()
        # The best token goes first, so that the new frame's cutoff is tight from the start.
        node = &self.graph.nodes[self.tokens[leader].node]
        self._follow(leader, node.first, node.first_empty, lane)
        for index in range(begin, end):
            if self.tokens[index].score >= cutoff and index != leader and self.tokens[index].node >= 0:
                node = &self.graph.nodes[self.tokens[index].node]
                if node.first_empty - node.first < FAN or self.tokens[index].score >= word_start_cutoff:
                    self._follow(index, node.first, node.first_empty, lane)
        self._follow_empty_arcs()
        return self.token_count - self.begin

    cdef int _collect(self) except -1 nogil:
        """Drop the tokens that no path to the newest frame uses, so that memory does not grow with time."""
        cdef vector[int] moved = vector[int](self.token_count, -1)
        cdef int index, ancestor, kept = 0
        for index in range(self.begin, self.token_count):
            ancestor = index
            while ancestor >= 0 and moved[ancestor] < 0:
                moved[ancestor] = 0
                ancestor = self.tokens[ancestor].previous
        for index in range(self.token_count):
            if moved[index] == 0:
                moved[index] = kept
                self.tokens[kept] = self.tokens[index]
                kept += 1
        for index in range(kept):
            if self.tokens[index].previous >= 0:
                self.tokens[index].previous = moved[self.tokens[index].previous]
        self.begin, self.best_token, self.token_count = moved[self.begin], moved[self.best_token], kept
        return 0

    cdef inline bint _is_best(self, const Link* link) noexcept nogil:
        return self.tokens[link.target].previous == link.source and self.tokens[link.target].arc == link.arc

    cdef int _name_strings(self) except -1 nogil:
        """Give each new token a hash of the words on its best path."""
        cdef int index
        cdef const Link* link
        self.strings.resize(self.token_count, 0)
        for index in range(self.named_links, self.link_count):
            link = &self.links[index]
            if self._is_best(link):
                self.strings[link.target] = self._extended(link)
        return 0

    cdef inline uint64_t _extended(self, const Link* link) noexcept nogil:
        cdef int word = self.graph.arcs[link.arc].word
        cdef uint64_t string = self.strings[link.source]
        return string if word < 0 else ((string ^ string >> 29) + word + 1) * 0x9E3779B97F4A7C15ULL

    cdef int _prune_links(self, bint ended) except -1 nogil:
        """Keep what lies within the lattice beam of the best path to a token of the newest frame, or to the end.

        A link that only aligns the words of its target's best path in another way is dropped too.
        """
        cdef vector[double] deficits = vector[double](self.token_count, INFINITY)
        cdef vector[int] moved = vector[int](self.token_count, -1)
        cdef int index, frame = 0, kept = 0
        cdef double deficit
        cdef Link* link
        self._name_strings()
        if ended:
            for index in range(<int>self.endings.size()):
                deficits[self.endings[index].second] = self.total - self.endings[index].first
        else:
            for index in range(self.begin, self.token_count):
                deficits[index] = 0
        for index in range(self.link_count - 1, -1, -1):
            link = &self.links[index]
            deficit = deficits[link.target]
            if deficit <= self.lattice_beam:
                deficit += self.tokens[link.target].score - link.score
            if deficit <= self.lattice_beam and (self._is_best(link) or self._extended(link) != self.strings[link.target]):
                deficits[link.source] = min(deficits[link.source], deficit)
            else:
                link.arc = -1
        for index in range(self.token_count):
            if deficits[index] <= self.lattice_beam:
                moved[index] = kept
                self.tokens[kept], self.strings[kept] = self.tokens[index], self.strings[index]
                kept += 1
        for index in range(1, kept):
            self.tokens[index].previous = moved[self.tokens[index].previous]
        for index in range(<int>self.endings.size()):
            self.endings[index].second = moved[self.endings[index].second]
        self.begin, self.best_token, self.token_count = moved[self.begin], moved[self.best_token], kept
        kept = 0
        for index in range(self.link_count + 1):
            while frame < <int>self.frame_links.size() and self.frame_links[frame] == index:
                self.frame_links[frame] = kept
                frame += 1
            link = &self.links[index]
            if index < self.link_count and link.arc >= 0:
                self.links[kept] = Link(link.score, moved[link.source], moved[link.target], link.arc)
                kept += 1
        self.link_count = self.named_links = kept
        return 0

    cdef int _run(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """Fill `endings` and `total`, which is -inf if no path ends and +inf if the tokens overflow."""
        cdef Py_ssize_t frame
        cdef int lane, index, active, collect_at = COLLECT_AT
        cdef double score
        cdef Successor opening = self._opening()
        self.token_count = self.link_count = self.named_links = 0
        self.strings.clear()
        self.frame_links.clear()
        self.endings.clear()
        self.total, self.adaptive_beam = -INFINITY, self.beam
        self._open_frame()
        self._reserve(1)
        self.tokens[0].mass = 1
        self._pass(0, -1, self.graph.start, opening.state, opening.score + opening.ahead, opening.ahead)
        self.tokens[0].previous, self.link_count = -1, 0
        self._follow_empty_arcs()
        for frame in range(start, end):
            lane = (frame - start) % BLOCK
            if lane == 0:
                self.block += 1
                self.scorer.seek(frame, min(<Py_ssize_t>BLOCK, end - frame))
            if self.token_count > collect_at and (self.lattice_beam < INFINITY or not self.linking):
                if self.linking:
                    self._prune_links(False)
                else:
                    self._collect()
                collect_at = max(COLLECT_AT, 3 * self.token_count)
            if self.linking:
                self.frame_links.push_back(self.link_count)
            if self.token_count > MAX_TOKENS or self.link_count > 3 * MAX_TOKENS:
                self.total = INFINITY
                return 0
            active = self._advance(lane)
            if active == 0:
                return 0
            self.work += active
            if self.work > SIGNAL_INTERVAL:
                self.work = 0
                with gil:
                    PyErr_CheckSignals()
        for index in range(self.begin, self.token_count):
            if self.tokens[index].node == self.graph.end:
                score = self.tokens[index].score
                if self.language is not None:
                    score += self.language.finish(self.tokens[index].history) - self.tokens[index].ahead
                if score > -INFINITY:
                    self.endings.push_back(pair[double, int](score, index))
                    if score > self.total:
                        self.total, self.best_token = score, index
        if self.summing and not self.endings.empty():
            self.total += log(self.tokens[self.best_token].mass)
        return 0

    cdef int _search(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """Find `total` by the fastest recursion that can."""
        if not (self.vectorised and (self._search_band(start, end) or self._search_table(start, end))):
            self._run(start, end)
        return 0

    cdef int _search_band(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """False unless the graph has a band, and that fits in memory."""
        if self.language is not None or self.word_start_beam < INFINITY or self.max_active < 1:
            return False
        if self.band_fit == UNTRIED:
            self.band_fit = SUITS if prepare(self.trellis, self.graph.nodes, self.graph.arcs, self.graph.start,
                                             self.graph.end, self.scorer.senones, &self.log_transitions[0]) else UNSUITED
        self.in_trellis = self.band_fit == SUITS and forward(
            self.trellis, self.source, start, end, self.beam, self.max_active, self.summing,
            ALL_PATHS_ROWS if self.summing else BEST_PATH_ROWS,
        )
        self.total = self.trellis.total
        return self.in_trellis

    cdef _lay_out(self):
        global _latest_dense
        cdef Successor opening = self._opening()
        cdef Language language = Language(
            <void*>self, self.word_sets, History(opening.score, opening.state, opening.ahead), _step, _finish
        )
        ngram = None if self.language is None else (self.language.word_sets, self.language.weight)
        inputs = self.graph, ngram, bytes(self.log_transitions)
        cdef _DenseGraph dense = _latest_dense
        if dense is None or dense.inputs != inputs:
            dense = _DenseGraph()
            dense.inputs = inputs
            with nogil:
                dense.suits = dense.layout.arrange(self.graph.nodes, self.graph.arcs, self.graph.start, self.graph.end,
                                                   &self.log_transitions[0], language)
        self.dense = _latest_dense = dense
        self.table.layout = &dense.layout

    cdef int _search_table(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """False unless the best path is wanted, and all the graph's states at all frames fit in memory."""
        if self.summing or self.band_fit == SUITS or self.graph.nodes.size() > MAX_NODES:
            return False
        if self.dense is None:
            with gil:
                self._lay_out()
        if not self.dense.suits or self.max_active < self.dense.layout.states // STATES_A_TOKEN:
            return False
        if not fill_table(self.table, self.source, self.scorer.senones, start, end, self.beam):
            return False
        self.total = -INFINITY
        if self.table.last_edge >= 0:
            self.path_arcs.clear()
            self.path_scores.clear()
            trace_table(self.table, self.source, start, end, self.path_arcs, self.path_scores)
            self.total = self._score_path()
            self.traced = True
        return True

    # Back from the end

    cdef int _trace_back(self) except -1 nogil:
        """Fill `path_arcs` and `path_scores`."""
        cdef int index = self.best_token
        if self.traced:
            return 0
        self.path_arcs.clear()
        self.path_scores.clear()
        if self.in_trellis:
            trace_back(self.trellis, self.path_arcs, self.path_scores)
            self._score_path()
            return 0
        while self.tokens[index].previous >= 0:
            self.path_arcs.push_back(self.tokens[index].arc)
            self.path_scores.push_back(self.tokens[index].score)
            index = self.tokens[index].previous
        reverse(self.path_arcs.begin(), self.path_arcs.end())
        reverse(self.path_scores.begin(), self.path_scores.end())
        return 0

    cdef double _score_path(self) noexcept nogil:
        """Turn a path's arcs, last first and with their senones' scores, into what a token on it would leave."""
        cdef Successor history = self._opening(), successor
        cdef double score = history.score + history.ahead
        cdef size_t index
        cdef const Arc* arc
        reverse(self.path_arcs.begin(), self.path_arcs.end())
        reverse(self.path_scores.begin(), self.path_scores.end())
        for index in range(self.path_arcs.size()):
            arc = &self.graph.arcs[self.path_arcs[index]]
            score = score + arc.weight + self.log_transitions[arc.transition] + self.path_scores[index]
            if self.word_sets != NULL and self.word_sets[self.path_arcs[index]] >= 0:
                successor = self._language_step(history.state, self.path_arcs[index])
                score += successor.score + successor.ahead - history.ahead
                history = successor
            self.path_scores[index] = score
        return score if self.language is None else score + (self.language.finish(history.state) - history.ahead)

    cdef inline int _count(self, int arc, int frame, double weight, size_t frame_start) except -1 nogil:
        """Add to a transition's count, and to a senone's occupancy among the outputs from `frame_start` on."""
        cdef int senone = self.graph.arcs[arc].senone
        cdef size_t index
        self.counted.transitions[self.graph.arcs[arc].transition] += weight
        if senone < 0 or -NEGLIGIBLE < weight < NEGLIGIBLE:
            return 0
        for index in range(frame_start, self.counted.senones.size()):
            if self.counted.senones[index] == senone:
                self.counted.weights[index] += weight
                return 0
        self.counted.frames.push_back(frame)
        self.counted.senones.push_back(senone)
        self.counted.weights.push_back(weight)
        return 0

    cdef int _count_best_path(self, Py_ssize_t frame, double weight) except -1 nogil:
        cdef int arc
        self._trace_back()
        for arc in self.path_arcs:
            self._count(arc, frame, weight, self.counted.senones.size())
            frame += self.graph.arcs[arc].senone >= 0
        return 0

    cdef int _count_all_paths(self, Py_ssize_t start, double weight) except -1 nogil:
        """The backward pass: each token hands its posterior back along its links, in their share of its mass."""
        cdef vector[double] posteriors = vector[double](self.token_count)
        cdef int index, frame, stop, position = self.link_count
        cdef size_t frame_start
        cdef const Link* link
        cdef const Token* target
        cdef double share
        posteriors[self.best_token] = 1
        for frame in range(<int>self.frame_links.size() - 1, -2, -1):
            frame_start = self.counted.senones.size()
            stop = self.frame_links[frame] if frame >= 0 else 0
            while position > stop:
                position -= 1
                link = &self.links[position]
                if posteriors[link.target] > 1e-10:
                    target = &self.tokens[link.target]
                    share = posteriors[link.target] * self.tokens[link.source].mass / target.mass
                    if link.score != target.score:
                        share *= exp(link.score - target.score)
                    posteriors[link.source] += share
                    self._count(link.arc, start + frame, weight * share, frame_start)
        return 0

    cdef _best_path(self):
        with nogil:
            self._trace_back()
        return self._path(self.total, self.path_arcs, self.path_scores)

    cdef _path(self, double total, const vector[int]& arcs, vector[double]& scores):
        """Take the look-ahead and the early back-off out of a path's scores, so that each word has its own."""
        cdef Successor searched, exact
        cdef double excess
        cdef size_t index
        if self.language is not None:
            exact.state = self.language.automaton.start
            searched = self._opening()
            excess = searched.score
            for index in range(arcs.size()):
                if self.word_sets[arcs[index]] >= 0:
                    searched = self._language_step(searched.state, arcs[index])
                    excess += searched.score
                if self.graph.arcs[arcs[index]].word >= 0:
                    exact = self.language.step(exact.state, self.graph.arcs[arcs[index]].word)
                    excess -= exact.score
                scores[index] -= excess + searched.ahead
        return total, _array(arcs.data(), arcs.size(), np.int32), _array(scores.data(), scores.size(), float)

    cdef _steps(self):
        """The links that `_prune_links` has left, and one from each ending to a further token."""
        cdef vector[Step] steps
        cdef int index, frame = 0, token
        cdef const Link* link
        cdef const Token* source
        cdef double score, own
        cdef Successor successor
        for index in range(self.link_count):
            while frame < <int>self.frame_links.size() and self.frame_links[frame] <= index:
                frame += 1
            link = &self.links[index]
            source = &self.tokens[link.source]
            score = link.score - source.score
            if not self._is_best(link) and link.score > self.tokens[link.target].score - TIE:
                score -= TIE
            own = score
            if self.language is not None and self.word_sets[link.arc] >= 0:
                successor = self._language_step(source.history, link.arc)
                own -= successor.score + successor.ahead - source.ahead
            steps.push_back(Step(score, own, self.strings[link.source], link.source, link.target, link.arc, frame))
        for index in range(<int>self.endings.size()):
            token = self.endings[index].second
            if token >= 0:
                score = -TIE if token != self.best_token and self.endings[index].first > self.total - TIE else 0
                steps.push_back(Step(
                    self.endings[index].first - self.tokens[token].score + score, score, self.strings[token],
                    token, self.token_count, -1, self.frame_links.size(),
                ))
        return _array(steps.data(), steps.size() * sizeof(Step), np.uint8)

    cdef int _a_star(self, int count, vector[Suffix]& suffixes, vector[int]& found) except -1 nogil:
        """Grow paths back from the end. A token's score is the exact best way to it, so they finish in order.

        A token is expanded once for each distinct word string after it, and for `count` of them at most.
        """
        cdef vector[int] newest = vector[int](self.token_count, -1), older = vector[int](self.link_count)
        cdef vector[int] expansions = vector[int](self.token_count)
        cdef priority_queue[pair[double, int]] queue
        cdef unordered_map[int64_t, int] strings  # (string, word before it) -> string; 0 is the empty one
        cdef unordered_set[int64_t] closed
        cdef int index, link, source, word, words
        cdef int64_t key
        cdef double score
        cdef Suffix suffix
        for link in range(self.link_count):
            older[link] = newest[self.links[link].target]
            newest[self.links[link].target] = link
        for index in range(<int>self.endings.size()):
            source = self.endings[index].second
            suffixes.push_back(Suffix(self.endings[index].first - self.tokens[source].score, source, 0, -1, -1))
            queue.push(pair[double, int](self.endings[index].first, index))
        while not queue.empty() and <int>found.size() < count:
            index = queue.top().second
            queue.pop()
            suffix = suffixes[index]
            if expansions[suffix.token] >= count:
                continue
            if not closed.insert(<int64_t>suffix.token << 32 | suffix.words).second:
                continue
            expansions[suffix.token] += 1
            if suffix.token == 0:
                found.push_back(index)
            link = newest[suffix.token]
            while link >= 0:
                source, word, words = self.links[link].source, self.graph.arcs[self.links[link].arc].word, suffix.words
                if word >= 0:
                    key = <int64_t>words << 32 | word
                    words = strings.size() + 1
                    if strings.count(key):
                        words = strings[key]
                    strings[key] = words
                score = suffix.score + self.links[link].score
                queue.push(pair[double, int](score, suffixes.size()))
                suffixes.push_back(Suffix(score - self.tokens[source].score, source, words, index, self.links[link].arc))
                link = older[link]
        return 0

    # What Python calls. Each takes frames `start` to `end` and a `Pruning`.
    # A score of -inf says that no path ended within the beam, and +inf that the search outgrew its memory.

    def score(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, bint summing):
        """The log likelihood of all paths, or of the best."""
        self._prepare(graph, start, end, pruning, summing, False)
        with nogil:
            self._search(start, end)
        return self.total

    def count(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, bint summing, double weight=1):
        """Like `score`, and add `weight` times the paths' occupancies and transitions to those of `counts`."""
        self._prepare(graph, start, end, pruning, summing, summing)
        with nogil:
            self._search(start, end)
            if -INFINITY < self.total < INFINITY:
                if not summing:
                    self._count_best_path(start, weight)
                elif self.in_trellis:
                    backward(self.trellis, start, weight, self.counted)
                else:
                    self._count_all_paths(start, weight)
        return self.total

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
                self._run(start, end)
                if self.total < INFINITY:
                    self._a_star(count, suffixes, found)
            else:
                self._search(start, end)
        if not -INFINITY < self.total < INFINITY:
            return self.total, []
        if count <= 1:
            return self.total, [self._best_path()]
        paths = []
        for index in found:
            total = suffixes[index].score + self.tokens[0].score
            arcs.clear()
            scores.clear()
            while suffixes[index].rest >= 0:
                arcs.push_back(suffixes[index].arc)
                index = suffixes[index].rest
                scores.push_back(total - suffixes[index].score)
            paths.append(self._path(total, arcs, scores))
        return self.total, paths

    def lattice(self, Graph graph not None, Py_ssize_t start, Py_ssize_t end, pruning, double beam):
        """As `paths` for the best one, and the steps of those within `beam` of it, for `word_links`."""
        if not 0 <= beam < INFINITY:
            raise ValueError("the lattice beam must be finite")
        self._prepare(graph, start, end, pruning, False, True)
        self.lattice_beam = beam
        with nogil:
            self._run(start, end)
            if -INFINITY < self.total < INFINITY:
                self._prune_links(True)
        if not -INFINITY < self.total < INFINITY:
            return self.total, [], np.empty(0, np.uint8)
        return self.total, [self._best_path()], self._steps()
