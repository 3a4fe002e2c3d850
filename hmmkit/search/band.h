// Forward-backward and Viterbi over a graph with no long cycle, such as a transcript's.
//
// The search of _search.pyx takes a frame at a time, and branches at every token. This one takes a node at a
// time, in topological order, for a block of frames at once: an arc is a vector operation over the block, and
// only a self-loop needs a scan. As there, a score is a float64 logarithm and a mass is a factor on it.
// It prunes whole blocks, so it keeps a few more paths than that search does with the same beam.
#pragma once
#include <cmath>
#include <functional>
#include <stdexcept>

#include "search/band_order.h"
#include "search/source.h"

namespace band {

constexpr double NONE = -INFINITY;
constexpr double NO_POSTERIOR = 1e-10;
constexpr double NEGLIGIBLE = 1e-6;  // occupancies below this are not reported
typedef BandOrder::Incoming Incoming;
typedef BandOrder::Group Group;

// A node over one block. Index 0 is before the block's first frame, and index t + 1 after frame t.
struct Row {
    double score[BLOCK + 1];
    float mass[BLOCK + 1];
    int position;
    Row() {}  // not zeroed
};
struct Emission {
    float score[BLOCK];
    int senone;
    Emission() {}
};
struct Posterior { double of[BLOCK + 1]; };
struct Lanes { double of[BLOCK]; };
struct Extent { int rows, emissions; };  // where a block's begin

struct Counts {
    std::vector<int> frames, senones;
    std::vector<double> weights, transitions;
};

struct Trellis {
    BandOrder order;
    std::vector<Row> rows;
    std::vector<Emission> emissions;
    std::vector<Extent> blocks;            // the first has no frames: it holds the paths that take none
    std::vector<int> row_of, emission_of;  // by position and senone; an entry counts only if it points back
    std::vector<Lanes> inner;              // for each of a group's own arcs
    std::vector<double> ranking;
    int start, end, last_index;  // positions; the index of the last frame in the last block
    double total;

    int row(int position, int first, int stop) const {
        int index = row_of[position];
        return index >= first && index < stop && rows[index].position == position ? index : -1;
    }
    const float* emitted(const Incoming& arc) const {
        static const float nothing[BLOCK] = {};
        return arc.senone < 0 ? nothing : emissions[emission_of[arc.senone]].score;
    }
    // Point `row_of` and `emission_of` at a block that is finished.
    void recall(int block) {
        for (int index = blocks[block].rows; index < blocks[block + 1].rows; index++)
            row_of[rows[index].position] = index;
        for (int index = blocks[block].emissions; index < blocks[block + 1].emissions; index++)
            emission_of[emissions[index].senone] = index;
    }
};

// The index in its source's row from which an arc leads to index 1 in its target's.
INLINE int lead(const Incoming& arc) { return arc.senone < 0; }

// What an arc's paths weigh in its target's row: e^(their score - the row's).
INLINE void ratios(const Trellis& trellis, const Incoming& arc, const Row& from, const Row& to, float* result) {
    const double* source = from.score + lead(arc);
    const float* emitted = trellis.emitted(arc);
    float gaps[BLOCK];
    for (int t = 0; t < BLOCK; t++) gaps[t] = source[t] + (arc.weight + emitted[t]) - to.score[t + 1];
    for (int t = 0; t < BLOCK; t += 8) {
        f8 gap = load8(gaps + t);
        store8(result + t, gap > -50.f ? exp8(gap) : all8(0.f));  // nor is a gap between two NONEs greater
    }
}

// The forward pass over one block.
class Forward {
    Trellis& trellis;
    const Source& source;
    const bool summing;
    const int frames, earlier_rows, first_row, first_emission;
    const double earlier_cutoff;

  public:
    double best[BLOCK];  // of each frame, among the rows so far

    Forward(Trellis& trellis, const Source& source, bool summing, int frames, int earlier_rows, double earlier_cutoff)
        : trellis(trellis), source(source), summing(summing), frames(frames), earlier_rows(earlier_rows),
          first_row(trellis.rows.size()), first_emission(trellis.emissions.size()), earlier_cutoff(earlier_cutoff) {
        std::fill_n(best, BLOCK, NONE);
    }

