// The nearest centroid to each frame. Frames sit in the lanes, so none can affect another's result.
#pragma once
#include <cmath>

#include "lanes.h"

// Distance is the sum of (scales * (frame - centroid))^2, and the first of equally near centroids wins.
VECTORISED static void find_nearest(
    const float* frames, long count, int width, const float* centroids, int size, const float* scales,
    int32_t* codes, float* distances
) {
    Lanes<f8> x(2 * width);
    Lanes<float> scaled(size_t(size) * width);
    for (long k = 0; k < size; k++)
        for (int c = 0; c < width; c++) scaled.at[k * width + c] = centroids[k * width + c] * scales[c];
    for (long first = 0; first < count; first += 16) {
        const float* rows[16];
        for (long i = 0; i < 16; i++) rows[i] = frames + std::min(first + i, count - 1) * width;
        interleave(rows, width, x.at);
        interleave(rows + 8, width, x.at + width);
        for (int c = 0; c < width; c++) x.at[c] *= scales[c], x.at[width + c] *= scales[c];
        f8 least[2] = {all8(INFINITY), all8(INFINITY)};
        i8 best[2] = {};
        for (int k = 0; k < size; k += 4) {
            const float* centre[4];
            for (int j = 0; j < 4; j++) centre[j] = scaled.at + long(std::min(k + j, size - 1)) * width;
            f8 sums[4][2] = {};
            for (int c = 0; c < width; c++)
                for (int j = 0; j < 4; j++)
                    for (int half = 0; half < 2; half++) {
                        f8 gap = x.at[half * width + c] - centre[j][c];
                        sums[j][half] += gap * gap;
                    }
            for (int j = 0; j < 4; j++)
                for (int half = 0; half < 2; half++) {
                    best[half] = sums[j][half] < least[half] ? std::min(k + j, size - 1) + i8{} : best[half];
                    least[half] = min8(sums[j][half], least[half]);
                }
        }
        const long filled = std::min(16L, count - first);
        memcpy(codes + first, best, filled * sizeof(int32_t));
        memcpy(distances + first, least, filled * sizeof(float));
    }
}
