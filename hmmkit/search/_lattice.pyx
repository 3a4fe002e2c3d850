# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Word lattices: making one from a search's links, and the loops over its own links.

A lattice is given as the `source` and `target` of each link. Links are sorted by source and lead to higher nodes.
Node 0 is the start, and the last of `size` nodes is the end.
"""

cimport cython
from libc.math cimport INFINITY, exp, log1p
from libc.string cimport memcpy
from libcpp.algorithm cimport reverse
from libcpp.vector cimport vector

from hmmkit.model._outputs cimport BLOCK, Scorer
from hmmkit.search._graph cimport Graph
from hmmkit.search._language cimport Automaton, Successor

import numpy as np

NO_WORD, UNKNOWN_WORD = -1, -2  # for `expand`: a link that the n-gram passes over, and one that it forbids


cdef struct Partial:  # the best way to a token from the start of its word, after one word string
    double score  # since the start of the utterance
    double own  # since the start of the word, without the n-gram
    double grammar  # the log probability in the graph's weights
    uint64_t string
    int source  # the lattice's node where it began
    int target  # the node where it ended, if it has
    int word
    int previous  # the partial before its last arc, or -1
    int arc
    bint entered  # whether it has been in an HMM


@cython.final
cdef class WordLinks:
    """The words and silences among a search's steps, within `beam`.

    `boundaries` marks the graph's nodes between words. `words` and `grammar` give each unit's word (or -1) and its
    log probability in the grammar.
    """

    cdef Graph graph
    cdef vector[Partial] partials
    cdef vector[int] links, frames  # the partials that have ended, and each node's frame

    def __init__(
        self, Graph graph not None, const unsigned char[::1] packed, const unsigned char[::1] boundaries,
        const int[::1] words, const double[::1] grammar, double beam,
    ):
        cdef vector[Step] steps = vector[Step](packed.shape[0] // sizeof(Step))
        cdef int count = steps.size(), tokens, index, arc, unit
        cdef Step step
        cdef Partial partial
        if count == 0 or <size_t>boundaries.shape[0] != graph.nodes.size() or words.shape[0] != grammar.shape[0]:
            raise IndexError("the steps or the marks do not fit the graph")
        memcpy(steps.data(), &packed[0], count * sizeof(Step))
        tokens = steps.back().target + 1
        for step in steps:
            if not (0 <= step.source < tokens and 0 <= step.target < tokens and -1 <= step.arc < <int>graph.arcs.size()):
                raise IndexError("a step is out of range")
            if step.arc >= 0 and graph.origins[step.arc].unit >= words.shape[0]:
                raise IndexError("the marks do not fit the graph")
        self.graph = graph
        cdef vector[vector[int]] held = vector[vector[int]](tokens)
        cdef vector[int] ending = vector[int](tokens, -1)  # the frame, for a token where words are yet to be ended
        cdef vector[double] best = vector[double](tokens, -INFINITY)
        with nogil:
            self.frames.push_back(0)
            self.partials.push_back(Partial(0, 0, 0, 0, 0, -1, -1, -1, -1, False))
            held[0].push_back(0)
            for step in steps:
                if ending[step.source] >= 0:
                    self._end_words(held[step.source], step.string, ending[step.source])
                    ending[step.source] = -1
                arc = step.arc
                if arc >= 0 and boundaries[graph.arcs[arc].target]:
                    ending[step.target] = step.frames
                for index in held[step.source]:
                    partial = self.partials[index]
                    partial.score += step.score
                    if partial.score < best[step.target] - beam:
                        continue
                    best[step.target] = max(best[step.target], partial.score)
                    partial.own += step.own
                    partial.previous, partial.arc = index, arc
                    if arc >= 0:
                        unit = graph.origins[arc].unit
                        partial.entered |= graph.arcs[arc].transition < graph.transitions
                        if graph.origins[arc].enters:
                            partial.word = max(partial.word, words[unit])
                            partial.grammar += grammar[unit]
                    self._offer(held[step.target], partial)
            for index in held[tokens - 1]:
                self.partials[index].target = self.frames.size()
                self.links.push_back(index)
            self.frames.push_back(steps.back().frames)

    cdef int _offer(self, vector[int]& held, const Partial& partial) except -1 nogil:
        cdef int index
        cdef Partial* rival
        for index in held:
            rival = &self.partials[index]
            if rival.string == partial.string and rival.word == partial.word and rival.entered == partial.entered:
                if partial.score > rival.score:
                    rival[0] = partial
                return 0
        held.push_back(self.partials.size())
        self.partials.push_back(partial)
        return 0

    cdef int _end_words(self, vector[int]& held, uint64_t string, int frame) except -1 nogil:
        """Make a token's words and silences links into a new node, from which the next ones start."""
        cdef vector[int] passing
        cdef int index, node = self.frames.size()
        cdef double best = -INFINITY
        for index in held:
            if self.partials[index].entered:
                self.partials[index].target = node
                self.links.push_back(index)
                best = max(best, self.partials[index].score)
            else:
                passing.push_back(index)
        if best > -INFINITY:
            self.frames.push_back(frame)
            passing.push_back(self.partials.size())
            self.partials.push_back(Partial(best, 0, 0, string, node, -1, -1, -1, -1, False))
        held.swap(passing)
        return 0

    def table(self):
        """Each node's frame; each link's (source, target, word); and its (score without the n-gram, grammar)."""
        cdef Py_ssize_t index, count = self.links.size()
        ends, scores = np.empty((3, count), np.int32), np.empty((2, count))
        cdef int[:, ::1] end = ends
        cdef double[:, ::1] score = scores
        cdef const Partial* link
        for index in range(count):
            link = &self.partials[self.links[index]]
            end[0, index], end[1, index], end[2, index] = link.source, link.target, link.word
            score[0, index], score[1, index] = link.own, link.grammar
        return np.array(self.frames, np.int32), ends, scores

    def runs(self, const int[::1] links):
        """The alignment of these links, as rows of (place in `links`, unit, senone, first frame, end frame)."""
        cdef vector[int] rows
        cdef int place, index, frame, arc, senone, unit
        cdef size_t last
        for place in range(links.shape[0]):
            if not 0 <= links[place] < <int>self.links.size():
                raise IndexError("no such link")
            index = self.links[links[place]]
            frame = self.frames[self.partials[index].target]
            while index >= 0:
                arc, index = self.partials[index].arc, self.partials[index].previous
                if arc < 0 or self.graph.arcs[arc].senone < 0:
                    continue
                senone, unit, frame = self.graph.arcs[arc].senone, self.graph.origins[arc].unit, frame - 1
                last = rows.size() - 5
                if not rows.empty() and rows[last] == place and rows[last + 1] == unit and rows[last + 2] == senone:
                    rows[last + 3] = frame
                    continue
                rows.push_back(place)
                rows.push_back(unit)
                rows.push_back(senone)
                rows.push_back(frame)
                rows.push_back(frame + 1)
        return _integers(rows).reshape(-1, 5)


