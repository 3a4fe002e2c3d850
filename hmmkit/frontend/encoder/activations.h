// The steps of a transformer that lie between its matrix products. Each works in place, a row at a time.
#pragma once
#include <algorithm>
#include <cmath>

#include "vector.h"

// The last `count` (under 8) values of a row, with `filler` in the other lanes.
INLINE f8 load_rest(const float* from, long count, float filler) {
    f8 v = all8(filler);
    memcpy(&v, from, count * sizeof(float));
    return v;
}

// x Φ(x), with erfc by formula 7.1.26 of Abramowitz and Stegun, whose error is under 1.5e-7.
INLINE f8 gelu8(f8 x) {
    f8 size = max8(x, -x), z = size * 0.707106781f, t = 1.f / (1.f + 0.3275911f * z);
    f8 series = t * (0.254829592f + t * (-0.284496736f + t * (1.421413741f + t * (-1.453152027f + t * 1.061405429f))));
    return max8(x, all8(0.f)) - 0.5f * size * series * exp8(-z * z);
}

// `width` is a multiple of 8.
VECTORISED static void add_bias_gelu(float* rows, long count, long width, const float* bias) {
    for (float* row = rows; row < rows + count * width; row += width)
        for (long c = 0; c < width; c += 8) store8(row + c, gelu8(load8(row + c) + load8(bias + c)));
}

// `width` is a multiple of 8.
VECTORISED static void normalise_rows(
    const float* rows, float* out, long count, long width, const float* gain, const float* bias
) {
    for (long r = 0; r < count; r++, rows += width, out += width) {
        f8 sum = {}, squares = {};
        for (long c = 0; c < width; c += 8) sum += load8(rows + c);
        const float mean = sum8(sum) / width;
        for (long c = 0; c < width; c += 8) squares += (load8(rows + c) - mean) * (load8(rows + c) - mean);
        const float scale = 1.f / std::sqrt(sum8(squares) / width + 1e-5f);
        for (long c = 0; c < width; c += 8)
            store8(out + c, (load8(rows + c) - mean) * scale * load8(gain + c) + load8(bias + c));
    }
}

// Weights below e^-60 are raised to that, which keeps slow subnormal numbers out of the next product.
VECTORISED static void softmax_rows(float* rows, long count, long width) {
    const long whole = width / 8 * 8, rest = width - whole;
    for (float* row = rows; row < rows + count * width; row += width) {
        f8 last = load_rest(row + whole, rest, -INFINITY), peaks = last;
        for (long c = 0; c < whole; c += 8) peaks = max8(peaks, load8(row + c));
        float peak = peaks[0];
        for (int lane = 1; lane < 8; lane++) peak = std::max(peak, peaks[lane]);
        f8 sum = last = exp8(max8(last - peak, all8(-60.f)));
        for (long c = 0; c < whole; c += 8) {
            f8 weights = exp8(max8(load8(row + c) - peak, all8(-60.f)));
            store8(row + c, weights);
            sum += weights;
        }
        const float scale = 1.f / sum8(sum);
        for (long c = 0; c < whole; c += 8) store8(row + c, load8(row + c) * scale);
        last *= scale;
        memcpy(row + whole, &last, rest * sizeof(float));
    }
}
