# cython: boundscheck=False, wraparound=False
"""GELU, layer normalisation and softmax over the rows of a float32 matrix."""

import numpy as np


cdef extern from "frontend/encoder/activations.h" nogil:
    void add_bias_gelu "vectorised<add_bias_gelu>"(float*, long, long, const float*)
    void normalise_rows "vectorised<normalise_rows>"(const float*, float*, long, long, const float*, const float*)
    void softmax_rows "vectorised<softmax_rows>"(float*, long, long)


def gelu(float[:, ::1] rows, const float[::1] bias):
    if rows.shape[1] % 8 or bias.shape[0] != rows.shape[1]:
        raise ValueError("the rows must be as wide as the bias, and a multiple of 8")
    if rows.size:
        with nogil:
            add_bias_gelu(&rows[0, 0], rows.shape[0], rows.shape[1], &bias[0])


def layer_norm(const float[:, ::1] rows, const float[::1] gain, const float[::1] bias):
    if rows.shape[1] % 8 or not gain.shape[0] == bias.shape[0] == rows.shape[1]:
        raise ValueError("the rows must be as wide as the gain and the bias, and a multiple of 8")
    result = np.empty((rows.shape[0], rows.shape[1]), np.float32)
    cdef float[:, ::1] out = result
    if result.size:
        with nogil:
            normalise_rows(&rows[0, 0], &out[0, 0], rows.shape[0], rows.shape[1], &gain[0], &bias[0])
    return result


def softmax(float[:, ::1] rows):
    if rows.size:
        with nogil:
            softmax_rows(&rows[0, 0], rows.shape[0], rows.shape[1])
