// Frames times entropy, in nats, of the sum of two summaries a and b. Each begins with its number of frames.
#pragma once
#include <cmath>

#include "vector.h"

constexpr double NO_FRAMES = 1e-9, LOG_2_PI = 1.8378770664093453;

// -sum c ln(c / frames), over the codeword counts of all streams.
VECTORISED static double count_entropy(const double* a, const double* b, int size) {
    double frames = *a++ + *b++;
    if (frames < NO_FRAMES) return 0;
    double scale = 1 / frames;
    f8 sum = all8(0.f);
    int k = 0;
    for (; k + 8 <= size; k += 8) {
        float shares[8];
        for (int lane = 0; lane < 8; lane++) shares[lane] = (a[k + lane] + b[k + lane]) * scale;
        f8 p = max8(load8(shares), all8(1e-20f));
        sum += p * log8(p);
    }
    double total = sum8(sum);
    for (; k < size; k++) {
        double p = (a[k] + b[k]) * scale;
        if (p > 0) total += p * std::log(p);
    }
    return -frames * total;
}

// From first and second moments: frames / 2 * sum ln(2 pi e variance). Where the floor holds, the term is
// the frames' cross entropy under the floored Gaussian, so that no merge has a negative cost.
VECTORISED static double gaussian_entropy(const double* a, const double* b, const double* floor, int size) {
    double frames = *a++ + *b++;
    if (frames < NO_FRAMES) return 0;
    double scale = 1 / frames, total = size * LOG_2_PI, product = 1;
    for (int d = 0; d < size; d++) {
        double mean = (a[d] + b[d]) * scale, variance = (a[size + d] + b[size + d]) * scale - mean * mean;
        if (variance >= floor[d]) product *= variance, total += 1;
        else product *= floor[d], total += variance / floor[d];
        if (product < 1e-150 || product > 1e150) total += std::log(product), product = 1;
    }
    return 0.5 * frames * (total + std::log(product));
}
