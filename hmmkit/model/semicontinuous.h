// The vector loops of semicontinuous outputs. Blocks of frames are laid out as in gaussians.h.
#pragma once
#include "gaussians.h"

constexpr int TOP = 4;  // Gaussians of a codebook that count at a frame, unless a beam chooses them

// The TOP highest of scores[count][BLOCK] in each lane, best first, and their rows. The first of equals wins.
// Ranks past `count` get row 0 and minus infinity.
VECTORISED static void keep_best(const float* scores, int count, float* best, int* rows) {
    for (int half = 0; half < BLOCK; half += 8) {
        f8 kept[TOP];
        i8 names[TOP];
        for (int rank = 0; rank < TOP; rank++) kept[rank] = all8(-__builtin_inff()), names[rank] = i8{};
        for (int k = 0; k < count; k++) {
            f8 score = load8(scores + k * BLOCK + half);
            i8 name = i8{} + k;
            for (int rank = TOP - 1; rank > 0; rank--) {
                i8 higher = score > kept[rank - 1], enters = score > kept[rank];
                names[rank] = higher ? names[rank - 1] : enters ? name : names[rank];
                kept[rank] = min8(kept[rank - 1], max8(score, kept[rank]));
            }
            names[0] = score > kept[0] ? name : names[0];
            kept[0] = max8(score, kept[0]);
        }
        for (int rank = 0; rank < TOP; rank++) {
            store8(best + rank * BLOCK + half, kept[rank]);
            memcpy(rows + rank * BLOCK + half, &names[rank], sizeof(i8));
        }
    }
}

// scales + sum over streams of ln sum over ranks of weights[codes] * densities, both [streams][ranks][BLOCK].
INLINE void mix_ranks(const float* weights, const int* codes, const float* densities, const float* scales,
                      int streams, int ranks, float* scores) {
    for (int half = 0; half < BLOCK; half += 8) {
        f8 total = load8(scales + half);
        for (int stream = 0; stream < streams; stream++) {
            f8 sum = all8(1e-37f);
            for (int rank = 0; rank < ranks; rank++) {
                int at = (stream * ranks + rank) * BLOCK + half;
                const int* c = codes + at;
                f8 chosen = {weights[c[0]], weights[c[1]], weights[c[2]], weights[c[3]],
                             weights[c[4]], weights[c[5]], weights[c[6]], weights[c[7]]};
                sum += chosen * load8(densities + at);
            }
            total += log8(sum);
        }
        store8(scores + half, total);
    }
}

// The same. The usual number of ranks is a constant, so that its loop is unrolled.
VECTORISED static void mix_codewords(const float* weights, const int* codes, const float* densities,
                                     const float* scales, int streams, int ranks, float* scores) {
    if (ranks == TOP)
        mix_ranks(weights, codes, densities, scales, streams, TOP, scores);
    else
        mix_ranks(weights, codes, densities, scales, streams, ranks, scores);
}
