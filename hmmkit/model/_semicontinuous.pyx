# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Scoring and accumulation for semicontinuous outputs. Every index is checked before the GIL is released.

`codes` and `densities` are [frames, streams, ranks]: the likeliest Gaussians, as columns of the weights, and
their densities over the likeliest one's.
"""

from libc.math cimport expf
from libcpp.vector cimport vector

from hmmkit.model._outputs cimport BLOCK, Scorer

import numpy as np


cdef extern from "model/semicontinuous.h" nogil:
    enum: TOP
    void keep_best "vectorised<keep_best>"(const float*, int, float*, int*)
    void mix_codewords "vectorised<mix_codewords>"(
        const float*, const int*, const float*, const float*, int, int, float*
    )


cdef _check_range(indices, Py_ssize_t size):
    array = np.asarray(indices)
    if array.size and (array.min() < 0 or array.max() >= size):
        raise IndexError("a frame, senone or codeword is out of range")


cdef _check_ranks(const int[:, :, ::1] codes, const float[:, :, ::1] densities, Py_ssize_t columns):
    if not (codes.shape[1] == densities.shape[1] and codes.shape[2] == densities.shape[2] > 0):
        raise ValueError("the codes and their densities differ in shape")
    _check_range(codes, columns)


def likeliest(Scorer gaussians not None):
    """For a scorer of single Gaussians: the best [T, TOP], their relative densities, and the best's log [T]."""
    result = (np.empty((gaussians.frames, TOP), np.int32), np.empty((gaussians.frames, TOP), np.float32),
              np.empty(gaussians.frames, np.float32))
    cdef int[:, ::1] codes = result[0]
    cdef float[:, ::1] densities = result[1]
    cdef float[::1] peaks = result[2]
    cdef vector[float] scores = vector[float](gaussians.senones * BLOCK), best = vector[float](TOP * BLOCK)
    cdef vector[int] rows = vector[int](TOP * BLOCK)
    cdef Py_ssize_t block, start
    cdef int count, k, t, rank
    cdef float gap
    with nogil:
        for block in range((gaussians.frames + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            count = min(<Py_ssize_t>BLOCK, gaussians.frames - start)
            gaussians.seek(start, count)
            for k in range(gaussians.senones):
                gaussians.score(k, &scores[k * BLOCK])
            keep_best(scores.data(), gaussians.senones, best.data(), rows.data())
            for t in range(count):
                peaks[start + t] = best[t]
                for rank in range(TOP):
                    codes[start + t, rank] = rows[rank * BLOCK + t]
                    gap = best[rank * BLOCK + t] - best[t]
                    densities[start + t, rank] = expf(gap) if gap > -50 else 0  # denormal numbers are slow
    return result


cdef class SemicontinuousScorer(Scorer):
    cdef const float[:, ::1] _weights
    cdef const int[:, :, ::1] _codes
    cdef const float[:, :, ::1] _densities
    cdef const float[::1] _scales
    cdef vector[int] _block_codes
    cdef vector[float] _block_densities, _block_scales

    def __init__(self, const float[:, ::1] weights, const int[:, :, ::1] codes, const float[:, :, ::1] densities,
                 const float[::1] scales):
        _check_ranks(codes, densities, weights.shape[1])
        if not codes.shape[0] == densities.shape[0] == scales.shape[0]:
            raise ValueError("the codes, densities and scales differ in length")
        self._weights, self._codes, self._densities, self._scales = weights, codes, densities, scales
        self.senones, self.frames = weights.shape[0], codes.shape[0]
        self._block_codes.resize(codes.shape[1] * codes.shape[2] * BLOCK)
        self._block_densities.resize(codes.shape[1] * codes.shape[2] * BLOCK)
        self._block_scales.resize(BLOCK)

    cdef void seek(self, Py_ssize_t start, int count) noexcept nogil:
        cdef int t, k
        self._start, self._count = start, count
        for t in range(count):
            self._block_scales[t] = self._scales[start + t]
            for k in range(self._codes.shape[1] * self._codes.shape[2]):
                self._block_codes[k * BLOCK + t] = (&self._codes[start + t, 0, 0])[k]
                self._block_densities[k * BLOCK + t] = (&self._densities[start + t, 0, 0])[k]

    cdef void score(self, int senone, float* scores) noexcept nogil:
        mix_codewords(&self._weights[senone, 0], self._block_codes.data(), self._block_densities.data(),
                      self._block_scales.data(), self._codes.shape[1], self._codes.shape[2], scores)


def share_codewords(const float[:, ::1] weights, const int[:, :, ::1] codes, const float[:, :, ::1] densities,
                    const int[::1] frames, const int[::1] senones, const double[::1] occupancy):
    """Divide each senone's occupancy of a frame among the frame's Gaussians.

    Gives the shares [entries, streams, ranks], and their totals by frame [streams, frames, ranks].
    """
    _check_ranks(codes, densities, weights.shape[1])
    _check_range(frames, min(codes.shape[0], densities.shape[0]))
    _check_range(senones, weights.shape[0])
    if not frames.shape[0] == senones.shape[0] == occupancy.shape[0]:
        raise ValueError("frames, senones and weights differ in length")
    result = (np.empty((frames.shape[0], codes.shape[1], codes.shape[2])),
              np.zeros((codes.shape[1], codes.shape[0], codes.shape[2])))
    cdef double[:, :, ::1] shares = result[0], totals = result[1]
    cdef Py_ssize_t i, t, stream
    cdef int rank
    cdef double total
    with nogil:
        for i in range(frames.shape[0]):
            t = frames[i]
            for stream in range(codes.shape[1]):
                total = 0
                for rank in range(codes.shape[2]):
                    shares[i, stream, rank] = weights[senones[i], codes[t, stream, rank]] * densities[t, stream, rank]
                    total += shares[i, stream, rank]
                total = occupancy[i] / total
                for rank in range(codes.shape[2]):
                    shares[i, stream, rank] *= total
                    totals[stream, t, rank] += shares[i, stream, rank]
    return result


def add_codewords(const int[:, :, ::1] codes, const int[::1] frames, const int[::1] senones,
                  const double[:, :, ::1] shares, double[:, ::1] counts):
    """Add the shares to each senone's counts of the Gaussians."""
    _check_range(codes, counts.shape[1])
    _check_range(frames, codes.shape[0])
    _check_range(senones, counts.shape[0])
    if not (frames.shape[0] == senones.shape[0] == shares.shape[0] and codes.shape[1] == shares.shape[1]
            and codes.shape[2] == shares.shape[2]):
        raise ValueError("the codes and the shares differ in shape")
    cdef Py_ssize_t i, stream
    cdef int rank
    with nogil:
        for i in range(frames.shape[0]):
            for stream in range(codes.shape[1]):
                for rank in range(codes.shape[2]):
                    counts[senones[i], codes[frames[i], stream, rank]] += shares[i, stream, rank]
