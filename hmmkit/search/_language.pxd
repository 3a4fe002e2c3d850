# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython
from libc.stdint cimport int64_t, uint64_t
from libcpp.vector cimport vector

from hmmkit.search._graph cimport Graph


cdef struct Successor:
    int64_t key
    double score  # what the language model has added for certain
    int state
    float ahead  # the most that the next word can add to that


cdef struct WordSet:
    const int* words  # in order
    const uint64_t* bits  # one for each word of the vocabulary, or NULL if the set is small
    int size
    bint ends  # whether the graph's end can come next


@cython.final
cdef class Automaton:
    cdef const int[::1] first, word, target, backoff_state, likeliest_word
    cdef const double[::1] log_probability, backoff_weight, final, likeliest_log_probability
    cdef readonly int start, words

    cdef int arc_of(self, int state, int word) noexcept nogil
    cdef double best_of(self, int state, const WordSet* words) noexcept nogil
    cdef Successor step(self, int state, int word) noexcept nogil


@cython.final
cdef class WordSets:
    cdef Graph graph
    cdef vector[WordSet] sets
    cdef vector[vector[int]] members
    cdef vector[vector[uint64_t]] bits
    cdef vector[int] of_arc
    cdef vector[double] unigrams  # the best score of each set in state 0
    cdef Automaton automaton
    cdef int of_start

    cdef _index(self)


@cython.final
cdef class LanguageModel:
    cdef Automaton automaton
    cdef WordSets word_sets
    cdef double weight
    cdef vector[Successor] cache
    cdef vector[float] unigrams  # the look-ahead from state 0 is too common to go through the cache

    cdef Successor look_up(self, int state, int item) noexcept nogil

    cdef inline Successor cached(self, int state, int item) noexcept nogil:
        cdef int64_t key = <int64_t>state << 32 | <unsigned int>item
        cdef Successor* entry = &self.cache[(<uint64_t>key * 0x9E3779B97F4A7C15ULL >> 40) & (self.cache.size() - 1)]
        cdef Successor found
        if entry.key != key:
            found = self.look_up(state, item)
            found.key = key
            entry[0] = found
        return entry[0]

    cdef inline Successor step(self, int state, int word) noexcept nogil:
        if state == 0:
            return Successor(0, self.weight * self.automaton.log_probability[word], self.automaton.target[word], 0)
        return self.cached(state, word)

    cdef inline Successor look_ahead(self, int state, int word_set) noexcept nogil:
        if state == 0:
            return Successor(0, 0, 0, self.unigrams[word_set])
        return self.cached(state, ~word_set)

    cdef inline double finish(self, int state) noexcept nogil:
        return self.weight * self.automaton.final[state]
