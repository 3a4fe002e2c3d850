// The vector loops of diagonal Gaussians. A Gaussian is stored as scale = sqrt(1 / 2 variance) and
// offset = mean * scale, so its exponent is -sum (x * scale - offset)^2: two fused multiply-adds a dimension,
// as in a matrix product over [x, x^2], but without that form's cancellation far from the origin.
#pragma once
#include <cstddef>

#include "vector.h"

constexpr int BLOCK = 16;         // frames scored at a time, one in each vector lane
constexpr float LOWEST = -1e30f;  // the score of a frame so far away that its square overflows

// Scores N Gaussians on a block of frames laid out [dimension][BLOCK].
template <int N>
INLINE void score_tile(const float* block, const float* scales, const float* offsets, const float* constants,
                       int dimension, int stride, float* scores) {
    f8 low[N], high[N];
    for (int k = 0; k < N; k++) low[k] = high[k] = all8(constants[k]);
    for (int d = 0; d < dimension; d++) {
        f8 x = load8(block + d * BLOCK), y = load8(block + d * BLOCK + 8);
        for (int k = 0; k < N; k++) {
            f8 scale = all8(scales[k * stride + d]), offset = all8(offsets[k * stride + d]);
            f8 a = x * scale - offset, b = y * scale - offset;
            low[k] -= a * a;
            high[k] -= b * b;
        }
    }
    for (int k = 0; k < N; k++) {
        store8(scores + k * BLOCK, max8(low[k], all8(LOWEST)));
        store8(scores + k * BLOCK + 8, max8(high[k], all8(LOWEST)));
    }
}

// Each of `count` Gaussians' log density on a block, into scores[count][BLOCK].
VECTORISED static void score_gaussians(const float* block, const float* scales, const float* offsets,
                                       const float* constants, int count, int dimension, int stride, float* scores) {
    for (int k = 0; k < count;) {
        const float *s = scales + (size_t)k * stride, *o = offsets + (size_t)k * stride;
        int tile = count - k >= 4 ? 4 : count - k >= 2 ? 2 : 1;
        if (tile == 4) score_tile<4>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        else if (tile == 2) score_tile<2>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        else score_tile<1>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        k += tile;
    }
}

// log sum_k exp scores[k][lane], for each lane.
VECTORISED static void sum_components(const float* scores, int count, float* total) {
    for (int half = 0; half < BLOCK; half += 8) {
        f8 peak = load8(scores + half), sum = all8(0.f);
        for (int k = 1; k < count; k++) peak = max8(peak, load8(scores + k * BLOCK + half));
        for (int k = 0; k < count; k++) sum += exp8(load8(scores + k * BLOCK + half) - peak);
        store8(total + half, peak + log8(sum));
    }
}

// Copy a frame into a row that is padded to whole vectors. The padding stays as it is.
INLINE void copy_frame(const float* frame, int dimension, float* row) {
    if (dimension < 8) return (void)memcpy(row, frame, dimension * sizeof(float));
    for (int d = 0; d + 8 < dimension; d += 8) store8(row + d, load8(frame + d));
    store8(row + dimension - 8, load8(frame + dimension - 8));
}

// The posterior of each component of a mixture, given each of `size` frames of `data`, into shares[count][room].
// `room` is a multiple of 8, and `padded` has eight rows of `stride` that end in zeros.
VECTORISED static void share_frames(const float* data, const int* frames, int size, int dimension, const float* scales,
                                    const float* offsets, const float* constants, int count, int stride, float* padded,
                                    int room, float* shares) {
    for (int first = 0; first < size; first += 8, shares += 8) {
        for (int t = 0; t < 8 && first + t < size; t++)
            copy_frame(data + (size_t)frames[first + t] * dimension, dimension, padded + t * stride);
        f8 peak = all8(LOWEST), total = all8(0.f);
        for (int k = 0; k < count; k++) {
            f8 squares[8] = {};
            for (int d = 0; d < stride; d += 8) {
                f8 scale = load8(scales + (size_t)k * stride + d), offset = load8(offsets + (size_t)k * stride + d);
                for (int t = 0; t < 8; t++) {
                    f8 z = load8(padded + t * stride + d) * scale - offset;
                    squares[t] += z * z;
                }
            }
            f8 score = max8(constants[k] - sums8(squares), all8(LOWEST));
            store8(shares + k * room, score);
            peak = max8(peak, score);
        }
        for (int k = 0; k < count; k++) {
            f8 share = exp8(max8(load8(shares + k * room) - peak, all8(-60.f)));
            store8(shares + k * room, share);
            total += share;
        }
        for (int k = 0; k < count; k++) store8(shares + k * room, load8(shares + k * room) / total);
    }
}

// Add `size` weighted frames to N vectors of a row's moments, which stay in registers meanwhile.
template <int N>
INLINE void add_tile(const float* data, const int* frames, const double* weights, int size, int dimension,
                     double* first, double* second) {
    d4 sums[N], squares[N];
    for (int j = 0; j < N; j++) sums[j] = load4(first + 4 * j), squares[j] = load4(second + 4 * j);
    for (int i = 0; i < size; i++) {
        const float* frame = data + (size_t)frames[i] * dimension;
        for (int j = 0; j < N; j++) {
            d4 x = widen4(frame + 4 * j), weighted = weights[i] * x;
            sums[j] += weighted;
            squares[j] += weighted * x;
        }
    }
    for (int j = 0; j < N; j++) store4(first + 4 * j, sums[j]), store4(second + 4 * j, squares[j]);
}

// Add each weighted frame to its row of the moments: the product of a sparse matrix of weights with [1, x, x^2].
// It is fastest where a row's frames come together.
VECTORISED static void add_frames(const float* data, const int* frames, const int* rows, const double* weights,
                                  ptrdiff_t total, int dimension, double* counts, double* firsts, double* seconds) {
    const int whole = dimension / 4 * 4, RUN = 64;  // so many frames stay in the nearest cache
    for (int size; total > 0; total -= size, frames += size, rows += size, weights += size) {
        double count = counts[*rows], *first = firsts + (size_t)*rows * dimension, *second = seconds + (size_t)*rows * dimension;
        for (size = 0; size < total && size < RUN && rows[size] == *rows; size++) count += weights[size];
        counts[*rows] = count;
        if (dimension < 4) {
            for (int i = 0; i < size; i++)
                for (int d = 0; d < dimension; d++) {
                    double x = data[(size_t)frames[i] * dimension + d], weighted = weights[i] * x;
                    first[d] += weighted, second[d] += weighted * x;
                }
            continue;
        }
        // The last four values may overlap the whole vectors. They are summed aside, to the same result.
        double aside[8];
        store4(aside, load4(first + dimension - 4)), store4(aside + 4, load4(second + dimension - 4));
        int d = 0;
        for (; d + 20 <= whole; d += 20) add_tile<5>(data + d, frames, weights, size, dimension, first + d, second + d);
        for (; d + 16 <= whole; d += 16) add_tile<4>(data + d, frames, weights, size, dimension, first + d, second + d);
        for (; d + 8 <= whole; d += 8) add_tile<2>(data + d, frames, weights, size, dimension, first + d, second + d);
        if (d < whole) add_tile<1>(data + d, frames, weights, size, dimension, first + d, second + d);
        if (whole == dimension) continue;
        add_tile<1>(data + dimension - 4, frames, weights, size, dimension, aside, aside + 4);
        store4(first + dimension - 4, load4(aside)), store4(second + dimension - 4, load4(aside + 4));
    }
}