    // Add the group's rows, unless no path comes within the beam there. With no frames, paths begin.
    METHOD bool add(const Group& group, double beam) {
        const Incoming* arcs = trellis.order.incoming.data();
        const int base = trellis.rows.size(), size = group.end - group.first;
        const bool begins = !frames && group.first == 0;
        bool carries = false, reached = begins;
        for (int position = group.first; position < group.end; position++) carries |= carried(position) >= 0;
        for (int index = group.outer; index < group.inner; index++) reached |= current(arcs[index].source, base) >= 0;
        if (!carries && !reached) return false;

        for (int index = 0; index < size; index++) trellis.rows.emplace_back();
        Row* own = &trellis.rows[base];
        for (int index = 0; index < size; index++) open(own[index], group.first + index);
        if (begins) own[trellis.start].score[BLOCK] = 0, own[trellis.start].mass[BLOCK] = 1;
        for (int index = group.outer; index < group.inner; index++)
            if (int from = current(arcs[index].source, base); from >= 0)
                extend(arcs[index], trellis.rows[from], own[arcs[index].target - group.first]);
        extend_within(group, own);

        int64_t within_beam = carries;
        for (int index = 0; index < size; index++)
            for (int t = 0; t < BLOCK; t++) {
                double score = own[index].score[t + 1];
                within_beam |= score > best[t] - beam;
                best[t] = score > best[t] ? score : best[t];
            }
        if (!within_beam) {
            trellis.rows.resize(base);
            return false;
        }
        for (int index = 0; index < size; index++) trellis.row_of[group.first + index] = base + index;
        if (summing) sum(group, own, base, begins);
        return true;
    }

  private:
    METHOD int current(int position, int stop) const { return trellis.row(position, first_row, stop); }

    // The node's row in the block before, if it ended within the beam.
    METHOD int carried(int position) const {
        int index = trellis.row(position, earlier_rows, first_row);
        return index >= 0 && trellis.rows[index].score[BLOCK] > earlier_cutoff ? index : -1;
    }

    METHOD void open(Row& row, int position) {
        int earlier = carried(position);
        row.position = position;
        for (double& score : row.score) score = NONE;
        for (int t = 0; t < BLOCK; t += 8) store8(row.mass + t + 1, all8(0.f));
        row.mass[0] = 0;
        if (earlier < 0) return;
        double score = row.score[0] = trellis.rows[earlier].score[BLOCK];
        if (summing && (row.mass[0] = trellis.rows[earlier].mass[BLOCK]) > 1e3f) {
            row.score[0] += std::log(row.mass[0]);  // as far as the score's precision can take it
            row.mass[0] *= std::exp(score - row.score[0]);
        }
    }

    METHOD const float* emitted(const Incoming& arc) {
        if (arc.senone >= 0) {
            int& index = trellis.emission_of[arc.senone];
            int size = trellis.emissions.size();
            if (index < first_emission || index >= size || trellis.emissions[index].senone != arc.senone) {
                Emission& emission = trellis.emissions.emplace_back();
                index = size, emission.senone = arc.senone;
                if (frames) source.score(source.scorer, arc.senone, emission.score);
                for (int t = frames; t < BLOCK; t++) emission.score[t] = NONE;
            }
        }
        return trellis.emitted(arc);
    }

    METHOD void extend(const Incoming& arc, const Row& from, Row& to) {
        const float* __restrict scores = emitted(arc);
        const double* __restrict earlier = from.score + lead(arc);
        double* __restrict later = to.score + 1;
        const double weight = arc.weight;
        for (int t = 0; t < BLOCK; t++) {
            double score = earlier[t] + (weight + scores[t]);
            later[t] = score > later[t] ? score : later[t];
        }
    }

