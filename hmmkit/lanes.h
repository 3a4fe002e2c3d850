// Arrays whose elements hold one value from each of eight frames.
#pragma once
#include <algorithm>
#include <new>

#include "vector.h"

// std::vector would align its elements only as far as the baseline instruction set needs.
template <class Vector>
struct Lanes {
    Vector* const at;
    explicit Lanes(size_t count)
        : at(static_cast<Vector*>(::operator new(count * sizeof(Vector), std::align_val_t(64)))) {}
    Lanes(const Lanes&) = delete;
    ~Lanes() { ::operator delete(at, std::align_val_t(64)); }
};

// to[n][lane] = rows[lane][n] for n < count.
INLINE void interleave(const float* const* rows, int count, f8* to) {
    int n = 0;
    for (; n + 8 <= count; n += 8) {
        f8 pairs[8], fours[8];
        for (int i = 0; i < 8; i += 2) {
            f8 a = load8(rows[i] + n), b = load8(rows[i + 1] + n);
            pairs[i] = SHUFFLE8(a, b, 0, 8, 1, 9, 4, 12, 5, 13);
            pairs[i + 1] = SHUFFLE8(a, b, 2, 10, 3, 11, 6, 14, 7, 15);
        }
        for (int i = 0; i < 8; i += 4)
            for (int j = 0; j < 2; j++) {
                fours[i + 2 * j] = SHUFFLE8(pairs[i + j], pairs[i + j + 2], 0, 1, 8, 9, 4, 5, 12, 13);
                fours[i + 2 * j + 1] = SHUFFLE8(pairs[i + j], pairs[i + j + 2], 2, 3, 10, 11, 6, 7, 14, 15);
            }
        for (int i = 0; i < 4; i++) {
            to[n + i] = SHUFFLE8(fours[i], fours[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
            to[n + i + 4] = SHUFFLE8(fours[i], fours[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
        }
    }
    for (; n < count; n++)
        for (int lane = 0; lane < 8; lane++) to[n][lane] = rows[lane][n];
}
