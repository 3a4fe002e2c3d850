# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What the search runs on: a graph of HMM states. It checks its indices when it is made."""

cimport cython
from libc.math cimport INFINITY
from libcpp.deque cimport deque

import numpy as np


cdef struct Step:
    int source
    int target
    int output
    int senone
    int transition


@cython.final
cdef class Template:
    """One HMM, ready to be copied into graphs, from rows of (source, target, output, senone, transition)."""

    cdef vector[Step] steps
    cdef int exit

    def __init__(self, rows):
        for source, target, output, senone, transition in rows:
            if source < 0 or target <= 0 or transition < 0:
                raise IndexError("not a transition of an HMM")
            self.steps.push_back(Step(source, target, output, senone, transition))
            self.exit = max(self.exit, <int>source + 1, <int>target)


@cython.final
cdef class Graph:
    """The graph of states for a graph of units over the nodes 0 to `size`.

    Each of `units` is a tuple that begins (source, target, template or None, word or -1, weight).
    `transitions` is the model's number of them. Empty arcs that form a cycle raise ValueError.
    """

    def __init__(self, int size, int start, int end, list units, int transitions):
        cdef vector[Arc] arcs
        cdef vector[Origin] origins
        cdef Template template
        cdef Step step
        cdef tuple unit
        cdef int number, source, target, word, junctions = size, index, position
        cdef float weight
        if not (0 <= start < size and 0 <= end < size):
            raise IndexError("the start or the end is no node")
        self.start, self.end, self.transitions = start, end, transitions
        for number in range(len(units)):
            unit = tuple(units[number][:5])
            source, target, template, word, weight = unit
            if not (0 <= source < junctions and 0 <= target < junctions):
                raise IndexError("an arc ends at no node")
            self.words = max(self.words, word + 1)
            if template is None:
                arcs.push_back(Arc(target, -1, transitions, word, weight))
                origins.push_back(Origin(source, number, -1, True))
                continue
            for step in template.steps:
                if step.transition >= transitions:
                    raise IndexError("a transition is out of range")
                self.senones = max(self.senones, step.senone + 1)
                index = target if step.target == template.exit else size + step.target - 1
                if step.source == 0:
                    arcs.push_back(Arc(index, step.senone, step.transition, word, weight))
                    origins.push_back(Origin(source, number, step.output, True))
                else:
                    arcs.push_back(Arc(index, step.senone, step.transition, -1, 0))
                    origins.push_back(Origin(size + step.source - 1, number, step.output, False))
            size += template.exit - 1

        # A counting sort by source, and within a source by whether the arc is empty.
        cdef vector[int] places = vector[int](2 * size + 1)
        for index in range(<int>arcs.size()):
            places[2 * origins[index].source + (arcs[index].senone < 0) + 1] += 1
        for index in range(2 * size):
            places[index + 1] += places[index]
        self.nodes.resize(size)
        for index in range(size):
            self.nodes[index] = Node(places[2 * index], places[2 * index + 1], places[2 * index + 2], 0)
        self.arcs.resize(arcs.size())
        self.origins.resize(arcs.size())
        for index in range(<int>arcs.size()):
            position = 2 * origins[index].source + (arcs[index].senone < 0)
            self.arcs[places[position]], self.origins[places[position]] = arcs[index], origins[index]
            places[position] += 1
        self._order_empty_arcs()
        self._measure_shortest_path()

    cdef _order_empty_arcs(self):
        cdef vector[int] incoming = vector[int](self.nodes.size()), ready
        cdef int node, arc, target
        cdef size_t done = 0
        for arc in range(<int>self.arcs.size()):
            incoming[self.arcs[arc].target] += self.arcs[arc].senone < 0
        for node in range(<int>self.nodes.size()):
            if incoming[node] == 0:
                ready.push_back(node)
        while done < ready.size():
            node = ready[done]
            done += 1
            for arc in range(self.nodes[node].first_empty, self.nodes[node].end):
                target = self.arcs[arc].target
                self.nodes[target].depth = max(self.nodes[target].depth, self.nodes[node].depth + 1)
                incoming[target] -= 1
                if incoming[target] == 0:
                    ready.push_back(target)
            if self.nodes[node].first_empty == self.nodes[node].end:
                self.nodes[node].depth = -1
            self.depth = max(self.depth, self.nodes[node].depth)
        if done < self.nodes.size():
            raise ValueError("a loop can be passed without taking a frame")

    cdef _measure_shortest_path(self):
        cdef vector[double] frames = vector[double](self.nodes.size(), INFINITY)
        cdef deque[int] queue
        cdef int node, arc, target, emits
        frames[self.start] = 0
        queue.push_back(self.start)
        while not queue.empty():
            node = queue.front()
            queue.pop_front()
            for arc in range(self.nodes[node].first, self.nodes[node].end):
                target, emits = self.arcs[arc].target, self.arcs[arc].senone >= 0
                if frames[node] + emits < frames[target]:
                    frames[target] = frames[node] + emits
                    if emits:
                        queue.push_back(target)
                    else:
                        queue.push_front(target)
        self.min_frames = frames[self.end]

    def __len__(self):
        """The number of arcs."""
        return self.arcs.size()

    @property
    def node_count(self):
        return self.nodes.size()

    def describe(self, const int[::1] arcs):
        """A row of (unit, enters, output, senone, word, source, target, transition) for each arc given."""
        result = np.empty((arcs.shape[0], 8), np.int32)
        cdef int[:, ::1] rows = result
        cdef Py_ssize_t index
        cdef Arc arc
        cdef Origin origin
        for index in range(arcs.shape[0]):
            if not 0 <= arcs[index] < <int>self.arcs.size():
                raise IndexError("no such arc")
            arc, origin = self.arcs[arcs[index]], self.origins[arcs[index]]
            rows[index, 0], rows[index, 1], rows[index, 2] = origin.unit, origin.enters, origin.output
            rows[index, 3], rows[index, 4] = arc.senone, arc.word
            rows[index, 5], rows[index, 6], rows[index, 7] = origin.source, arc.target, arc.transition
        return result
