// Eight floats at a time, in GCC's and Clang's portable vector types.
#pragma once
#include <cstdint>
#include <cstring>

#define METHOD inline __attribute__((always_inline))  // so that it is compiled into each copy of its caller
#define INLINE static METHOD

// Arm's vectors (NEON) are in its baseline. On x86-64, wider ones are chosen at run time.
// A function marked WIDE may use sixteen lanes. Call it only if `has_wide_vectors()`.
#if defined(__x86_64__)
#define AVX2 __attribute__((target("avx2,fma,bmi,bmi2")))
#define WIDE __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
static const bool HAS_AVX2 = (__builtin_cpu_init(), __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                              __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2"));
INLINE bool has_wide_vectors() { return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"); }
#else
#define AVX2
#define WIDE
constexpr bool HAS_AVX2 = false;
INLINE bool has_wide_vectors() { return false; }
#endif

// Call a function that is marked VECTORISED as `vectorised<name>(...)`. That compiles it for AVX2 and for the
// baseline, and runs the copy that suits the processor. Unlike `target_clones`, it needs nothing of the loader.
#define VECTORISED METHOD
template <auto kernel, class Type = decltype(kernel)> struct Copies;
template <auto kernel, class Result, class... Arguments>
struct Copies<kernel, Result (*)(Arguments...)> {
    AVX2 static Result avx2(Arguments... each) { return kernel(each...); }
    __attribute__((noinline)) static Result baseline(Arguments... each) { return kernel(each...); }
    static Result run(Arguments... each) { return HAS_AVX2 ? avx2(each...) : baseline(each...); }
};
template <auto kernel> constexpr auto& vectorised = Copies<kernel>::run;

typedef float f16 __attribute__((vector_size(64)));
typedef float f8 __attribute__((vector_size(32)));
typedef double d4 __attribute__((vector_size(32)));
typedef int32_t i8 __attribute__((vector_size(32)));

// Eight lanes chosen from two vectors; those of the second count from 8.
#if defined(__clang__)
#define SHUFFLE8(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE8(a, b, ...) __builtin_shuffle(a, b, i8{__VA_ARGS__})
#endif

// F is f8 or f16.
template <class F> INLINE F load(const float* from) { F v; memcpy(&v, from, sizeof v); return v; }
template <class F> INLINE void store(float* to, F v) { memcpy(to, &v, sizeof v); }
INLINE f8 load8(const float* from) { return load<f8>(from); }
INLINE void store8(float* to, f8 v) { store(to, v); }
INLINE d4 load4(const double* from) { d4 v; memcpy(&v, from, sizeof v); return v; }
INLINE void store4(double* to, d4 v) { memcpy(to, &v, sizeof v); }
INLINE d4 widen4(const float* from) { return d4{from[0], from[1], from[2], from[3]}; }
// Through memory, GCC makes one broadcast of this. Of a vector literal in a cloned function it makes eight inserts.
template <class F> INLINE F all(float x) { float lanes[sizeof(F) / 4]; for (float& lane : lanes) lane = x; return load<F>(lanes); }
INLINE f8 all8(float x) { return all<f8>(x); }
INLINE f8 max8(f8 a, f8 b) { return a > b ? a : b; }
INLINE f8 min8(f8 a, f8 b) { return a < b ? a : b; }
INLINE float highest8(f8 v) {
    v = max8(v, SHUFFLE8(v, v, 4, 5, 6, 7, 0, 1, 2, 3));
    v = max8(v, SHUFFLE8(v, v, 2, 3, 0, 1, 6, 7, 4, 5));
    return v[0] > v[1] ? v[0] : v[1];
}
INLINE bool any8(i8 mask) {
    uint64_t words[2];
    mask |= SHUFFLE8(mask, mask, 4, 5, 6, 7, 0, 1, 2, 3);
    memcpy(words, &mask, sizeof words);
    return words[0] | words[1];
}
INLINE float sum8(f8 v) { return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])); }

// The sum of each of eight vectors.
INLINE f8 sums8(const f8* v) {
    f8 pairs[4], fours[2];
    for (int i = 0; i < 4; i++)
        pairs[i] = SHUFFLE8(v[2 * i], v[2 * i + 1], 0, 2, 8, 10, 4, 6, 12, 14) +
                   SHUFFLE8(v[2 * i], v[2 * i + 1], 1, 3, 9, 11, 5, 7, 13, 15);
    for (int i = 0; i < 2; i++)
        fours[i] = SHUFFLE8(pairs[2 * i], pairs[2 * i + 1], 0, 2, 8, 10, 4, 6, 12, 14) +
                   SHUFFLE8(pairs[2 * i], pairs[2 * i + 1], 1, 3, 9, 11, 5, 7, 13, 15);
    return SHUFFLE8(fours[0], fours[1], 0, 1, 2, 3, 8, 9, 10, 11) + SHUFFLE8(fours[0], fours[1], 4, 5, 6, 7, 12, 13, 14, 15);
}

INLINE f8 larger(f8 a, f8 b) { return max8(a, b); }
#if defined(__clang__)  // it refuses to pass a vector between functions of unlike targets
INLINE f16 larger(f16 a, f16 b) { return a > b ? a : b; }
#else
WIDE static inline f16 larger(f16 a, f16 b) { return a > b ? a : b; }
#endif

// e^x for x <= 0, as 2^n e^r with |r| <= ln(2)/2. Arguments under -80 count as -80.
template <class F>
INLINE F exponential(F x) {
    typedef int32_t I __attribute__((vector_size(sizeof(F))));
    x = larger(x, all<F>(-80.f));
    I n = __builtin_convertvector(x * 1.44269504f - 0.5f, I);
    F whole = __builtin_convertvector(n, F);
    F r = x - whole * 0.693359375f + whole * 2.12194440e-4f;  // ln 2 in two parts keeps r exact
    F series = 1.f + r * (1.f + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
    return series * (F)((n + 127) << 23);
}

// ln x for normal x > 0, as n ln 2 + 2 artanh((m - 1) / (m + 1)) with x = 2^n m and m near 1.
template <class F>
INLINE F logarithm(F x) {
    typedef int32_t I __attribute__((vector_size(sizeof(F))));
    I n = ((I)x - 0x3f3504f3) >> 23;  // 0x3f3504f3 is the square root of a half
    F m = (F)((I)x - (n << 23));
    F s = (m - 1.f) / (m + 1.f), q = s * s;
    F series = 2.f + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7 + q * (2.f / 9))));
    return __builtin_convertvector(n, F) * 0.693147181f + s * series;
}

INLINE f8 exp8(f8 x) { return exponential(x); }
INLINE f8 log8(f8 x) { return logarithm(x); }