cdef _integers(const vector[int]& values):
    result = np.empty(values.size(), np.int32)
    cdef int[::1] view = result
    if not values.empty():
        memcpy(&view[0], values.data(), values.size() * sizeof(int))
    return result


cdef _check(int size, const int[::1] source, const int[::1] target, Py_ssize_t values):
    cdef Py_ssize_t link
    if size < 1 or not source.shape[0] == target.shape[0] == values:
        raise IndexError("the lattice's arrays differ in length")
    for link in range(values):
        if not (source[link - 1] if link else 0) <= source[link] < target[link] < size:
            raise IndexError("the lattice's links are out of order")


cdef inline double _joined(double first, double second, bint summing) noexcept nogil:
    cdef double high = max(first, second), low = min(first, second)
    return high + log1p(exp(low - high)) if summing and low > high - 40 else high


def through(int size, const int[::1] source, const int[::1] target, const double[::1] score, bint summing):
    """The log score of all paths (`summing`) or of the best; and the same for the paths through each link."""
    _check(size, source, target, score.shape[0])
    result = np.empty(score.shape[0])
    cdef double[::1] totals = result
    cdef vector[double] forward = vector[double](size, -INFINITY), backward = forward
    cdef Py_ssize_t link
    with nogil:
        forward[0] = backward[size - 1] = 0
        for link in range(score.shape[0]):
            forward[target[link]] = _joined(forward[target[link]], forward[source[link]] + score[link], summing)
        for link in range(score.shape[0] - 1, -1, -1):
            backward[source[link]] = _joined(backward[source[link]], score[link] + backward[target[link]], summing)
            totals[link] = forward[source[link]] + score[link] + backward[target[link]]
    return forward[size - 1], result


def best_links(int size, const int[::1] source, const int[::1] target, const double[::1] score):
    """The links of the best path, in order; none if no path ends."""
    _check(size, source, target, score.shape[0])
    cdef vector[double] forward = vector[double](size, -INFINITY)
    cdef vector[int] into = vector[int](size, -1), path
    cdef int link
    forward[0] = 0
    for link in range(score.shape[0]):
        if forward[source[link]] + score[link] > forward[target[link]]:
            forward[target[link]], into[target[link]] = forward[source[link]] + score[link], link
    link = into[size - 1]
    while link >= 0:
        path.push_back(link)
        link = into[source[link]]
    reverse(path.begin(), path.end())
    return _integers(path)


