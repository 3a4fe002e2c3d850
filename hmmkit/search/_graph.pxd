# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython
from libc.stdint cimport int64_t
from libcpp.vector cimport vector


cdef struct Arc:
    int target
    int senone  # -1 on an empty arc, which takes no frame
    int transition
    int word  # or -1
    float weight


cdef struct Node:  # its arcs that emit come first, then its empty ones
    int first
    int first_empty
    int end
    int depth  # the longest run of empty arcs into it, or -1 if no empty arc leaves it


cdef struct Origin:  # where an arc comes from
    int source
    int unit
    int output  # within the unit's HMM
    int enters  # whether it leaves the HMM's entry


cdef struct Successor:
    int64_t key
    double score
    int state


@cython.final
cdef class Graph:
    cdef vector[Arc] arcs
    cdef vector[Node] nodes
    cdef vector[Origin] origins
    cdef readonly int start, end, depth, senones, transitions, words
    cdef readonly double min_frames

    cdef _order_empty_arcs(self)
    cdef _measure_shortest_path(self)


@cython.final
cdef class LanguageModel:
    cdef const int[::1] first, word, target, backoff_state
    cdef const double[::1] log_probability, backoff_weight, final
    cdef double weight
    cdef int start, words
    cdef vector[Successor] cache

    cdef Successor look_up(self, int state, int word) noexcept nogil

    cdef inline Successor step(self, int state, int word) noexcept nogil:
        cdef int64_t key = <int64_t>state * self.words + word
        cdef Successor* cached = &self.cache[key & (self.cache.size() - 1)]
        if cached.key != key:
            cached[0] = self.look_up(state, word)
            cached.key = key
        return cached[0]

    cdef inline double finish(self, int state) noexcept nogil:
        return self.weight * self.final[state]
