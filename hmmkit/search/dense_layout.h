// A small graph, with its n-gram expanded into it, laid out so that one frame of Viterbi is a few vector loops.
//
// Each state has one senone and a slot in a row of scores. States are placed in chains, so that most arcs are
// self-loops or come from the slot before. A junction is a node that takes no frame and has several ways in.
#pragma once
#include <algorithm>
#include <cmath>
#include <numeric>
#include <unordered_map>
#include <vector>

#include "vector.h"

namespace dense {

constexpr float NONE = -INFINITY;
constexpr int MAX_NODES = 12000;  // beyond these, token passing is faster: it visits only what is in the beam
constexpr int MAX_EDGES = 6 * MAX_NODES;
constexpr int ORIGIN = 0, FINAL = 1;  // nodes before the graph's start and after its end

// What an n-gram makes of a path: what it adds for certain, the new history, and its look-ahead.
struct History {
    double score;
    int state;
    float ahead;
};
struct Language {
    void* context;
    const int* word_sets;  // of each arc, or null if there is no n-gram; an arc with -1 leaves the history as it is
    History opening;
    History (*step)(void*, int, int);
    double (*finish)(void*, int);
};

struct Edge {
    int source, target, senone, arc;  // the graph's arc, or -1
    float weight;
};

// The items 0 to n - 1 sorted by a small key, in their own order within each.
struct Buckets {
    std::vector<int> first, items;

    template <class Key>
    void fill(int count, int keys, Key key) {
        first.assign(keys + 2, 0), items.resize(count);
        for (int item = 0; item < count; item++) first[key(item) + 2]++;
        std::partial_sum(first.begin(), first.end(), first.begin());
        for (int item = 0; item < count; item++) items[first[key(item) + 1]++] = item;
    }
    struct Range {
        const int *from, *to;
        const int* begin() const { return from; }
        const int* end() const { return to; }
        int size() const { return to - from; }
    };
    Range operator[](int key) const { return {items.data() + first[key], items.data() + first[key + 1]}; }
};

// to[target] = max(to[target], from[source] + weight), for a set of arcs between slots. Those that join many
// sources to many targets, as from the ends of words to their beginnings, form a matrix. The rest are a list.
struct MaxPlus {
    static constexpr int MANY = 8, TILE = 32;
    struct Arc { int source, target; float weight; };
    struct Input { int source; float weight; };
    struct Output { int target, inputs; };

    std::vector<int> rows, columns;  // the matrix's sources and targets
    std::vector<float> matrix;       // [columns / TILE][rows][TILE]
    std::vector<Input> inputs;
    std::vector<Output> outputs;  // with equal numbers of inputs together, which the processor can predict

    MaxPlus(std::vector<Arc> arcs, int slots) {
        take_matrix(arcs, slots);
        std::vector<int> ways(slots);
        for (const Arc& arc : arcs) ways[arc.target]++;
        std::sort(arcs.begin(), arcs.end(), [&](const Arc& a, const Arc& b) {
            return std::pair(ways[a.target], a.target) < std::pair(ways[b.target], b.target);
        });
        for (const Arc& arc : arcs) {
            if (outputs.empty() || outputs.back().target != arc.target) outputs.push_back({arc.target, ways[arc.target]});
            inputs.push_back({arc.source, arc.weight});
        }
    }

