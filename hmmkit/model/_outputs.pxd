cdef extern from "model/gaussians.h" nogil:
    enum: BLOCK


cdef class Scorer:
    cdef readonly int senones
    cdef readonly Py_ssize_t frames
    cdef Py_ssize_t _start
    cdef int _count

    cdef void seek(self, Py_ssize_t start, int count) noexcept nogil
    cdef void score(self, int senone, float* scores) noexcept nogil
