"""The declarations of band.h and dense.h."""

from libcpp.vector cimport vector

from hmmkit.search._graph cimport Arc, Node


cdef extern from "search/source.h" nogil:
    cdef struct Source:
        void* scorer
        void (*seek)(void*, ptrdiff_t, int) noexcept nogil
        void (*score)(void*, int, float*) noexcept nogil


cdef extern from "search/band.h" namespace "band" nogil:
    const double NEGLIGIBLE

    cdef cppclass Trellis:
        double total

    cdef cppclass Counts:
        vector[int] frames, senones
        vector[double] weights, transitions

    bint prepare(Trellis&, vector[Node]&, vector[Arc]&, int, int, int, const double*) except +
    bint forward "vectorised<band::forward>"(
        Trellis&, const Source&, ptrdiff_t, ptrdiff_t, double, int, bint, size_t
    ) except +
    void backward "vectorised<band::backward>"(Trellis&, ptrdiff_t, double, Counts&) except +
    void trace_back(Trellis&, vector[int]&, vector[double]&) except +


cdef extern from "search/dense.h" namespace "dense" nogil:
    const size_t MAX_NODES

    cdef struct History:
        double score
        int state
        float ahead

    cdef struct Language:
        void* context
        const int* word_sets
        History opening
        History (*step)(void*, int, int) noexcept nogil
        double (*finish)(void*, int) noexcept nogil

    cdef cppclass Layout:
        int states
        bint arrange(vector[Node]&, vector[Arc]&, int, int, const double*, const Language&) except +

    cdef cppclass Table:
        const Layout* layout
        int last_edge

    bint fill_table "vectorised<dense::forward>"(Table&, const Source&, int, ptrdiff_t, ptrdiff_t, float) except +
    void trace_table "dense::trace_back"(Table&, const Source&, ptrdiff_t, ptrdiff_t, vector[int]&,
                                         vector[double]&) except +