  private:
    void take_matrix(std::vector<Arc>& arcs, int slots) {
        std::vector<int> in(slots), out(slots), row(slots, -1), column(slots, -1);
        for (const Arc& arc : arcs) in[arc.target]++;
        for (const Arc& arc : arcs) out[arc.source] += in[arc.target] >= MANY / 2;
        auto outside = [&](const Arc& arc) { return in[arc.target] < MANY / 2 || out[arc.source] < MANY / 2; };
        auto inside = std::partition(arcs.begin(), arcs.end(), outside);
        for (auto arc = inside; arc != arcs.end(); ++arc) {
            if (row[arc->source] < 0) row[arc->source] = rows.size(), rows.push_back(arc->source);
            if (column[arc->target] < 0) column[arc->target] = columns.size(), columns.push_back(arc->target);
        }
        size_t cells = rows.size() * ((columns.size() + TILE - 1) / TILE * TILE);
        if (cells > 16 * size_t(arcs.end() - inside)) {  // too sparse to be worth it
            rows.clear(), columns.clear();
            return;
        }
        matrix.assign(cells, NONE);
        for (auto arc = inside; arc != arcs.end(); ++arc) {
            int place = column[arc->target];
            float& cell = matrix[(place / TILE * rows.size() + row[arc->source]) * TILE + place % TILE];
            cell = std::max(cell, arc->weight);
        }
        arcs.erase(inside, arcs.end());
    }
};

struct Layout {
    // A node's score is that of a slot plus an offset: a node with one empty arc into it needs no slot of its own.
    struct Place {
        int slot;
        float offset;
    };
    std::vector<Edge> edges;
    Buckets into;  // edges by target
    std::vector<Place> places;

    int states, slots;  // multiples of 8; the states come first, and slot 0 is the origin
    std::vector<int> senones;
    std::vector<float> staying, advancing;  // the weights of a state's self-loop, and of its arc from the slot before
    std::vector<MaxPlus> steps;  // first the other arcs into states; then those into junctions, level by level

    // False if the graph is too large.
    template <class Node, class Arc>
    bool arrange(const std::vector<Node>& nodes, const std::vector<Arc>& arcs, int start, int end,
                 const double* transitions, const Language& language) {
        int count = expand(nodes, arcs, start, end, transitions, language);
        if (!count) return false;
        count = split_by_senone(count);
        into.fill(edges.size(), count, [&](int edge) { return edges[edge].target; });
        std::vector<int> levels = resolve(count);
        assign_slots(count, levels);
        sort_edges(levels);
        return true;
    }

    bool is_state(int node) const { return node == ORIGIN || (into[node].size() && edges[*into[node].begin()].senone >= 0); }

  private:
    // One node for each of the graph's and each history that can reach it. Returns their number, or 0 for too many.
    template <class Node, class Arc>
    int expand(const std::vector<Node>& nodes, const std::vector<Arc>& arcs, int start, int end,
               const double* transitions, const Language& language) {
        struct Pair { int node, history; float ahead; };
        std::vector<Pair> pairs(2);
        std::vector<int> latest(nodes.size(), -1);  // most look-ups end here
        std::unordered_map<int64_t, int> known;
        auto link = [&](int source, int node, int senone, int arc, double weight, History next) {
            int& target = latest[node];
            if (target < 0 || pairs[target].history != next.state) {
                target = language.word_sets ? known.try_emplace((int64_t)node << 32 | next.state, pairs.size()).first->second
                                            : pairs.size();
                if (target == (int)pairs.size()) pairs.push_back({node, next.state, next.ahead});
            }
            edges.push_back({source, target, senone, arc, float(weight + next.score + pairs[target].ahead - pairs[source].ahead)});
        };
        edges.clear();
        link(ORIGIN, start, -1, -1, 0, language.opening);
        for (int source = 2; source < (int)pairs.size(); source++) {
            const auto [node, history, ahead] = pairs[source];
            if (pairs.size() > MAX_NODES || edges.size() > MAX_EDGES || !std::isfinite(ahead)) return 0;
            for (int index = nodes[node].first; index < nodes[node].end; index++) {
                const Arc& arc = arcs[index];
                bool asks = language.word_sets && language.word_sets[index] >= 0;
                History next = asks ? language.step(language.context, history, index) : History{0, history, ahead};
                double weight = arc.weight + transitions[arc.transition];
                if (weight + next.score + next.ahead > NONE) link(source, arc.target, arc.senone, index, weight, next);
            }
            if (node == end) {
                double last = language.word_sets ? language.finish(language.context, history) : 0;
                edges.push_back({source, FINAL, -1, -1, float(last - ahead)});
            }
        }
        return pairs.size();
    }