def closest_links(int size, const int[::1] source, const int[::1] target, const int[::1] word, const int[::1] reference):
    """The fewest word errors of any path, and that path's links. A word of -1 is none."""
    _check(size, source, target, word.shape[0])
    cdef int width = reference.shape[0] + 1, link = 0, node, said, cost, far = 1 << 30
    cdef vector[int] costs = vector[int](<size_t>size * width, far), into = vector[int](costs.size(), -1), path
    cdef vector[char] paired = vector[char](costs.size())  # whether the last move took a word of the reference
    cdef size_t here, there
    with nogil:
        costs[0] = 0
        for node in range(size):
            here = <size_t>node * width
            for said in range(1, width):
                if costs[here + said - 1] + 1 < costs[here + said]:
                    costs[here + said], into[here + said], paired[here + said] = costs[here + said - 1] + 1, -1, True
            while link < source.shape[0] and source[link] == node:
                there = <size_t>target[link] * width
                for said in range(width):
                    cost = costs[here + said] + (word[link] != -1)
                    if cost < costs[there + said]:
                        costs[there + said], into[there + said], paired[there + said] = cost, link, False
                    if said and word[link] != -1:
                        cost = costs[here + said - 1] + (word[link] != reference[said - 1])
                        if cost < costs[there + said]:
                            costs[there + said], into[there + said], paired[there + said] = cost, link, True
                link += 1
        node, said = size - 1, width - 1
        while (node or said) and costs.back() < far:
            here = <size_t>node * width + said
            said -= paired[here]
            if into[here] >= 0:
                path.push_back(into[here])
                node = source[into[here]]
        reverse(path.begin(), path.end())
    return costs.back() if costs.back() < far else width - 1, _integers(path)


def expand(int size, const int[::1] source, const int[::1] target, const int[::1] word, Automaton automaton not None):
    """Split each node by the n-gram's states. The links into the end take the probability of ending too.

    Gives each new node's old one; and each new link's old one, source, target and log probability.
    """
    _check(size, source, target, word.shape[0])
    if word.shape[0] and not UNKNOWN_WORD <= np.min(word) <= np.max(word) < automaton.words:
        raise IndexError("a word is out of range")
    cdef vector[vector[int]] states = vector[vector[int]](size)
    cdef vector[int] firsts = vector[int](size), nodes, links, sources, targets
    cdef vector[double] scores
    cdef int node, first = 0, last = 0, link, state, place, unknown = UNKNOWN_WORD
    cdef size_t index
    cdef Successor successor
    cdef vector[int]* known
    with nogil:
        states[size - 1].assign(1, 0)
        states[0].assign(1, automaton.start)
        for node in range(size):
            firsts[node], first = nodes.size(), last
            while last < source.shape[0] and source[last] == node:
                last += 1
            for state in states[node]:
                for link in range(first, last):
                    if word[link] == unknown:
                        continue
                    successor = automaton.step(state, word[link]) if word[link] >= 0 else Successor(0, 0, state, 0)
                    if target[link] == size - 1:
                        successor.score += automaton.final[successor.state]
                        successor.state = 0
                    known, place = &states[target[link]], 0
                    while place < <int>known.size() and known[0][place] != successor.state:
                        place += 1
                    if place == <int>known.size():
                        known.push_back(successor.state)
                    links.push_back(link)
                    sources.push_back(nodes.size())
                    targets.push_back(place)
                    scores.push_back(successor.score)
                nodes.push_back(node)
        for index in range(links.size()):
            targets[index] += firsts[target[links[index]]]
    return _integers(nodes), _integers(links), _integers(sources), _integers(targets), np.array(scores, float)


def cell_scores(Scorer scorer not None, const int[::1] frames, const int[::1] senones):
    """The log likelihood of each (frame, senone). It is quickest if they are sorted by frame."""
    cdef Py_ssize_t index, count = frames.shape[0]
    if senones.shape[0] != count:
        raise IndexError("the frames and senones differ in number")
    for index in range(count):
        if not (0 <= frames[index] < scorer.frames and 0 <= senones[index] < scorer.senones):
            raise IndexError("a frame or a senone is out of range")
    result = np.empty(count)
    cdef double[::1] found = result
    cdef vector[float] scores = vector[float](scorer.senones * BLOCK)
    cdef vector[int] scored = vector[int](scorer.senones, -1)
    cdef int block = -1, senone
    with nogil:
        for index in range(count):
            if frames[index] // BLOCK != block:
                block = frames[index] // BLOCK
                scorer.seek(<Py_ssize_t>block * BLOCK, min(<Py_ssize_t>BLOCK, scorer.frames - <Py_ssize_t>block * BLOCK))
            senone = senones[index]
            if scored[senone] != block:
                scored[senone] = block
                scorer.score(senone, &scores[senone * BLOCK])
            found[index] = scores[senone * BLOCK + frames[index] % BLOCK]
    return result
