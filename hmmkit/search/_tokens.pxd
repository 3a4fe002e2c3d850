# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from hmmkit.model._outputs cimport Scorer
from hmmkit.search._graph cimport Graph
from hmmkit.search._language cimport LanguageModel, Successor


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


@cython.final
cdef class TokenPassing:
    cdef Scorer scorer
    cdef LanguageModel language
    cdef Graph graph
    cdef vector[double] log_transitions  # the last is for arcs that have no transition
    cdef const int* word_sets  # of each arc, or NULL without a language model
    cdef double beam, history_beam, word_start_beam, cutoff, best
    cdef double adaptive_beam  # narrower while `max_active` prunes, so that few tokens are made only to be dropped
    cdef double lattice_beam  # infinite unless links are pruned
    cdef double total  # -inf if no path ends, and +inf if the tokens overflow
    cdef int max_active
    cdef bint summing, linking

    cdef Token* tokens
    cdef Link* links
    cdef int token_count, token_room, link_count, link_room
    cdef int newest  # the newest frame's first token
    cdef int best_token, stamp, block, work, deepest, collect_at
    cdef vector[Slot] slots
    cdef vector[Cell] cells
    cdef vector[vector[int]] waiting  # tokens with empty arcs to follow, by their node's depth
    cdef vector[float] scores  # [senone][BLOCK]
    cdef vector[int] scored  # the block that each senone's scores belong to
    cdef vector[int] frame_links  # the first link of each frame
    cdef vector[pair[double, int]] endings  # (score, token) of the paths that end well
    cdef vector[double] ranking

    cdef prepare(self, Graph graph, pruning, bint summing, bint linking)
    cdef read_from(self, Scorer scorer, Py_ssize_t start, Py_ssize_t end)
    cdef int begin(self) except -1 nogil
    cdef int advance(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil
    cdef int finish(self) except -1 nogil
    cdef int run(self, Py_ssize_t start, Py_ssize_t end) except -1 nogil
    cdef int collect(self, int frames) except -1 nogil
    cdef int keep(self, const vector[int]& places) except -1 nogil
    cdef int trace_back(self, vector[int]& arcs, vector[double]& scores) except -1 nogil
    cdef Successor opening(self) noexcept nogil

    cdef inline Successor language_step(self, int history, int arc) noexcept nogil:
        """Along an arc that has a word or changes the set of words ahead."""
        cdef Successor word = Successor(0, 0, history, 0), successor
        if self.graph.arcs[arc].word >= 0:
            word = self.language.step(history, self.graph.arcs[arc].word)
        successor = self.language.look_ahead(word.state, self.word_sets[arc])
        successor.score += word.score
        return successor