    // Where the edges into a node differ in senone, each senone gets a state of its own, which leads to the node.
    int split_by_senone(int count) {
        into.fill(edges.size(), count, [&](int edge) { return edges[edge].target; });
        std::unordered_map<int, int> state_of;
        for (int node = 0, nodes = count; node < nodes; node++) {
            auto differs = [&](int edge) { return edges[edge].senone != edges[*into[node].begin()].senone; };
            if (std::none_of(into[node].begin(), into[node].end(), differs)) continue;
            state_of.clear();
            for (int edge : into[node]) {
                if (edges[edge].senone < 0) continue;
                auto [entry, fresh] = state_of.try_emplace(edges[edge].senone, count);
                if (fresh) edges.push_back({count++, node, -1, -1, 0.f});
                edges[edge].target = entry->second;
            }
        }
        return count;
    }

    // Fill `places`, as yet with nodes for slots. A state has level 0, and a junction one more than its sources.
    std::vector<int> resolve(int count) {
        Buckets from;
        from.fill(edges.size(), count, [&](int edge) { return edges[edge].source; });
        std::vector<int> levels(count), waiting(count), ready;
        places.resize(count);
        for (int node = 0; node < count; node++) {
            places[node] = {node, 0.f};
            if (is_state(node)) ready.push_back(node);
            else waiting[node] = into[node].size();
        }
        for (size_t done = 0; done < ready.size(); done++) {
            const int node = ready[done];
            for (int index : from[node]) {
                const Edge& edge = edges[index];
                if (edge.senone >= 0 || edge.target == FINAL) continue;
                bool alone = into[edge.target].size() == 1;
                if (alone) places[edge.target] = {places[node].slot, places[node].offset + edge.weight};
                levels[edge.target] = std::max(levels[edge.target], levels[node] + !alone);
                if (!--waiting[edge.target]) ready.push_back(edge.target);
            }
        }
        return levels;
    }

    void assign_slots(int count, const std::vector<int>& levels) {
        Buckets from;
        from.fill(edges.size(), count, [&](int edge) { return places[edges[edge].source].slot; });
        std::vector<int> slot_of(count, -1);
        senones.clear();
        for (int head = 0; head < count; head++)
            for (int node = is_state(head) && slot_of[head] < 0 ? head : -1; node >= 0;) {
                slot_of[node] = senones.size();
                senones.push_back(node == ORIGIN ? -1 : edges[*into[node].begin()].senone);
                auto next = std::find_if(from[node].begin(), from[node].end(), [&](int edge) {
                    return edges[edge].senone >= 0 && slot_of[edges[edge].target] < 0;
                });
                node = next == from[node].end() ? -1 : edges[*next].target;
            }
        slots = states = (senones.size() + 7) / 8 * 8;
        senones.resize(states, -1);
        for (int node = 0; node < count; node++)
            if (levels[node] && places[node].slot == node) slot_of[node] = slots++;
        slots = (slots + 7) / 8 * 8;
        for (Place& place : places) place.slot = slot_of[place.slot];
    }

    void sort_edges(const std::vector<int>& levels) {
        std::vector<std::vector<MaxPlus::Arc>> others(*std::max_element(levels.begin(), levels.end()) + 1);
        staying.assign(states, NONE), advancing.assign(states, NONE);
        for (const Edge& edge : edges) {
            if (edge.target == FINAL || (edge.senone < 0 && into[edge.target].size() == 1)) continue;
            const int source = places[edge.source].slot, target = places[edge.target].slot;
            const float weight = places[edge.source].offset + edge.weight;
            if (edge.senone >= 0 && source == target) staying[target] = std::max(staying[target], weight);
            else if (edge.senone >= 0 && source == target - 1) advancing[target] = std::max(advancing[target], weight);
            else others[levels[edge.target]].push_back({source, target, weight});
        }
        steps.clear();
        for (auto& arcs : others) steps.emplace_back(std::move(arcs), slots);
    }
};

}  // namespace dense
