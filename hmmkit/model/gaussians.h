// The vector loops of diagonal Gaussians. A Gaussian is stored as scale = sqrt(1 / 2 variance) and
// offset = mean * scale, so its exponent is -sum (x * scale - offset)^2: two fused multiply-adds a dimension,
// as in a matrix product over [x, x^2], but without that form's cancellation far from the origin.
#pragma once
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

// The posterior of each component given one frame. `frame`, the rows and `shares` are padded to whole vectors.
VECTORISED static void share_frame(const float* frame, const float* scales, const float* offsets,
                                   const float* constants, int count, int stride, float* shares) {
    float peak = LOWEST;
    for (int k = 0; k < count; k++) {
        f8 sum = all8(0.f);
        for (int d = 0; d < stride; d += 8) {
            f8 z = load8(frame + d) * load8(scales + (size_t)k * stride + d) - load8(offsets + (size_t)k * stride + d);
            sum += z * z;
        }
        float score = constants[k] - sum8(sum);
        shares[k] = score > LOWEST ? score : LOWEST;
        peak = shares[k] > peak ? shares[k] : peak;
    }
    for (int k = 0; k < count; k += 8) store8(shares + k, exp8(min8(load8(shares + k) - peak, all8(0.f))));
    float total = 0.f;
    for (int k = 0; k < count; k++) total += shares[k];
    for (int k = 0; k < count; k++) shares[k] /= total;
}

VECTORISED static void add_frame(const float* __restrict frame, double weight, int dimension,
                                 double* __restrict first, double* __restrict second) {
    for (int d = 0; d < dimension; d++) {
        double x = frame[d], weighted = weight * x;
        first[d] += weighted;
        second[d] += weighted * x;
    }
}
