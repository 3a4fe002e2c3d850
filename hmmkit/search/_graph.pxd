# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython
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


@cython.final
cdef class Graph:
    cdef vector[Arc] arcs
    cdef vector[Node] nodes
    cdef vector[Origin] origins
    cdef readonly int start, end, depth, senones, transitions, words
    cdef readonly double min_frames

    cdef _order_empty_arcs(self)
    cdef _measure_shortest_path(self)
