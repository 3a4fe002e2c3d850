// Where a recursion in C++ gets the senones' scores: the two methods of a Scorer.
#pragma once
#include <cstddef>

#include "model/gaussians.h"  // for BLOCK

struct Source {
    void* scorer;
    void (*seek)(void*, ptrdiff_t, int);
    void (*score)(void*, int, float*);
};
