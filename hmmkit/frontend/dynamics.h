// Static features to whole vectors: energy relative to the peak, deltas, normalisation and averaging.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "vector.h"

// What hmmkit.frontend.analysis.Layout describes.
struct Dynamics {
    int width, energy_column, dropped_column, spared_column, average;  // a column of -1 is none
    bool relative_energy, remove_mean, unit_variance;
    float energy_range, energy_scale, energy_peak, loud_range, mean_share;
    std::vector<int> delta_sources;
    std::vector<std::vector<float>> delta_weights;
};

INLINE void scale_energy(const Dynamics& d, float* energy, long frames) {
    float peak = -INFINITY;
    for (long t = 0; t < frames; t++) peak = std::max(peak, energy[t * d.width]);
    for (long t = 0; t < frames; t++) {
        float& e = energy[t * d.width];
        e = d.relative_energy ? d.energy_peak + d.energy_scale * std::max(e - peak, -d.energy_range)
                              : d.energy_scale * e;
    }
}

// to[t] = sum over k of weights[k - 1] (from[t + k] - from[t - k]), with the end frames repeated.
INLINE void differentiate(const std::vector<float>& weights, const float* from, float* to, long frames, long width) {
    for (long k = 1; k <= long(weights.size()); k++) {
        const float weight = weights[k - 1];
        if (weight == 0) continue;
        for (long i = k * width; i < (frames - k) * width; i++)
            to[i] += weight * (from[i + k * width] - from[i - k * width]);
        for (long t = 0; t < frames; t = t + 1 == k ? std::max(k, frames - k) : t + 1) {
            const float *later = from + std::min(t + k, frames - 1) * width;
            const float *earlier = from + std::max(t - k, 0L) * width;
            for (long c = 0; c < width; c++) to[t * width + c] += weight * (later[c] - earlier[c]);
        }
    }
}

// Normalise a block's columns, all but `spared`, by the statistics of the frames at least as loud as `least`.
INLINE void normalise(const Dynamics& d, float* block, long frames, const float* log_energy, float least, int spared) {
    const int width = d.width;
    std::vector<double> sums(width), squares(width);
    std::vector<float> mean(width), scale(width, 1.f);
    long count = 0;
    for (long t = 0; t < frames; t++) {
        if (log_energy[t] < least) continue;
        count++;
        for (int c = 0; c < width; c++) {
            double value = block[t * width + c];
            sums[c] += value, squares[c] += value * value;
        }
    }
    for (int c = 0; c < width; c++) {
        if (c == spared) continue;
        double average = sums[c] / count;
        mean[c] = d.mean_share * average;
        if (d.unit_variance) scale[c] = 1 / std::sqrt(std::max(squares[c] / count - average * average, 1e-6));
    }
    for (long t = 0; t < frames; t++)
        for (int c = 0; c < width; c++) block[t * width + c] = (block[t * width + c] - mean[c]) * scale[c];
}

// Fill out [ceil(frames / average), dimension], which starts as zeros. Overwrites statics [frames, width].
VECTORISED static void assemble(
    const Dynamics& d, float* statics, const float* log_energy, long frames, float* out, int dimension
) {
    const long width = d.width, size = frames * width;
    std::vector<float> deltas(d.delta_sources.size() * size);
    std::vector<float*> blocks = {statics};
    if (d.energy_column >= 0) scale_energy(d, statics + d.energy_column, frames);
    for (size_t b = 0; b < d.delta_sources.size(); b++) {
        blocks.push_back(&deltas[b * size]);
        differentiate(d.delta_weights[b], blocks[d.delta_sources[b]], blocks.back(), frames, width);
    }
    const float least = *std::max_element(log_energy, log_energy + frames) - d.loud_range;
    for (size_t b = 0; b < blocks.size(); b++)
        if (b == 0 ? d.remove_mean : d.unit_variance)
            normalise(d, blocks[b], frames, log_energy, least, b == 0 ? d.spared_column : -1);
    for (long first = 0; first < frames; first += d.average, out += dimension) {
        const long count = std::min<long>(d.average, frames - first);
        const float share = 1.f / count;
        for (long t = first; t < first + count; t++) {
            float* to = out;
            for (int c = 0; c < width; c++)
                if (c != d.dropped_column) *to++ += share * statics[t * width + c];
            for (size_t b = 1; b < blocks.size(); b++, to += width)
                for (int c = 0; c < width; c++) to[c] += share * blocks[b][t * width + c];
        }
    }
}
