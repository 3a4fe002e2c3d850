# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The entropies that tying compares. A row is a number of frames, then their counts or their moments."""

import numpy as np


cdef extern from "model/entropy.h" nogil:
    double count_entropy "vectorised<count_entropy>"(const double*, const double*, int)
    double gaussian_entropy "vectorised<gaussian_entropy>"(const double*, const double*, const double*, int)


def entropies(const double[:, ::1] rows, const double[::1] added=None, const double[::1] floor=None):
    """Frames times entropy for each row plus `added`: of a Gaussian if there is a variance `floor`."""
    cdef int width = rows.shape[1]
    cdef bint gaussian = floor is not None
    if added is None:
        added = np.zeros(width)
    if width < 2 or added.shape[0] != width or (gaussian and width != 1 + 2 * floor.shape[0]):
        raise ValueError("the summaries differ in width")
    result = np.empty(rows.shape[0])
    cdef double[::1] found = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            if gaussian:
                found[i] = gaussian_entropy(&rows[i, 0], &added[0], &floor[0], floor.shape[0])
            else:
                found[i] = count_entropy(&rows[i, 0], &added[0], width - 1)
    return result
