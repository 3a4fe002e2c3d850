// A graph's nodes in topological order, each with the arcs that lead to it. In this order the nodes that a
// transcript's paths reach at one time lie close together, in a band.
#pragma once
#include <algorithm>
#include <vector>

struct BandOrder {
    static constexpr int LARGEST_GROUP = 8;  // a longer cycle is a loop of words, and has no narrow band

    struct Incoming {
        double weight;       // with the transition's log probability
        int source, target;  // positions
        int senone, transition, arc;
    };
    // A strongly connected component: one node, or the states of an HMM that can go back.
    struct Group {
        int first, end;              // its positions
        int outer, inner, arcs_end;  // its arcs from earlier groups come first, and then its own, by target
        int reach;                   // the last group that it has an arc to
    };

    std::vector<Group> groups;
    std::vector<Incoming> incoming;
    std::vector<int> position, group_of;  // of each node, or -1 if no path reaches it; of each position

    // False if the graph has a long cycle.
    template <class Node, class Arc>
    bool arrange(const std::vector<Node>& nodes, const std::vector<Arc>& arcs, int start, const double* transitions) {
        if (!find_groups(nodes, arcs, start)) return false;
        int size = order.size();
        auto key = [&](int source, int target) {
            const Group& group = groups[group_of[target]];
            return group.first + target + (source >= group.first ? group.end - group.first : 0);
        };
        places.assign(2 * size + 1, 0);  // a counting sort
        for (int source = 0; source < size; source++)
            for (int arc = nodes[order[source]].first; arc < nodes[order[source]].end; arc++)
                places[key(source, position[arcs[arc].target]) + 1]++;
        for (int index = 0; index < 2 * size; index++) places[index + 1] += places[index];
        for (Group& group : groups) {
            group.outer = places[2 * group.first];
            group.inner = places[group.first + group.end];
            group.arcs_end = places[2 * group.end];
        }
        incoming.resize(places.back());
        for (size_t node = 0; node < nodes.size(); node++) {
            int source = position[node];
            for (int index = nodes[node].first; source >= 0 && index < nodes[node].end; index++) {
                const Arc& arc = arcs[index];
                int target = position[arc.target];
                if (arc.senone < 0 && target < source) return false;
                Group& group = groups[group_of[source]];
                group.reach = std::max(group.reach, group_of[target]);
                incoming[places[key(source, target)]++] = {
                    arc.weight + transitions[arc.transition], source, target, arc.senone, arc.transition, index};
            }
        }
        return true;
    }

  private:
    struct Visit { int node, arc, height; };  // the next arc to follow, and the node's place in `open`
    std::vector<int> order, places, open, lowest, sizes;
    std::vector<Visit> visits;

    // Tarjan's algorithm, which finds the groups last first.
    template <class Node, class Arc>
    bool find_groups(const std::vector<Node>& nodes, const std::vector<Arc>& arcs, int start) {
        const int UNSEEN = -1, CLOSED = nodes.size();
        lowest.assign(nodes.size(), UNSEEN);  // the earliest place in `open` that a node is known to lead to
        order.clear(), open.clear(), sizes.clear(), visits.clear();
        auto enter = [&](int node) {
            lowest[node] = open.size();
            visits.push_back({node, nodes[node].first, lowest[node]});
            open.push_back(node);
        };
        for (enter(start); !visits.empty();) {
            auto [node, arc, height] = visits.back();
            if (arc < nodes[node].end) {
                int target = arcs[arc].target;
                if (lowest[target] == UNSEEN) {
                    enter(target);
                } else {
                    lowest[node] = std::min(lowest[node], lowest[target]);
                    visits.back().arc++;
                }
                continue;
            }
            visits.pop_back();
            if (lowest[node] < height) continue;
            int size = open.size() - height;
            if (size > LARGEST_GROUP) return false;
            if (size > 1) std::sort(open.begin() + height, open.end());  // an HMM's empty arcs lead to later states
            sizes.push_back(size);
            for (; size--; open.pop_back()) order.push_back(open.back()), lowest[open.back()] = CLOSED;
        }
        std::reverse(order.begin(), order.end());
        position.assign(nodes.size(), -1);
        for (size_t index = 0; index < order.size(); index++) position[order[index]] = index;
        groups.clear(), group_of.clear();
        for (auto size = sizes.rbegin(); size != sizes.rend(); ++size) {
            int first = group_of.size();
            for (int index = 0; index < *size; index++) group_of.push_back(groups.size());
            groups.push_back({first, first + *size, 0, 0, 0, 0});
        }
        return true;
    }
};
