// The vector loops of diagonal Gaussians. A Gaussian is stored as scale = sqrt(1 / 2 variance) and
// offset = mean * scale, so its exponent is -sum (x * scale - offset)^2: two fused multiply-adds a dimension,
// as in a matrix product over [x, x^2], but without that form's cancellation far from the origin.
#pragma once
#include <cstddef>

#include "lanes.h"

constexpr int BLOCK = 16;         // frames scored at a time, one in each vector lane
constexpr float LOWEST = -1e30f;  // the score of a frame so far away that its square overflows

// Scores N Gaussians on a block of frames laid out [dimension][BLOCK].
template <class F, int N>
INLINE void score_tile(const float* block, const float* scales, const float* offsets, const float* constants,
                       int dimension, int stride, float* scores) {
    constexpr int LANES = sizeof(F) / 4, PARTS = BLOCK / LANES;
    F sums[N][PARTS];
    for (int k = 0; k < N; k++)
        for (int part = 0; part < PARTS; part++) sums[k][part] = all<F>(constants[k]);
    for (int d = 0; d < dimension; d++)
        for (int k = 0; k < N; k++) {
            F scale = all<F>(scales[k * stride + d]), offset = all<F>(offsets[k * stride + d]);
            for (int part = 0; part < PARTS; part++) {
                F z = load<F>(block + d * BLOCK + part * LANES) * scale - offset;
                sums[k][part] -= z * z;
            }
        }
    for (int k = 0; k < N; k++)
        for (int part = 0; part < PARTS; part++) store(scores + k * BLOCK + part * LANES, larger(sums[k][part], all<F>(LOWEST)));
}

// A mixture's log density on a block, into total[BLOCK]. `scores` has room for [count][BLOCK].
template <class F>
INLINE void score_mixture_with(const float* block, const float* scales, const float* offsets, const float* constants,
                               int count, int dimension, int stride, float* scores, float* total) {
    if (count == 1) return score_tile<F, 1>(block, scales, offsets, constants, dimension, stride, total);
    for (int k = 0; k < count;) {
        const float *s = scales + (size_t)k * stride, *o = offsets + (size_t)k * stride;
        int tile = count - k >= 4 ? 4 : count - k;
        if (tile == 4) score_tile<F, 4>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        else if (tile == 3) score_tile<F, 3>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        else if (tile == 2) score_tile<F, 2>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        else score_tile<F, 1>(block, s, o, constants + k, dimension, stride, scores + k * BLOCK);
        k += tile;
    }
    for (int lane = 0; lane < BLOCK; lane += sizeof(F) / 4) {
        F peak = load<F>(scores + lane), sum = all<F>(0.f);
        for (int k = 1; k < count; k++) peak = larger(peak, load<F>(scores + k * BLOCK + lane));
        for (int k = 0; k < count; k++) sum += exponential(load<F>(scores + k * BLOCK + lane) - peak);
        store(total + lane, peak + logarithm(sum));
    }
}

template <class... Arguments> WIDE static void score_mixture_16(Arguments... each) { score_mixture_with<f16>(each...); }

VECTORISED static void score_mixture(bool wide, const float* block, const float* scales, const float* offsets,
                                     const float* constants, int count, int dimension, int stride, float* scores,
                                     float* total) {
    if (wide) score_mixture_16(block, scales, offsets, constants, count, dimension, stride, scores, total);
    else score_mixture_with<f8>(block, scales, offsets, constants, count, dimension, stride, scores, total);
}

// Lay out `count` frames [count][dimension] as a block. Its other lanes repeat the last frame.
VECTORISED static void fill_block(const float* frames, int count, int dimension, float* block) {
    for (int half = 0; half < BLOCK; half += 8) {
        const float* rows[8];
        for (int first = 0; first < dimension; first += 8) {
            const int start = std::max(0, std::min(first, dimension - 8)), size = std::min(8, dimension);
            for (int t = 0; t < 8; t++) rows[t] = frames + (size_t)std::min(half + t, count - 1) * dimension + start;
            f8 columns[8];
            interleave(rows, size, columns);
            for (int d = 0; d < size; d++) store8(block + (start + d) * BLOCK + half, columns[d]);
        }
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
