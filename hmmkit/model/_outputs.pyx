# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Scoring and accumulation for the output kinds. Every index is checked before the GIL is released."""

from libc.math cimport fabs
from libcpp.vector cimport vector

import numpy as np


cdef extern from "model/gaussians.h" nogil:
    bint has_wide_vectors()
    void score_mixture "vectorised<score_mixture>"(
        bint, const float*, const float*, const float*, const float*, int, int, int, float*, float*
    )
    void fill_block "vectorised<fill_block>"(const float*, int, int, float*)
    void share_frames "vectorised<share_frames>"(
        const float*, const int*, int, int, const float*, const float*, const float*, int, int, float*, int, float*
    )
    void add_frames "vectorised<add_frames>"(
        const float*, const int*, const int*, const double*, ptrdiff_t, int, double*, double*, double*
    )

cdef double NEGLIGIBLE = 1e-6  # of a frame
cdef int SHARED_AT_ONCE = 128  # frames of one senone


cdef int _check_range(const int* indices, Py_ssize_t count, Py_ssize_t size, str name) except -1:
    cdef unsigned int highest = 0  # a negative index counts as a very high one
    cdef Py_ssize_t i
    for i in range(count):
        highest = max(highest, <unsigned int>indices[i])
    if count and highest >= min(size, 1LL << 31):
        raise IndexError(f"a {name} index is out of range")
    return 0


cdef int _check_shares(const int[::1] frames, const int[::1] rows, const double[::1] weights, Py_ssize_t frame_count,
                       Py_ssize_t row_count) except -1:
    if not frames.shape[0] == rows.shape[0] == weights.shape[0]:
        raise ValueError("frames, rows and weights differ in length")
    _check_range(&frames[0], frames.shape[0], frame_count, "frame")
    return _check_range(&rows[0], rows.shape[0], row_count, "senone or component")


