from libc.stdint cimport uint64_t


cdef struct Step:  # a link between two tokens of a search. Those into a token come before those out of it.
    double score  # what it adds to a path
    double own  # the same without the n-gram
    uint64_t string  # a hash of the words on the best path to its source
    int source
    int target
    int arc  # -1 on a step to the end
    int frames  # that have passed at its target
