# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""An n-gram as the search reads it: the score of a word, and a look-ahead to the words that a token can reach."""

cimport cython
from libc.math cimport INFINITY
from libcpp.algorithm cimport binary_search, lower_bound, sort, unique
from libcpp.map cimport map

import numpy as np

cdef int SPARSE = 256  # a set with one word of the vocabulary in so many, or more, gets a bit for each word


cdef inline bint _holds(const WordSet* words, int word) noexcept nogil:
    if words.bits != NULL:
        return words.bits[word >> 6] >> (word & 63) & 1
    return binary_search(<int*>words.words, <int*>words.words + words.size, word)


@cython.final
cdef class Automaton:
    """A BackoffAutomaton over `words` words, with its indices checked. Threads may share it."""

    def __init__(self, automaton, int words):
        a = automaton
        states, arcs = len(a.backoff_state), len(a.word)
        sound = (
            len(a.first) == states + 1 and len(a.final) == len(a.backoff_weight) == states
            and len(a.target) == len(a.log_probability) == arcs and 0 <= a.start < states
            and a.first[0] == 0 and a.first[states] == arcs and (np.diff(a.first) >= 0).all()
            and ((a.target >= 0) & (a.target < states)).all() and (a.backoff_state < np.arange(states)).all()
            and (a.backoff_state[1:] >= 0).all() and ((a.word >= 0) & (a.word < words)).all()
            and np.array_equal(a.word[: a.first[1]], np.arange(words))
        )
        if not sound:
            raise IndexError("the language model's automaton is not well formed")
        self.first, self.word, self.target, self.backoff_state = a.first, a.word, a.target, a.backoff_state
        self.log_probability, self.backoff_weight, self.final = a.log_probability, a.backoff_weight, a.final
        self.start, self.words = a.start, words
        owners = np.repeat(np.arange(states), np.diff(a.first))
        order = np.lexsort((-a.log_probability, owners))  # each state's arcs, best first
        self.likeliest_word, self.likeliest_log_probability = a.word[order], a.log_probability[order]

    cdef int arc_of(self, int state, int word) noexcept nogil:
        """The state's own arc for a word, or -1."""
        cdef int* words = <int*>&self.word[0]
        cdef int arc = lower_bound(words + self.first[state], words + self.first[state + 1], word) - words
        return arc if arc < self.first[state + 1] and words[arc] == word else -1

    cdef double best_of(self, int state, const WordSet* words) noexcept nogil:
        """The best of the state's own arcs for any of these words, and of its end if that is among them; or -inf."""
        cdef int index, arc
        cdef double best = self.final[state] if words.ends else -INFINITY
        if words.bits == NULL and words.size < self.first[state + 1] - self.first[state]:
            for index in range(words.size):
                arc = self.arc_of(state, words.words[index])
                if arc >= 0:
                    best = max(best, self.log_probability[arc])
            return best
        for index in range(self.first[state], self.first[state + 1]):
            if _holds(words, self.likeliest_word[index]):
                return max(best, self.likeliest_log_probability[index])
        return best

    cdef Successor step(self, int state, int word) noexcept nogil:
        """log P(word | state) with back-off, and the next state."""
        cdef double score = 0
        cdef int arc
        while state >= 0:
            arc = self.arc_of(state, word)
            if arc >= 0:
                return Successor(0, score + self.log_probability[arc], self.target[arc], 0)
            score += self.backoff_weight[state]
            state = self.backoff_state[state]
        return Successor(0, -INFINITY, 0, 0)


cdef void _sort_distinct(vector[int]& values) noexcept nogil:
    sort(values.begin(), values.end())
    values.erase(unique(values.begin(), values.end()), values.end())


