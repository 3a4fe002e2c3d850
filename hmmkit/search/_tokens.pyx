# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Token passing: the forward pass through any graph, a frame at a time.

Keeping the best path into each token is Viterbi; summing the paths is the forward algorithm. The links between
tokens can be kept too, for _links.pyx.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, exp, expf, log
from libc.stdint cimport uint64_t
from libc.stdlib cimport free, realloc
from libcpp.algorithm cimport nth_element, reverse

from hmmkit.model._outputs cimport BLOCK
from hmmkit.search._graph cimport Arc, Node

cdef int FAN = 8  # arcs out of a node, from which on it counts as a fan
cdef double BEAM_SLACK = 0.05  # the adaptive beam is so much wider than the one that `max_active` came to
cdef int COLLECT_AT = 1 << 16  # tokens; past this, those on no live path are dropped
cdef int MAX_TOKENS = 1 << 23  # with their links, about 700 MB
cdef int SIGNAL_INTERVAL = 1 << 22  # tokens between looks for Ctrl-C


@cython.final
cdef class TokenPassing:
    """Call `prepare` and `begin`; then `read_from` and `advance`, as often as frames come; then `finish`.

    A token is dropped when it is more than `beam` below its frame's best, more than `history_beam` below its
    node's best, or not among the `max_active` best. Where many words fan out, `word_start_beam` stands for `beam`.
    """

    def __init__(self, log_transitions, LanguageModel language):
        cdef const double[::1] given = log_transitions
        self.log_transitions.assign(&given[0], &given[0] + given.shape[0])
        self.log_transitions.push_back(0)
        self.language = language
        self.cells.resize(1024, Cell(0, -1))

    def __dealloc__(self):
        free(self.tokens)
        free(self.links)

    cdef prepare(self, Graph graph, pruning, bint summing, bint linking):
        if <size_t>graph.transitions != self.log_transitions.size() - 1:
            raise IndexError("the graph was compiled for another model")
        if self.language is not None and graph is not self.language.word_sets.graph:
            raise IndexError("the language model was made for another graph")
        if self.language is not None and summing:
            raise ValueError("paths are summed only without a language model")
        self.graph, self.summing, self.linking, self.lattice_beam = graph, summing, linking, INFINITY
        if self.language is not None:
            self.word_sets = self.language.word_sets.of_arc.data()
        self.beam, self.history_beam, self.max_active, self.word_start_beam = pruning
        if self.slots.size() < graph.nodes.size():
            self.slots.resize(graph.nodes.size(), Slot(0, 0, -1))
        if self.waiting.size() <= <size_t>graph.depth:
            self.waiting.resize(graph.depth + 1)

    cdef read_from(self, Scorer scorer, Py_ssize_t start, Py_ssize_t end):
        """Take scores from this scorer, which must have these frames."""
        if not 0 <= start <= end <= scorer.frames:
            raise IndexError("the frames are out of range")
        if self.graph.senones > scorer.senones:
            raise IndexError("the graph was compiled for another model")
        self.scorer = scorer
        self.scores.resize(scorer.senones * BLOCK)
        self.scored.resize(scorer.senones, -1)

    cdef int begin(self) except -1 nogil:
        cdef Successor opening = self.opening()
        self.token_count = self.link_count = 0
        self.frame_links.clear()
        self.total, self.adaptive_beam, self.collect_at = -INFINITY, self.beam, COLLECT_AT
        _open_frame(self)
        _reserve(self, 1)
        self.tokens[0].mass = 1
        _pass(self, 0, -1, self.graph.start, opening.state, opening.score + opening.ahead, opening.ahead)
        self.tokens[0].previous, self.link_count = -1, 0
        return _follow_empty_arcs(self)

    cdef int advance(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        """Search the scorer's frames `start` to `end`. False once no token is left."""
        cdef Py_ssize_t frame
        cdef int lane
        for frame in range(start, end):
            if self.newest == self.token_count:
                break
            if self.token_count > self.collect_at and not self.linking:
                self.collect(INT_MAX)
            if self.token_count > MAX_TOKENS or self.link_count > 3 * MAX_TOKENS:
                self.total, self.newest = INFINITY, self.token_count
                break
            lane = (frame - start) % BLOCK
            if lane == 0:
                self.block += 1
                self.scorer.seek(frame, min(<Py_ssize_t>BLOCK, end - frame))
            if self.linking:
                self.frame_links.push_back(self.link_count)
            self.work += _next_frame(self, lane)
            if self.work > SIGNAL_INTERVAL:
                self.work = 0
                with gil:
                    PyErr_CheckSignals()
        return self.newest < self.token_count

    cdef int finish(self) except -1 nogil:
        """Fill `endings` and `total`, and make the best ending the `best_token`."""
        cdef int index
        cdef double score
        self.endings.clear()
        for index in range(self.newest, self.token_count):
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

    cdef int run(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil:
        self.begin()
        self.advance(start, end)
        return self.finish()

    cdef int collect(self, int frames) except -1 nogil:
        """Keep only the last `frames` of the paths to the newest frame, so that memory does not grow with time."""
        cdef vector[int] places = vector[int](self.token_count, -1)
        cdef int index, ancestor, age, kept = 0
        for index in range(self.newest, self.token_count):
            ancestor, age = index, 0
            while ancestor >= 0 and places[ancestor] < 0:
                places[ancestor] = 0
                if self.tokens[ancestor].previous >= 0:
                    age += self.graph.arcs[self.tokens[ancestor].arc].senone >= 0
                if age > frames:
                    self.tokens[ancestor].previous = -1
                ancestor = self.tokens[ancestor].previous
        for index in range(self.token_count):
            if places[index] == 0:
                places[index] = kept
                kept += 1
        return self.keep(places)

    cdef int keep(self, const vector[int]& places) except -1 nogil:
        """Move each token down to its new place. Those whose place is -1 are dropped."""
        cdef int index, kept = 0
        for index in range(self.token_count):
            if places[index] >= 0:
                self.tokens[kept] = self.tokens[index]
                if self.tokens[kept].previous >= 0:
                    self.tokens[kept].previous = places[self.tokens[kept].previous]
                kept += 1
        self.newest = places[self.newest]
        self.best_token, self.token_count, self.collect_at = places[self.best_token], kept, max(COLLECT_AT, 3 * kept)
        return 0

    cdef int trace_back(self, vector[int]& arcs, vector[double]& scores) except -1 nogil:
        """Give the arcs to the `best_token`, and the score so far after each."""
        cdef int index = self.best_token
        while self.tokens[index].previous >= 0:
            arcs.push_back(self.tokens[index].arc)
            scores.push_back(self.tokens[index].score)
            index = self.tokens[index].previous
        reverse(arcs.begin(), arcs.end())
        reverse(scores.begin(), scores.end())
        return 0

    cdef Successor opening(self) noexcept nogil:
        if self.language is None:
            return Successor(0, 0, 0, 0)
        return self.language.look_ahead(self.language.automaton.start, self.language.word_sets.of_start)


# The inner loop. These are functions so that the compiler can inline them.

cdef void* _grown(void* memory, size_t size) except NULL nogil:
    memory = realloc(memory, size)
    if memory == NULL:
        with gil:
            raise MemoryError()
    return memory


cdef inline int _reserve(TokenPassing self, int arcs) except -1 nogil:
    if self.token_count + arcs > self.token_room:
        self.tokens = <Token*>_grown(self.tokens, (2 * <size_t>self.token_room + arcs) * sizeof(Token))
        self.token_room = 2 * self.token_room + arcs
    if self.linking and self.link_count + arcs > self.link_room:
        self.links = <Link*>_grown(self.links, (2 * <size_t>self.link_room + arcs) * sizeof(Link))
        self.link_room = 2 * self.link_room + arcs
    while self.language is not None and 2 * <size_t>(self.token_count - self.newest + arcs) > self.cells.size():
        _grow_cells(self)
    return 0


cdef int _find(TokenPassing self, int node, int history, int fresh) noexcept nogil:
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


cdef int _grow_cells(TokenPassing self) except -1 nogil:
    cdef int index
    self.cells.assign(2 * self.cells.size(), Cell(0, -1))
    for index in range(self.newest, self.token_count):
        _find(self, self.tokens[index].node, self.tokens[index].history, index)
    return 0


cdef inline int _pass(TokenPassing self, int source, int arc, int node, int history, double score,
                      float ahead) except -1 nogil:
    """Bring a path to `node` in the newest frame. Room has been reserved."""
    cdef Slot* slot = &self.slots[node]
    cdef int index = self.token_count, depth, better
    cdef Token* token
    cdef double gain
    if slot.stamp == self.stamp:
        if score < slot.best - self.history_beam:
            return 0
        slot.best = max(slot.best, score)
        index = slot.token if self.tokens[slot.token].history == history else _find(self, node, history, index)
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


cdef inline int _follow(TokenPassing self, int source, int first, int last, int lane) except -1 nogil:
    """Pass a token along its arcs `first` to `last`; they emit the block's frame `lane`, if that is not -1."""
    _reserve(self, last - first)
    cdef Token* token = &self.tokens[source]
    cdef double start = token.score, score
    if token.mass > 1e3:  # move it into the score, as far as the score's precision can take it
        start += log(token.mass)
        token.mass *= exp(token.score - start)
        token.score = start
    cdef int index, history, block = self.block
    cdef const Arc* arc
    cdef const Arc* arcs = self.graph.arcs.data()
    cdef const double* log_transitions = self.log_transitions.data()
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
            successor = self.language_step(history, index)
            score += successor.score + successor.ahead - ahead
            history, ahead = successor.state, successor.ahead
            if score <= self.cutoff:
                continue
        _pass(self, source, index, arc.target, history, score, ahead)
    return 0


cdef int _follow_empty_arcs(TokenPassing self) except -1 nogil:
    """Within the newest frame, in an order that completes each token before it is passed on."""
    cdef int depth = 0, index
    cdef size_t position
    cdef const Node* node
    while depth <= self.deepest:
        for position in range(self.waiting[depth].size()):
            index = self.waiting[depth][position]
            if self.tokens[index].score > self.cutoff:
                node = &self.graph.nodes[self.tokens[index].node]
                _follow(self, index, node.first_empty, node.end, -1)
        self.waiting[depth].clear()
        depth += 1
    return 0


cdef void _open_frame(TokenPassing self) noexcept nogil:
    self.newest, self.deepest = self.token_count, -1
    self.best = self.cutoff = -INFINITY
    self.stamp += 1


cdef int _next_frame(TokenPassing self, int lane) except -1 nogil:
    """Move the newest frame's surviving tokens on by one frame."""
    cdef int begin = self.newest, end = self.token_count, leader = self.best_token, index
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
    _open_frame(self)
    # The best token goes first, so that the new frame's cutoff is tight from the start.
    node = &self.graph.nodes[self.tokens[leader].node]
    _follow(self, leader, node.first, node.first_empty, lane)
    for index in range(begin, end):
        if self.tokens[index].score >= cutoff and index != leader and self.tokens[index].node >= 0:
            node = &self.graph.nodes[self.tokens[index].node]
            if node.first_empty - node.first < FAN or self.tokens[index].score >= word_start_cutoff:
                _follow(self, index, node.first, node.first_empty, lane)
    _follow_empty_arcs(self)
    return self.token_count - self.newest
