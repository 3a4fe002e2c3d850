from libcpp.vector cimport vector

from hmmkit.search._lattice cimport Step
from hmmkit.search._tokens cimport TokenPassing
from hmmkit.search._vectorised cimport Counts


cdef struct Suffix:  # a path from a token to the end, in the A* search
    double score
    int token
    int words
    int rest  # the Suffix that follows, or -1
    int arc


cdef int count_best_path(TokenPassing, const vector[int]&, Py_ssize_t, double, Counts&) except -1 nogil
cdef int count_all_paths(TokenPassing, Py_ssize_t, double, Counts&) except -1 nogil
cdef int n_best(TokenPassing, int, vector[Suffix]&, vector[int]&) except -1 nogil
cdef int search_lattice(TokenPassing, Py_ssize_t, Py_ssize_t, vector[Step]&) except -1 nogil