cdef class Scorer:
    """Scores one senone on a block of frames when the search asks. Each thread needs its own."""

    cdef void seek(self, Py_ssize_t start, int count) noexcept nogil:
        """Make `count` (at most BLOCK) frames from `start` the current block."""
        self._start, self._count = start, count

    cdef void score(self, int senone, float* scores) noexcept nogil:
        """Write BLOCK log likelihoods; those past the block's frames mean nothing."""

    def table(self, senones=None):
        """The log likelihoods of these senones, or of all, at every frame: [frames, senones]."""
        cdef const int[::1] chosen = np.arange(self.senones, dtype=np.int32) if senones is None else np.int32(senones)
        _check_range(&chosen[0], chosen.shape[0], self.senones, "senone")
        result = np.empty((self.frames, chosen.shape[0]), np.float32)
        cdef float[:, ::1] table = result
        cdef float scores[BLOCK]
        cdef Py_ssize_t block, column, t
        with nogil:
            for block in range((self.frames + BLOCK - 1) // BLOCK):
                self.seek(block * BLOCK, min(<Py_ssize_t>BLOCK, self.frames - block * BLOCK))
                for column in range(chosen.shape[0]):
                    self.score(chosen[column], scores)
                    for t in range(self._count):
                        table[self._start + t, column] = scores[t]
        return result


cdef class PackedGaussians:
    """Mixtures in the layout of gaussians.h. Senone s has the components first[s] to first[s + 1]."""

    cdef const int[::1] first
    cdef const float[:, ::1] scales, offsets
    cdef const float[::1] constants
    cdef int dimension, stride, widest

    def __init__(self, first, weights, means, variances):
        sizes = np.diff(first)
        if first[0] != 0 or sizes.min() < 1 or not first[len(first) - 1] == len(weights) == len(means):
            raise ValueError("the mixtures' sizes do not add up")
        self.first = np.ascontiguousarray(first, np.int32)
        self.widest = sizes.max()
        self.dimension = means.shape[1]
        self.stride = (self.dimension + 7) // 8 * 8
        packed = np.zeros((2, len(means), self.stride), np.float32)
        scales = np.sqrt(0.5 / variances).astype(np.float32)
        packed[0, :, : self.dimension] = scales
        packed[1, :, : self.dimension] = means * scales
        self.scales, self.offsets = packed
        normaliser = -0.5 * np.log(2 * np.pi * variances).sum(axis=1)
        self.constants = (np.log(np.maximum(weights, 1e-300)) + normaliser).astype(np.float32)

    def share(self, const float[:, ::1] data, const int[::1] frames, const int[::1] senones,
              const double[::1] weights, bint any_order=False):
        """Divide each senone's weight at a frame among its components: (frames, components, weights).

        They keep their order, or with `any_order` come in runs of one component, which add faster.
        """
        _check_shares(frames, senones, weights, data.shape[0], self.first.shape[0] - 1)
        if data.shape[1] != self.dimension:
            raise ValueError("the frames have another dimension")
        cdef vector[Py_ssize_t] places = vector[Py_ssize_t](self.first.shape[0] + 1), slots
        cdef vector[int] sorted_frames
        cdef vector[double] sorted_weights
        cdef Py_ssize_t i, place, room = 0, used = 0, start = 0
        cdef int senone, k, first, count, size
        with nogil:
            sorted_frames.resize(frames.shape[0])
            sorted_weights.resize(frames.shape[0])
            slots.resize(frames.shape[0])
            for i in range(frames.shape[0]):
                places[senones[i] + 1] += 1
            for senone in range(self.first.shape[0] - 1):
                places[senone + 1] += places[senone]
            for i in range(frames.shape[0]):
                place = places[senones[i]]
                sorted_frames[place], sorted_weights[place], slots[place] = frames[i], weights[i], room
                room += self.first[senones[i] + 1] - self.first[senones[i]]
                places[senones[i]] += 1  # which leaves it at the senone's end
        result = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        cdef int[::1] out_frames = result[0], out_components = result[1]
        cdef double[::1] out_weights = result[2]
        cdef vector[float] padded = vector[float](8 * self.stride), shares = vector[float](self.widest * SHARED_AT_ONCE)
        cdef double weight
        with nogil:
            for senone in range(self.first.shape[0] - 1):
                first = self.first[senone]
                count = self.first[senone + 1] - first
                while start < places[senone]:
                    size = min(places[senone] - start, <Py_ssize_t>SHARED_AT_ONCE)
                    if count > 1:
                        share_frames(&data[0, 0], &sorted_frames[start], size, self.dimension, &self.scales[first, 0],
                                     &self.offsets[first, 0], &self.constants[first], count, self.stride, padded.data(),
                                     SHARED_AT_ONCE, shares.data())
                    for k in range(count):
                        for i in range(size):
                            weight = sorted_weights[start + i] * (shares[k * SHARED_AT_ONCE + i] if count > 1 else 1)
                            place = used if any_order else slots[start + i] + k
                            out_frames[place], out_components[place] = sorted_frames[start + i], first + k
                            out_weights[place] = weight
                            used += fabs(weight) > NEGLIGIBLE
                    start += size
            if not any_order:
                used = 0
                for i in range(room):
                    weight = out_weights[i]
                    out_frames[used], out_components[used], out_weights[used] = out_frames[i], out_components[i], weight
                    used += fabs(weight) > NEGLIGIBLE
        return tuple([array[:used] for array in result])


cdef class GaussianScorer(Scorer):
    """It uses vectors of sixteen lanes where the processor has them, unless `wide` is false."""

    cdef bint _wide
    cdef PackedGaussians _mixtures
    cdef const float[:, ::1] _data
    cdef vector[float] _block, _components

    def __init__(self, PackedGaussians mixtures not None, const float[:, ::1] data, *, bint wide=True):
        if data.shape[1] != mixtures.dimension:
            raise ValueError("the frames have another dimension")
        self._mixtures, self._data, self._wide = mixtures, data, wide and has_wide_vectors()
        self.senones, self.frames = mixtures.first.shape[0] - 1, data.shape[0]
        self._block.resize(mixtures.dimension * BLOCK)
        self._components.resize(mixtures.widest * BLOCK)

    cdef void seek(self, Py_ssize_t start, int count) noexcept nogil:
        self._start, self._count = start, count
        if count > 0:
            fill_block(&self._data[start, 0], count, self._mixtures.dimension, self._block.data())

    cdef void score(self, int senone, float* scores) noexcept nogil:
        cdef int first = self._mixtures.first[senone]
        score_mixture(self._wide, self._block.data(), &self._mixtures.scales[first, 0], &self._mixtures.offsets[first, 0],
                      &self._mixtures.constants[first], self._mixtures.first[senone + 1] - first,
                      self._mixtures.dimension, self._mixtures.stride, self._components.data(), scores)


cdef class CodeScorer(Scorer):
    """Discrete outputs: the sum over streams of log_probabilities[senone, codes[frame, stream]]."""

    cdef const float[:, ::1] _table
    cdef const int[:, ::1] _codes

    def __init__(self, const float[:, ::1] log_probabilities, const int[:, ::1] codes):
        _check_range(&codes[0, 0], codes.shape[0] * codes.shape[1], log_probabilities.shape[1], "codeword")
        self._table, self._codes = log_probabilities, codes
        self.senones, self.frames = log_probabilities.shape[0], codes.shape[0]

    cdef void score(self, int senone, float* scores) noexcept nogil:
        cdef const float* row = &self._table[senone, 0]
        cdef const int* codes = &self._codes[self._start, 0]
        cdef int t, stream, streams = self._codes.shape[1]
        cdef float total
        for t in range(self._count):
            total = 0
            for stream in range(streams):
                total += row[codes[t * streams + stream]]
            scores[t] = total


cdef class TableScorer(Scorer):
    """Scores that are already known, [frames, senones]."""

    cdef const float[:, :] _table

    def __init__(self, const float[:, :] table):
        self._table, self.frames, self.senones = table, table.shape[0], table.shape[1]

    cdef void score(self, int senone, float* scores) noexcept nogil:
        cdef int t
        for t in range(self._count):
            scores[t] = self._table[self._start + t, senone]


cdef class _Wrapper(Scorer):
    cdef Scorer _inner

    def __init__(self, Scorer inner not None):
        self._inner, self.frames, self.senones = inner, inner.frames, inner.senones

    cdef void seek(self, Py_ssize_t start, int count) noexcept nogil:
        self._start, self._count = start, count
        self._inner.seek(start, count)


cdef class ScaledScorer(_Wrapper):
    """Another scorer's log likelihoods times an acoustic scale."""

    cdef float _scale

    def __init__(self, Scorer inner not None, float scale):
        _Wrapper.__init__(self, inner)
        self._scale = scale

    cdef void score(self, int senone, float* scores) noexcept nogil:
        cdef int t
        self._inner.score(senone, scores)
        for t in range(self._count):
            scores[t] *= self._scale


cdef class FillerScorer(_Wrapper):
    """Another scorer's senones, and then one more, whose scores are given."""

    cdef const float[:] _filler

    def __init__(self, Scorer inner not None, const float[:] filler):
        if filler.shape[0] != inner.frames:
            raise ValueError("the filler has another number of frames")
        _Wrapper.__init__(self, inner)
        self._filler, self.senones = filler, inner.senones + 1

    cdef void score(self, int senone, float* scores) noexcept nogil:
        cdef int t
        if senone < self._inner.senones:
            self._inner.score(senone, scores)
        else:
            for t in range(self._count):
                scores[t] = self._filler[self._start + t]


def add_moments(const float[:, ::1] data, const int[::1] frames, const int[::1] rows, const double[::1] weights,
                double[::1] count, double[:, ::1] first, double[:, ::1] second):
    """Add each weighted frame to a row of the zeroth, first and second moments."""
    _check_shares(frames, rows, weights, data.shape[0], min(count.shape[0], first.shape[0], second.shape[0]))
    if not data.shape[1] == first.shape[1] == second.shape[1]:
        raise ValueError("the frames have another dimension")
    with nogil:
        add_frames(&data[0, 0], &frames[0], &rows[0], &weights[0], frames.shape[0], data.shape[1], &count[0],
                   &first[0, 0], &second[0, 0])


def add_codes(const int[:, ::1] codes, const int[::1] frames, const int[::1] senones, const double[::1] weights,
              double[:, ::1] counts):
    """Add each frame's weight to its senone's count of the frame's codeword in every stream."""
    _check_shares(frames, senones, weights, codes.shape[0], counts.shape[0])
    _check_range(&codes[0, 0], codes.shape[0] * codes.shape[1], counts.shape[1], "codeword")
    cdef Py_ssize_t i, stream
    with nogil:
        for i in range(frames.shape[0]):
            for stream in range(codes.shape[1]):
                counts[senones[i], codes[frames[i], stream]] += weights[i]