    METHOD void extend_within(const Group& group, Row* own) {
        const Incoming* arcs = trellis.order.incoming.data() + group.inner;
        const int count = group.arcs_end - group.inner;
        Lanes* steps = trellis.inner.data();
        for (int index = 0; index < count; index++) {
            const float* scores = emitted(arcs[index]);
            const double weight = arcs[index].weight;
            for (int t = 0; t < BLOCK; t++) steps[index].of[t] = weight + scores[t];
        }
        if (count == 1) {  // a self-loop
            double score = own->score[0];
            for (int t = 0; t < BLOCK; t++) own->score[t + 1] = score = greater(score + steps->of[t], own->score[t + 1]);
            return;
        }
        for (int t = 0; count && t < BLOCK; t++)
            for (int index = 0; index < count; index++) {
                const Incoming& arc = arcs[index];
                double& later = own[arc.target - group.first].score[t + 1];
                later = greater(own[arc.source - group.first].score[t + lead(arc)] + steps[index].of[t], later);
            }
    }

    METHOD static double greater(double a, double b) { return a > b ? a : b; }

    METHOD void sum(const Group& group, Row* own, int base, bool begins) {
        const Incoming* arcs = trellis.order.incoming.data();
        const int count = group.arcs_end - group.inner;
        const bool one_way = group.arcs_end - group.outer == 1 && !begins;
        float ratio[BLOCK];
        for (int index = group.outer; index < group.inner; index++) {
            const Incoming& arc = arcs[index];
            int from = current(arc.source, base);
            if (from < 0) continue;
            Row& to = own[arc.target - group.first];
            const float* earlier = trellis.rows[from].mass + lead(arc);
            if (one_way) {
                memcpy(to.mass + 1, earlier, BLOCK * sizeof(float));
                return;
            }
            ratios(trellis, arc, trellis.rows[from], to, ratio);
            for (int t = 0; t < BLOCK; t += 8)
                store8(to.mass + t + 1, load8(to.mass + t + 1) + load8(earlier + t) * load8(ratio + t));
        }
        arcs += group.inner;
        if (count == 1) {
            ratios(trellis, *arcs, *own, *own, ratio);
            float mass = own->mass[0];
            for (int t = 0; t < BLOCK; t++) own->mass[t + 1] = mass = mass * ratio[t] + own->mass[t + 1];
            return;
        }
        Lanes* factors = trellis.inner.data();
        for (int index = 0; index < count; index++) {
            const Incoming& arc = arcs[index];
            ratios(trellis, arc, own[arc.source - group.first], own[arc.target - group.first], ratio);
            std::copy_n(ratio, BLOCK, factors[index].of);
        }
        for (int t = 0; count && t < BLOCK; t++)
            for (int index = 0; index < count; index++) {
                const Incoming& arc = arcs[index];
                float earlier = own[arc.source - group.first].mass[t + lead(arc)];
                own[arc.target - group.first].mass[t + 1] += earlier * (float)factors[index].of[t];
            }
    }
};

// Order a graph for the passes below. False if it does not suit them.
template <class Node, class Arc>
static bool prepare(Trellis& trellis, const std::vector<Node>& nodes, const std::vector<Arc>& arcs, int start, int end,
                    int senones, const double* transitions) {
    BandOrder& order = trellis.order;
    if (!order.arrange(nodes, arcs, start, transitions) || order.position[end] < 0) return false;
    trellis.start = order.position[start], trellis.end = order.position[end];
    trellis.row_of.resize(std::max(trellis.row_of.size(), nodes.size()));
    trellis.emission_of.resize(senones);
    for (const Group& group : order.groups)
        trellis.inner.resize(std::max<size_t>(trellis.inner.size(), group.arcs_end - group.inner));
    return true;
}

// The score that a row must end above to be carried into the next block.
static double carrying_cutoff(Trellis& trellis, int first_row, double cutoff, int max_active) {
    if ((int)trellis.rows.size() - first_row <= max_active) return cutoff;
    std::vector<double>& scores = trellis.ranking;
    scores.clear();
    for (size_t index = first_row; index < trellis.rows.size(); index++) scores.push_back(trellis.rows[index].score[BLOCK]);
    std::nth_element(scores.begin(), scores.begin() + max_active - 1, scores.end(), std::greater<double>());
    return std::max(cutoff, std::nextafter(scores[max_active - 1], NONE));
}

// Fill the trellis for frames `start` to `end`. Its total is NONE if no path ends within the beam.
// False if it would need more than `max_rows`, or if a mass overflows.
VECTORISED static bool forward(Trellis& trellis, const Source& source, ptrdiff_t start, ptrdiff_t end, double beam,
                               int max_active, bool summing, size_t max_rows) {
    const BandOrder& order = trellis.order;
    std::vector<Row>& rows = trellis.rows;
    rows.clear(), trellis.emissions.clear(), trellis.blocks.clear();
    trellis.total = NONE;
    int earlier_rows = 0, first = 0, last = 0;  // the groups that paths are carried into
    double cutoff = NONE;
    for (ptrdiff_t frame = start - BLOCK; frame < end; frame += BLOCK) {
        const int frames = frame < start ? 0 : std::min<ptrdiff_t>(BLOCK, end - frame), first_row = rows.size();
        trellis.blocks.push_back({first_row, (int)trellis.emissions.size()});
        if (frames) source.seek(source.scorer, frame, frames);
        Forward block(trellis, source, summing, frames, earlier_rows, cutoff);
        for (int index = first; index <= last; index++)
            if (block.add(order.groups[index], beam)) last = std::max(last, order.groups[index].reach);
        if (rows.size() > max_rows) return false;
        if ((int)rows.size() == first_row) return true;
        trellis.last_index = frames ? frames : BLOCK;
        cutoff = block.best[trellis.last_index - 1] - beam;
        if (frame + BLOCK < end) cutoff = carrying_cutoff(trellis, first_row, cutoff, max_active);
        earlier_rows = first_row;
        first = order.group_of[rows[first_row].position], last = order.group_of[rows.back().position];
    }
    trellis.blocks.push_back({(int)rows.size(), (int)trellis.emissions.size()});
    int ending = trellis.row(trellis.end, earlier_rows, rows.size());
    if (ending < 0 || !(rows[ending].score[trellis.last_index] > cutoff)) return true;
    trellis.total = rows[ending].score[trellis.last_index] + (summing ? std::log(rows[ending].mass[trellis.last_index]) : 0);
    return std::isfinite(trellis.total);
}

// The best path's arcs, last first, each with the score of its senone.
static void trace_back(Trellis& trellis, std::vector<int>& arcs, std::vector<double>& emitted) {
    int position = trellis.end, index = trellis.last_index;
    for (int block = trellis.blocks.size() - 2; block >= 0; block--, index = BLOCK) {
        trellis.recall(block);
        while (index > 0 && (block > 0 || position != trellis.start)) {
            const Group& group = trellis.order.groups[trellis.order.group_of[position]];
            const Incoming* chosen = nullptr;
            double best = NONE;
            for (int at = group.outer; at < group.arcs_end; at++) {
                const Incoming& arc = trellis.order.incoming[at];
                int from = trellis.row(arc.source, trellis.blocks[block].rows, trellis.blocks[block + 1].rows);
                if (arc.target != position || from < 0) continue;
                double score = trellis.rows[from].score[index - 1 + lead(arc)] + (arc.weight + trellis.emitted(arc)[index - 1]);
                if (score > best) best = score, chosen = &arc;
            }
            if (!chosen) throw std::logic_error("the best path breaks off");
            arcs.push_back(chosen->arc);
            emitted.push_back(trellis.emitted(*chosen)[index - 1]);
            position = chosen->source, index += lead(*chosen) - 1;
        }
    }
}

// The backward pass over one block: each row hands its posterior back along its arcs, in their share of its mass.
class Backward {
    Trellis& trellis;
    Counts& counts;
    const double weight;
    Extent first, stop;
    std::vector<Posterior> posteriors, later;  // by row: of this block, and of the one after it
    std::vector<Lanes> occupancies;            // by emission

