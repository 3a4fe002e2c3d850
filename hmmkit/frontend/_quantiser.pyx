# cython: boundscheck=False, wraparound=False
"""The two passes over frames that k-means makes."""

import numpy as np

from libc.stdint cimport int32_t


cdef extern from "frontend/nearest.h" nogil:
    void find_nearest "vectorised<find_nearest>"(
        const float*, long, int, const float*, int, const float*, int32_t*, float*
    ) except +


def nearest(const float[:, ::1] frames, const float[:, ::1] centroids, const float[::1] weights):
    cdef long count = frames.shape[0]
    cdef int width = frames.shape[1], size = centroids.shape[0]
    if not (size and width and centroids.shape[1] == weights.shape[0] == width):
        raise ValueError("the frames, centroids and weights differ in width")
    codes, distances = np.empty(count, np.int32), np.empty(count, np.float32)
    cdef int32_t[::1] best = codes
    cdef float[::1] least = distances, scales = np.sqrt(weights)
    if count:
        with nogil:
            find_nearest(&frames[0, 0], count, width, &centroids[0, 0], size, &scales[0], &best[0], &least[0])
    return codes, distances


def cell_sums(const float[:, ::1] frames, const int32_t[::1] codes, int size):
    if codes.shape[0] != frames.shape[0] or not 0 <= np.min(codes) <= np.max(codes) < size:
        raise ValueError("each frame needs a code below the size")
    sums = np.zeros((size, frames.shape[1]))
    cdef double[:, ::1] cells = sums
    cdef Py_ssize_t t, c
    with nogil:
        for t in range(frames.shape[0]):
            for c in range(frames.shape[1]):
                cells[codes[t], c] += frames[t, c]
    return sums
