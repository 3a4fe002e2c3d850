// Samples to static features, eight frames at a time: each lane of a vector is a frame.
#pragma once
#include <cmath>
#include <vector>

#include "lanes.h"

typedef double d8 __attribute__((vector_size(64)));
struct Complex8 { f8 re, im; };

// What hmmkit.frontend.analysis.Tables describes. Matrices are row-major.
struct Analysis {
    int window, shift, fft_size, bands, lpc_order, quefrencies, lpc_cepstra, outputs;
    bool remove_dc, raw_energy, magnitude;
    float preemphasis, energy_noise, spectral_floor, compression;
    std::vector<float> taper, noise, filters, loudness, to_cepstrum, to_spectrum, projection, cosine, sine;
    std::vector<double> lags;
    std::vector<int> reversed, filter_start, filter_end;
};

INLINE Complex8 operator+(Complex8 a, Complex8 b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex8 operator-(Complex8 a, Complex8 b) { return {a.re - b.re, a.im - b.im}; }
// z e^(-2 pi i k / fft_size)
INLINE Complex8 rotated(Complex8 z, float cosine, float sine) {
    return {z.re * cosine + z.im * sine, z.im * cosine - z.re * sine};
}

// The sum of weights[n] values[n], in four chains so that the additions overlap.
INLINE f8 dot(const float* weights, const f8* values, int count) {
    f8 sums[4] = {};
    int n = 0;
    for (; n + 4 <= count; n += 4)
        for (int i = 0; i < 4; i++) sums[i] += weights[n + i] * values[n + i];
    for (; n < count; n++) sums[0] += weights[n] * values[n];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

// Centre, pre-emphasise and taper the frames `x`, in place and into 16-bit steps. Returns their energies.
INLINE f8 condition(const Analysis& a, f8* x) {
    const int window = a.window;
    const float *taper = a.taper.data(), preemphasis = a.preemphasis;
    f8 mean = {};
    if (a.remove_dc) {
        const f8 base = x[0];  // summing differences keeps a large offset from costing precision
        f8 other = {};
        int n = 1;
        for (; n + 1 < window; n += 2) mean += x[n] - base, other += x[n + 1] - base;
        if (n < window) mean += x[n] - base;
        mean = base + (mean + other) / float(window);
    }
    f8 previous = (x[0] - mean) * 32768.f, raw = {}, tapered = {};
    for (int n = 0; n < window; n++) {
        f8 current = (x[n] - mean) * 32768.f, value = (current - preemphasis * previous) * taper[n];
        raw += current * current;
        tapered += value * value;
        x[n] = value;
        previous = current;
    }
    return a.raw_energy ? raw : tapered;
}

// The FFT of fft_size / 2 complex points that are in bit-reversed order, by radix-4 butterflies.
INLINE void fft(const Analysis& a, Complex8* z) {
    const int size = a.fft_size / 2;
    const float *cosine = a.cosine.data(), *sine = a.sine.data();
    int span = 1;
    if (__builtin_ctz(size) % 2) {
        for (int n = 0; n < size; n += 2) {
            Complex8 even = z[n], odd = z[n + 1];
            z[n] = even + odd, z[n + 1] = even - odd;
        }
        span = 2;
    }
    for (; span < size; span *= 4) {
        const int step = a.fft_size / (4 * span);
        for (int start = 0; start < size; start += 4 * span)
            for (int j = 0, k = 0; j < span; j++, k += step) {
                Complex8* p = z + start + j;
                Complex8 first = p[0], second = p[span], third = p[2 * span], fourth = p[3 * span];
                if (j) {
                    second = rotated(second, cosine[2 * k], sine[2 * k]);
                    third = rotated(third, cosine[k], sine[k]);
                    fourth = rotated(fourth, cosine[3 * k], sine[3 * k]);
                }
                Complex8 sum = first + second, gap = first - second, odd = third + fourth;
                Complex8 turned = {third.im - fourth.im, fourth.re - third.re};
                p[0] = sum + odd, p[span] = gap + turned, p[2 * span] = sum - odd, p[3 * span] = gap - turned;
            }
    }
}

// Replace the frames `x` by their power spectra, bins 0 to fft_size / 2, plus the noise floor.
// Even and odd samples go through one complex FFT of half the size, and are separated afterwards.
INLINE void power_spectrum(const Analysis& a, f8* x, Complex8* z) {
    const int size = a.fft_size / 2, filled = (a.window + 1) / 2;
    const int* reversed = a.reversed.data();
    const float *cosine = a.cosine.data(), *sine = a.sine.data(), *noise = a.noise.data();
    x[a.window] = f8{};
    for (int n = 0; n < filled; n++) z[reversed[n]] = {x[2 * n], x[2 * n + 1]};
    for (int n = filled; n < size; n++) z[reversed[n]] = {f8{}, f8{}};
    fft(a, z);
    for (int k = 0; k <= size / 2; k++) {
        Complex8 p = z[k], q = z[(size - k) & (size - 1)];
        Complex8 even = {p.re + q.re, p.im - q.im};
        Complex8 odd = rotated({p.im + q.im, q.re - p.re}, cosine[k], sine[k]);
        Complex8 low = even + odd, high = even - odd;
        x[k] = 0.25f * (low.re * low.re + low.im * low.im) + noise[k];
        x[size - k] = 0.25f * (high.re * high.re + high.im * high.im) + noise[size - k];
    }
}

// Homomorphic smoothing: keep the low quefrencies of the log spectrum.
INLINE void smooth(const Analysis& a, f8* spectrum, f8* cepstrum) {
    const int bins = a.fft_size / 2 + 1, count = a.quefrencies;
    for (int k = 0; k < bins; k++) spectrum[k] = log8(max8(spectrum[k], all8(1e-3f)));
    for (int q = 0; q < count; q++) cepstrum[q] = dot(&a.to_cepstrum[q * bins], spectrum, bins);
    for (int k = 0; k < bins; k++)
        spectrum[k] = 1.f / exp8(-10.f - dot(&a.to_spectrum[k * count], cepstrum, count)) * 4.53999298e-5f;
}

INLINE void filterbank(const Analysis& a, f8* spectrum, f8* bands) {
    const int bins = a.fft_size / 2 + 1;
    if (a.magnitude) {
        float* values = reinterpret_cast<float*>(spectrum);
        for (int i = 0; i < 8 * bins; i++) values[i] = std::sqrt(values[i]);
    }
    for (int b = 0; b < a.bands; b++) {
        const int start = a.filter_start[b];
        bands[b] = dot(&a.filters[b * bins + start], spectrum + start, a.filter_end[b] - start);
    }
}

// Wiener-Khinchin, in doubles: the normal equations of a narrow-band signal are ill-conditioned.
INLINE void autocorrelation(const Analysis& a, const f8* spectrum, int bins, d8* r) {
    typedef float f4 __attribute__((vector_size(16)));
    typedef double d4 __attribute__((vector_size(32)));
    for (int lag = 0; lag <= a.lpc_order; lag++) {
        const double* weights = &a.lags[lag * bins];
        d4 sums[2] = {};
        for (int k = 0; k < bins; k++)
            for (int half = 0; half < 2; half++) {
                f4 p = reinterpret_cast<const f4*>(spectrum + k)[half];
                sums[half] += weights[k] * d4{p[0], p[1], p[2], p[3]};
            }
        memcpy(r + lag, sums, sizeof sums);
    }
}

// The Levinson-Durbin recursion, then the recursion from predictor to cepstrum. The log gain comes last.
INLINE void lpc_cepstrum(const Analysis& a, const d8* r, double floor, d8* work, f8* cepstrum) {
    const int order = a.lpc_order;
    d8 *predictor = work, *before = work + order + 1, *c = work + 2 * (order + 1);
    d8 error = r[0] * (1 + 1e-12) + (floor + 1e-20);
    for (int i = 1; i <= order; i++) {
        d8 reflection = r[i];
        for (int j = 1; j < i; j++) reflection -= predictor[j] * r[i - j], before[j] = predictor[j];
        reflection /= error;
        for (int j = 1; j < i; j++) predictor[j] -= reflection * before[i - j];
        predictor[i] = reflection;
        error *= 1. - reflection * reflection;
    }
    for (int n = 1; n <= a.lpc_cepstra; n++) {
        d8 sum = {};
        for (int i = 1; i < n && i <= order; i++) sum += double(n - i) * predictor[i] * c[n - i];
        c[n] = sum / double(n);
        if (n <= order) c[n] += predictor[n];
        cepstrum[n - 1] = __builtin_convertvector(c[n], f8);
    }
    cepstrum[a.lpc_cepstra] = log8(max8(__builtin_convertvector(error, f8), all8(1e-30f)));
}

// PLP's auditory spectrum, in place: the bands, weighted for equal loudness and then compressed.
INLINE void auditory_spectrum(const Analysis& a, f8* bands, float floor) {
    for (int b = 0; b < a.bands; b++) {
        f8 weighted = max8(bands[b] + floor, all8(1.f)) * a.loudness[b];
        for (int lane = 0; lane < 8; lane++) bands[b][lane] = std::pow(weighted[lane], a.compression);
    }
}

// Fill the first `outputs` columns of statics [frames, width], and log_energy [frames].
// Bands are kept until the end, because the spectral floor depends on the whole utterance's peak.
VECTORISED static void analyse(
    const Analysis& a, const float* samples, long frames, float* statics, int width, float* log_energy
) {
    const bool lpc = a.bands == 0, plp = a.bands > 0 && a.lpc_order > 0;
    const long blocks = (frames + 7) / 8;
    const int inputs = lpc || plp ? a.lpc_cepstra + plp : a.bands, lag_count = a.lpc_order + 1;
    Lanes<f8> x(a.fft_size + 1), values(std::max(inputs + 1, a.quefrencies)), bands(blocks * a.bands);
    Lanes<d8> lags((lpc ? blocks : 1) * lag_count), work(2 * lag_count + a.lpc_cepstra + 1);
    Lanes<Complex8> z(a.fft_size / 2);
    f8 peaks = {};
    for (long block = 0; block < blocks; block++) {
        const float* rows[8];
        for (long lane = 0; lane < 8; lane++)
            rows[lane] = samples + std::min(8 * block + lane, frames - 1) * a.shift;
        interleave(rows, a.window, x.at);
        f8 energy = log8(max8(condition(a, x.at) + a.energy_noise, all8(1.f)));
        memcpy(log_energy + 8 * block, &energy, std::min(8L, frames - 8 * block) * sizeof(float));
        power_spectrum(a, x.at, z.at);
        if (lpc) {
            autocorrelation(a, x.at, a.fft_size / 2 + 1, lags.at + block * lag_count);
            peaks = max8(peaks, __builtin_convertvector(lags.at[block * lag_count], f8));
        } else {
            if (a.quefrencies) smooth(a, x.at, values.at);
            filterbank(a, x.at, bands.at + block * a.bands);
            for (int b = 0; b < a.bands; b++) peaks = max8(peaks, bands.at[block * a.bands + b]);
        }
    }
    float floor = 0;
    for (int lane = 0; lane < 8; lane++) floor = std::max(floor, a.spectral_floor * peaks[lane]);
    for (long block = 0; block < blocks; block++) {
        f8* own = bands.at + block * a.bands;
        if (lpc) {
            lpc_cepstrum(a, lags.at + block * lag_count, floor, work.at, values.at);
        } else if (plp) {
            auditory_spectrum(a, own, floor);
            autocorrelation(a, own, a.bands, lags.at);
            lpc_cepstrum(a, lags.at, 0, work.at, values.at);
        } else {
            for (int b = 0; b < a.bands; b++) values.at[b] = log8(max8(own[b] + floor, all8(1.f)));
        }
        for (int column = 0; column < a.outputs; column++) {
            f8 value = dot(&a.projection[column * inputs], values.at, inputs);
            for (long lane = 0; lane < std::min(8L, frames - 8 * block); lane++)
                statics[(8 * block + lane) * width + column] = value[lane];
        }
    }
}