  public:
    Backward(Trellis& trellis, Counts& counts, double weight) : trellis(trellis), counts(counts), weight(weight) {}

    METHOD void run(int block, ptrdiff_t frame) {
        trellis.recall(block);
        first = trellis.blocks[block], stop = trellis.blocks[block + 1];
        posteriors.swap(later);
        posteriors.assign(stop.rows - first.rows, Posterior{});
        occupancies.assign(stop.emissions - first.emissions, Lanes{});
        if (later.empty()) posterior(trellis.end)[trellis.last_index] = 1;
        for (size_t index = 0; index < later.size(); index++)
            if (later[index].of[0] > NO_POSTERIOR)
                posterior(trellis.rows[stop.rows + index].position)[BLOCK] = later[index].of[0];
        for (int index = stop.rows; index > first.rows;) {
            const Group& group = trellis.order.groups[trellis.order.group_of[trellis.rows[index - 1].position]];
            int64_t likely = 0;
            for (int position = group.first; position < group.end; position++) {
                const double* own = posteriors[--index - first.rows].of + 1;
                for (int t = 0; t < BLOCK; t++) likely |= own[t] > NO_POSTERIOR;
            }
            if (likely) hand_back(group);
        }
        for (int index = 0; index < stop.emissions - first.emissions; index++) report(index, frame);
    }