@cython.final
cdef class WordSets:
    """For each place in a graph, the words whose label a path can meet next. Threads may share it.

    `units` are those that the graph was made from. `of_arc` gives the set after an arc, or -1 if the arc has no
    word and leaves the set as it was.
    """

    def __init__(self, Graph graph not None, list units, Automaton automaton not None):
        cdef int size = graph.nodes.size(), count = len(units), unit, node, index, item
        cdef vector[int] sources = vector[int](count), targets = vector[int](count), of_node = vector[int](size, -1)
        cdef vector[int] waiting = vector[int](size), ready, members
        cdef vector[vector[int]] parents, items  # a node's items are words, and the complements of sets
        cdef map[vector[int], int] known
        cdef int junctions = max(graph.start, graph.end) + 1, end = automaton.words  # as a word, the graph's end
        if graph.words > automaton.words:
            raise IndexError("the graph was compiled for another language model")
        for unit in range(count):
            sources[unit], targets[unit] = units[unit][0], units[unit][1]
            if not (0 <= sources[unit] < size and 0 <= targets[unit] < size and units[unit][3] < graph.words):
                raise IndexError("the graph was made from other units")
            junctions = max(junctions, sources[unit] + 1, targets[unit] + 1)
        parents.resize(junctions)
        items.resize(junctions)
        self.graph, self.automaton = graph, automaton
        items[graph.end].push_back(end)
        for unit in range(count):
            item = units[unit][3]
            if item >= 0:
                items[sources[unit]].push_back(item)
            else:
                parents[targets[unit]].push_back(sources[unit])
                waiting[sources[unit]] += 1
        self.members.push_back(range(end + 1))  # all words, for the nodes that can reach a cycle with no word
        for node in range(junctions):
            of_node[node] = 0
            if waiting[node] == 0:
                ready.push_back(node)
        while not ready.empty():
            node = ready.back()
            ready.pop_back()
            _sort_distinct(items[node])
            if items[node].size() == 1 and items[node][0] < 0:
                of_node[node] = ~items[node][0]
            elif known.count(items[node]):
                of_node[node] = known[items[node]]
            else:
                members.clear()
                for item in items[node]:
                    if item >= 0:
                        members.push_back(item)
                    else:
                        members.insert(members.end(), self.members[~item].begin(), self.members[~item].end())
                _sort_distinct(members)
                if not known.count(members):
                    known[members] = self.members.size()
                    self.members.push_back(members)
                of_node[node] = known[members]
                known[items[node]] = of_node[node]
            for index in parents[node]:
                items[index].push_back(~of_node[node])
                waiting[index] -= 1
                if waiting[index] == 0:
                    ready.push_back(index)
        self.of_start = of_node[graph.start]
        self.of_arc.resize(graph.arcs.size(), -1)
        for index in range(<int>graph.arcs.size()):
            unit = graph.origins[index].unit
            if unit >= count:
                raise IndexError("the graph was made from other units")
            if graph.origins[index].enters:
                if graph.arcs[index].word >= 0 or of_node[targets[unit]] != of_node[sources[unit]]:
                    self.of_arc[index] = of_node[targets[unit]]
        self._index()

    cdef _index(self):
        cdef int end = self.automaton.words, word
        cdef size_t index
        cdef WordSet words
        self.bits.resize(self.members.size())
        for index in range(self.members.size()):
            words.ends = not self.members[index].empty() and self.members[index].back() == end
            words.words, words.size = self.members[index].data(), self.members[index].size() - words.ends
            words.bits = NULL
            if words.size > end // SPARSE:
                self.bits[index].resize(end // 64 + 1)
                for word in self.members[index]:
                    self.bits[index][word >> 6] |= <uint64_t>1 << (word & 63)
                words.bits = self.bits[index].data()
            self.sets.push_back(words)
            self.unigrams.push_back(self.automaton.best_of(0, &words))


@cython.final
cdef class LanguageModel:
    """The automaton of `word_sets` times `weight`, for their graph. It caches, so each thread needs its own."""

    def __init__(self, WordSets word_sets not None, double weight):
        cdef double best
        self.automaton, self.word_sets, self.weight = word_sets.automaton, word_sets, weight
        for best in word_sets.unigrams:
            self.unigrams.push_back(weight * best if best > -INFINITY else best)
        self.cache.resize(1 << (18 if self.automaton.words > 1000 else 15), Successor(-1, 0, 0, 0))

    cdef Successor look_up(self, int state, int item) noexcept nogil:
        """The step for a word or, for the complement of a set's number, the look-ahead to its words.

        A state with no arc for any word of the set would back off for each of them. It does so at once, which
        changes no path's total and lets tokens with different histories merge early.
        """
        cdef Successor found
        if item >= 0:
            found = self.automaton.step(state, item)
            found.score *= self.weight
            return found
        cdef double best = self.automaton.best_of(state, &self.word_sets.sets[~item])
        found = self.look_ahead(self.automaton.backoff_state[state], ~item)
        found.score += self.weight * self.automaton.backoff_weight[state]
        if best == -INFINITY:
            return found
        return Successor(0, 0, state, max(self.weight * best, found.score + found.ahead))
