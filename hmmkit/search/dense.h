// Viterbi over all the states of a small graph at once, eight to a vector.
//
// In a loop of a hundred words, much of the graph is within the beam at any time. Updating every state without a
// branch is then several times faster than passing tokens. The beam only spares senones from being scored, so
// it keeps more paths than token passing does. Scores are float32, relative to the frame before's best.
#pragma once
#include <memory>
#include <stdexcept>

#include "lanes.h"
#include "search/dense_layout.h"
#include "search/source.h"

namespace dense {

constexpr size_t MAX_CELLS = 1 << 24;  // 64 MB of scores; token passing needs less for a longer utterance

struct Table {
    const Layout* layout;
    std::unique_ptr<Lanes<float>> cells;  // a row for each frame and one before them, after a vector of padding
    size_t room = 0;
    std::vector<float> entering;          // by state, the best of its arcs that are not in a chain
    std::vector<float> emissions;         // [BLOCK][states]
    std::vector<float> scores;            // [senones][BLOCK]
    std::vector<char> scored, loaded;     // in this block: by senone, and by vector of states
    std::vector<MaxPlus::Input> live;     // a matrix's rows that are within the beam
    int last_edge;                        // of the best path, or -1 if none ends within the beam

    float* row(ptrdiff_t frames) const { return cells->at + 8 + frames * layout->slots; }
    float score_along(const Edge& edge, ptrdiff_t frames) const {
        const Layout::Place& place = layout->places[edge.source];
        return row(frames)[place.slot] + (place.offset + edge.weight);
    }
    // The best edge into a node, from scores after so many frames; or -1.
    int best_into(int node, ptrdiff_t frames) const {
        int chosen = -1;
        float best = NONE;
        for (int edge : layout->into[node])
            if (float score = score_along(layout->edges[edge], frames); score > best) best = score, chosen = edge;
        return chosen;
    }
};

INLINE void apply(const MaxPlus& step, const float* from, float cutoff, MaxPlus::Input* live, float* to) {
    constexpr int TILE = MaxPlus::TILE;
    const MaxPlus::Input* input = step.inputs.data();
    for (const auto [target, count] : step.outputs) {
        float best = from[input->source] + input->weight;
        for (int index = 1; index < count; index++) best = std::max(best, from[input[index].source] + input[index].weight);
        to[target] = best, input += count;
    }
    const int rows = step.rows.size(), columns = step.columns.size();
    int count = 0;
    for (int row = 0; row < rows; row++) {
        live[count] = {row * TILE, from[step.rows[row]]};
        count += from[step.rows[row]] > cutoff;
    }
    for (int first = 0; first < columns; first += TILE) {
        const float* tile = &step.matrix[(size_t)first * rows];
        f8 best[TILE / 8];
        for (f8& each : best) each = all8(NONE);
        for (int index = 0; index < count; index++)
            for (int j = 0; j < TILE / 8; j++)
                best[j] = max8(best[j], load8(tile + live[index].source + 8 * j) + live[index].weight);
        float results[TILE];
        for (int j = 0; j < TILE / 8; j++) store8(results + 8 * j, best[j]);
        for (int index = 0; index < std::min(TILE, columns - first); index++) {
            float& score = to[step.columns[first + index]];
            score = std::max(score, results[index]);
        }
    }
}

// Fill in the block's emissions for the eight states from `first` on.
INLINE void load(Table& table, const Source& source, int first) {
    static const float nothing[BLOCK] = {};
    const float* rows[8];
    for (int index = 0; index < 8; index++) {
        const int senone = table.layout->senones[first + index];
        rows[index] = senone < 0 ? nothing : &table.scores[senone * BLOCK];
        if (senone < 0 || table.scored[senone]) continue;
        table.scored[senone] = true;
        source.score(source.scorer, senone, &table.scores[senone * BLOCK]);
    }
    f8 frames[BLOCK];
    interleave(rows, BLOCK, frames);
    for (int t = 0; t < BLOCK; t++) store8(&table.emissions[t * table.layout->states + first], frames[t]);
    table.loaded[first / 8] = true;
}

// Move the states on by one frame, the block's `lane`. Returns their best score.
INLINE float advance(Table& table, const Source& source, int lane, const float* before, float best, float beam, float* after) {
    const Layout& layout = *table.layout;
    const int states = layout.states;
    const float *staying = layout.staying.data(), *advancing = layout.advancing.data();
    const float* emissions = &table.emissions[lane * states];
    const char* loaded = table.loaded.data();
    float* entering = table.entering.data();
    const f8 none = all8(NONE), shift = all8(best), cutoff = all8(-beam);
    f8 peak = none;
    apply(layout.steps[0], before, best - beam, table.live.data(), entering);
    for (int first = 0; first < states; first += 8) {
        f8 score = max8(load8(before + first) + load8(staying + first), load8(before + first - 1) + load8(advancing + first));
        score = max8(score, load8(entering + first)) - shift;
        store8(entering + first, none);
        if (!loaded[first / 8]) {
            if (!any8(score > cutoff)) {
                store8(after + first, none);
                continue;
            }
            load(table, source, first);
        }
        score += load8(emissions + first);
        store8(after + first, score);
        peak = max8(peak, score);
    }
    return highest8(peak);
}

INLINE void follow_empty_arcs(Table& table, float cutoff, float* row) {
    const Layout& layout = *table.layout;
    for (int first = layout.states; first < layout.slots; first += 8) store8(row + first, all8(NONE));
    for (size_t level = 1; level < layout.steps.size(); level++) apply(layout.steps[level], row, cutoff, table.live.data(), row);
}

// False if the frames are too many for the table. Otherwise `last_edge` says whether a path ends.
VECTORISED static bool forward(Table& table, const Source& source, int senones, ptrdiff_t start, ptrdiff_t end, float beam) {
    const Layout& layout = *table.layout;
    const size_t cells = 8 + (end - start + 1) * layout.slots;
    if (cells > MAX_CELLS) return false;
    if (cells > table.room) {
        table.cells.reset();
        table.cells.reset(new Lanes<float>(table.room = std::min(2 * cells, MAX_CELLS)));
    }
    table.entering.assign(layout.states, NONE), table.emissions.resize(BLOCK * layout.states);
    table.scores.resize(senones * BLOCK), table.live.resize(layout.slots + 1);
    table.last_edge = -1;
    std::fill(table.cells->at, table.row(1), NONE);
    float best = table.row(0)[0] = 0;
    follow_empty_arcs(table, NONE, table.row(0));
    for (ptrdiff_t frame = start; frame < end; frame++) {
        const int lane = (frame - start) % BLOCK;
        if (lane == 0) {
            source.seek(source.scorer, frame, std::min<ptrdiff_t>(BLOCK, end - frame));
            table.scored.assign(senones, false), table.loaded.assign(layout.states / 8, false);
        }
        float* row = table.row(frame - start + 1);
        // The origin's score has no look-ahead or word in it, so it is no measure for the first frame's paths.
        best = advance(table, source, lane, row - layout.slots, best, frame == start ? INFINITY : beam, row);
        if (best == NONE) return true;
        follow_empty_arcs(table, best - beam, row);
    }
    const int edge = table.best_into(FINAL, end - start);
    if (edge >= 0 && table.score_along(layout.edges[edge], end - start) - layout.edges[edge].weight > best - beam)
        table.last_edge = edge;
    return true;
}

// The best path's arcs, last first, each with the score of its senone. That is computed again, rather than kept.
static void trace_back(Table& table, const Source& source, ptrdiff_t start, ptrdiff_t end, std::vector<int>& arcs,
                       std::vector<double>& emitted) {
    const Layout& layout = *table.layout;
    ptrdiff_t frames = end - start, block = -1;
    float scores[BLOCK];
    int scored = -1;
    for (int node = layout.edges[table.last_edge].source; node != ORIGIN;) {
        frames -= layout.is_state(node);
        const int index = frames < 0 ? -1 : table.best_into(node, frames);
        if (index < 0) throw std::logic_error("the best path breaks off");
        const Edge& edge = layout.edges[index];
        if (edge.senone >= 0 && frames / BLOCK != block) {
            block = frames / BLOCK, scored = -1;
            source.seek(source.scorer, start + block * BLOCK, std::min<ptrdiff_t>(BLOCK, end - start - block * BLOCK));
        }
        if (edge.senone >= 0 && edge.senone != scored) source.score(source.scorer, scored = edge.senone, scores);
        if (edge.arc >= 0) arcs.push_back(edge.arc), emitted.push_back(edge.senone < 0 ? 0 : scores[frames % BLOCK]);
        node = edge.source;
    }
}

}  // namespace dense