  private:
    METHOD double* posterior(int position) { return posteriors[trellis.row_of[position] - first.rows].of; }

    METHOD void shares(const Incoming& arc, double* result) {
        const Row &from = trellis.rows[trellis.row_of[arc.source]], &to = trellis.rows[trellis.row_of[arc.target]];
        float share[BLOCK];
        ratios(trellis, arc, from, to, share);
        for (int t = 0; t < BLOCK; t += 8) {
            f8 part = load8(share + t) * load8(from.mass + lead(arc) + t) / load8(to.mass + t + 1);
            store8(share + t, part > 0.f ? part : all8(0.f));  // nor is 0 / 0, where no path comes
        }
        std::copy_n(share, BLOCK, result);
    }

    METHOD void hand_back(const Group& group) {
        const Incoming* arcs = trellis.order.incoming.data() + group.inner;
        const int own = group.arcs_end - group.inner;
        Lanes* flows = trellis.inner.data();
        for (int index = 0; index < own; index++) shares(arcs[index], flows[index].of);
        if (own == 1) {
            double *at = posterior(arcs->target), staying = at[BLOCK];
            for (int t = BLOCK - 1; t >= 0; t--) at[t] = staying = at[t] + (flows->of[t] *= staying);
        }
        for (int t = BLOCK - 1; own > 1 && t >= 0; t--)
            for (int index = own - 1; index >= 0; index--) {
                const Incoming& arc = arcs[index];
                posterior(arc.source)[t + lead(arc)] += flows[index].of[t] *= posterior(arc.target)[t + 1];
            }
        for (int index = 0; index < own; index++) count(arcs[index], flows[index].of);
        for (int index = group.outer; index < group.inner; index++) {
            const Incoming& arc = trellis.order.incoming[index];
            if (trellis.row(arc.source, first.rows, stop.rows) < 0) continue;
            double flow[BLOCK];
            shares(arc, flow);
            const double* __restrict to = posterior(arc.target) + 1;
            double* __restrict from = posterior(arc.source) + lead(arc);
            for (int t = 0; t < BLOCK; t++) from[t] += flow[t] *= to[t];
            count(arc, flow);
        }
    }

    METHOD void count(const Incoming& arc, const double* __restrict flow) {
        double sums[4] = {};
        for (int t = 0; t < BLOCK; t++) sums[t % 4] += flow[t];
        counts.transitions[arc.transition] += weight * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
        if (arc.senone < 0) return;
        double* __restrict occupancy = occupancies[trellis.emission_of[arc.senone] - first.emissions].of;
        for (int t = 0; t < BLOCK; t++) occupancy[t] += weight * flow[t];
    }

    METHOD void report(int emission, ptrdiff_t frame) {
        const double* occupancy = occupancies[emission].of;
        int64_t lanes = 0;
        for (int t = 0; t < BLOCK; t++) lanes |= (int64_t)(std::fabs(occupancy[t]) >= NEGLIGIBLE) << t;
        for (; lanes; lanes &= lanes - 1) {
            int t = __builtin_ctzll(lanes);
            counts.frames.push_back(frame + t);
            counts.senones.push_back(trellis.emissions[first.emissions + emission].senone);
            counts.weights.push_back(occupancy[t]);
        }
    }
};

// Add `weight` times the occupancies and transitions of all paths to the counts.
VECTORISED static void backward(Trellis& trellis, ptrdiff_t start, double weight, Counts& counts) {
    Backward pass(trellis, counts, weight);
    for (int block = trellis.blocks.size() - 2; block >= 0; block--) pass.run(block, start + (block - 1) * (ptrdiff_t)BLOCK);
}

}  // namespace band
