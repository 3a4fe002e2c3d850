# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Moving segment boundaries against frozen counts. A cost is the change in N·H(V|S), in nats."""

from libc.math cimport log
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

import numpy as np

cdef double TIE = 1e-9  # a move must gain more than rounding could


cdef inline double xlogx(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0


cdef class Criterion:
    """Prices a run of frames that passes from one senone to another. Each thread needs its own."""

    cdef readonly Py_ssize_t frames, senones

    cdef void price(self, Py_ssize_t frame, int step, int count, int source, int target, double* costs) noexcept nogil:
        """costs[j] is the cost of moving the j + 1 frames `frame`, `frame + step`, ..., for j < count."""

    def costs(self, Py_ssize_t start, Py_ssize_t at, Py_ssize_t end, int left, int right):
        """The cost of each place from `start` to `end` for the boundary `at`, between two senones."""
        if not (0 <= start <= at <= end <= self.frames and 0 <= min(left, right) <= max(left, right) < self.senones):
            raise IndexError("a frame or a senone is out of range")
        earlier, later = np.zeros(at - start + 1), np.zeros(end - at + 1)
        cdef double[::1] back = earlier, forth = later
        if left != right:
            self.price(at - 1, -1, at - start, left, right, &back[0] + 1)
            self.price(at, 1, end - at, right, left, &forth[0] + 1)
        return np.concatenate([earlier[::-1], later[1:]])

    def move(self, const int64_t[::1] first, int64_t[::1] starts, int64_t[::1] ends, const int64_t[::1] senones,
             Py_ssize_t reach):
        """Give each inner boundary its cheapest shift of at most `reach` frames, in place.

        A frame moves once at most, since the frozen counts know only where it was. Returns the changes
        in occupancy: (frames, senones, weights of +1 and -1).
        """
        _check_segments(np.asarray(first), np.asarray(starts), np.asarray(ends), np.asarray(senones), self)
        reach = max(0, min(reach, self.frames))
        cdef vector[double] costs = vector[double](reach + 1)
        cdef vector[int] moves  # frame, source, target
        cdef Py_ssize_t supervision, k, at, free_from, frame
        cdef int j, count, shift, left, right
        cdef double least
        with nogil:
            for supervision in range(first.shape[0] - 1):
                if first[supervision] < first[supervision + 1]:
                    free_from = starts[first[supervision]]
                for k in range(first[supervision], first[supervision + 1] - 1):
                    at, left, right, shift, least = ends[k], senones[k], senones[k + 1], 0, -TIE
                    if left != right:
                        count = min(reach, at - free_from)
                        self.price(at - 1, -1, count, left, right, costs.data())
                        for j in range(count):
                            if costs[j] < least:
                                shift, least = -j - 1, costs[j]
                        count = min(reach, ends[k + 1] - at)
                        self.price(at, 1, count, right, left, costs.data())
                        for j in range(count):
                            if costs[j] < least - TIE:
                                shift, least = j + 1, costs[j]
                    for frame in range(min(at, at + shift), max(at, at + shift)):
                        moves.push_back(frame)
                        moves.push_back(left if shift < 0 else right)
                        moves.push_back(right if shift < 0 else left)
                    ends[k] = starts[k + 1] = at + shift
                    free_from = max(at, at + shift)
        cdef Py_ssize_t moved = moves.size() // 3
        changes = np.empty(2 * moved, np.int32), np.empty(2 * moved, np.int32), np.empty(2 * moved)
        cdef int[::1] frames = changes[0], owners = changes[1]
        cdef double[::1] weights = changes[2]
        for k in range(2 * moved):
            frames[k], owners[k], weights[k] = moves[k // 2 * 3], moves[k // 2 * 3 + 1 + k % 2], 2 * (k % 2) - 1
        return changes


cdef _check_segments(first, starts, ends, senones, Criterion criterion):
    if not len(starts) == len(ends) == len(senones) > 0:
        raise ValueError("the segments' arrays differ in length")
    if first.min() < 0 or first.max() > len(starts) or senones.min() < 0 or senones.max() >= criterion.senones:
        raise IndexError("a segment or a senone is out of range")
    if starts.min() < 0 or ends.max() > criterion.frames or (starts > ends).any():
        raise IndexError("a segment's frames are out of range")


cdef class _Codes(Criterion):
    cdef const int[:, ::1] codes  # [frames, streams], columns of `table`
    cdef const double[:, ::1] table  # [senones, K]

    def __init__(self, const int[:, ::1] codes, const double[:, ::1] table):
        if np.asarray(codes).min() < 0 or np.asarray(codes).max() >= table.shape[1]:
            raise IndexError("a codeword is out of range")
        self.codes, self.table, self.frames, self.senones = codes, table, codes.shape[0], table.shape[0]


cdef class CodeRatios(_Codes):
    """SENT2, from a table of log p(v|s): each frame costs log p(v|source) − log p(v|target) (eq. 14)."""

    cdef void price(self, Py_ssize_t frame, int step, int count, int source, int target, double* costs) noexcept nogil:
        cdef double cost = 0
        cdef int j, stream, code
        for j in range(count):
            for stream in range(self.codes.shape[1]):
                code = self.codes[frame + j * step, stream]
                cost += self.table[source, code] - self.table[target, code]
            costs[j] = cost


cdef class CodeEntropies(_Codes):
    """SENT1, from a table of counts: N p(s) h = N_s log N_s − Σ n log n in each stream (eq. 5)."""

    cdef const double[::1] totals  # N_s
    cdef vector[int] taken  # of each codeword, so far in this run

    def __init__(self, codes, counts, const double[::1] totals):
        super().__init__(codes, counts)
        if totals.shape[0] != self.senones:
            raise ValueError("the totals do not fit the counts")
        self.totals = totals
        self.taken.resize(self.table.shape[1])

    cdef void price(self, Py_ssize_t frame, int step, int count, int source, int target, double* costs) noexcept nogil:
        if count <= 0:
            return
        cdef int j, stream, code, streams = self.codes.shape[1]
        cdef double giver = self.totals[source], taker = self.totals[target], given, got
        cdef double before = xlogx(giver) + xlogx(taker), cells = 0
        for j in range(count):
            for stream in range(streams):
                code = self.codes[frame + j * step, stream]
                given, got = self.table[source, code] - self.taken[code], self.table[target, code] + self.taken[code]
                cells += xlogx(given - 1) - xlogx(given) + xlogx(got + 1) - xlogx(got)
                self.taken[code] += 1
            costs[j] = streams * (xlogx(giver - j - 1) + xlogx(taker + j + 1) - before) - cells
        for j in range(count):
            for stream in range(streams):
                self.taken[self.codes[frame + j * step, stream]] = 0


cdef class _Moments(Criterion):
    cdef const float[:, ::1] data  # [frames, D]
    cdef const double[::1] scalars  # [senones]
    cdef const double[:, ::1] first, second  # [senones, D]

    def __init__(self, const float[:, ::1] data, const double[::1] scalars, const double[:, ::1] first,
                 const double[:, ::1] second):
        if not (scalars.shape[0] == first.shape[0] == second.shape[0]
                and data.shape[1] == first.shape[1] == second.shape[1]):
            raise ValueError("the Gaussians do not fit the frames")
        self.data, self.scalars, self.first, self.second = data, scalars, first, second
        self.frames, self.senones = data.shape[0], scalars.shape[0]


cdef class GaussianRatios(_Moments):
    """SENT2, from log determinants, means and inverse variances: a frame costs its log density ratio."""

    cdef inline double _surprise(self, Py_ssize_t frame, int senone) noexcept nogil:
        cdef double total = self.scalars[senone], gap
        cdef int d
        for d in range(self.data.shape[1]):
            gap = self.data[frame, d] - self.first[senone, d]
            total += gap * gap * self.second[senone, d]
        return total / 2

    cdef void price(self, Py_ssize_t frame, int step, int count, int source, int target, double* costs) noexcept nogil:
        cdef double cost = 0
        cdef int j
        for j in range(count):
            cost += self._surprise(frame + j * step, target) - self._surprise(frame + j * step, source)
            costs[j] = cost


cdef class GaussianEntropies(_Moments):
    """SENT1, from counts and the sums of frames and of their squares. Variances stop at `floor` [D]."""

    cdef const double[::1] floor
    cdef vector[double] run_first, run_second  # the moments of the frames that move

    def __init__(self, data, count, first, second, const double[::1] floor):
        super().__init__(data, count, first, second)
        if floor.shape[0] != self.data.shape[1]:
            raise ValueError("the floor does not fit the frames")
        self.floor = floor
        self.run_first.resize(floor.shape[0])
        self.run_second.resize(floor.shape[0])

    cdef double _entropy(self, int senone, int sign, int moved) noexcept nogil:
        """N_s h, less what is the same for every frame, with the run added or taken away."""
        cdef double count = self.scalars[senone] + sign * moved, total = 0, product = 1, mean, ratio
        cdef int d
        if count < 0.5:
            return 0
        for d in range(self.floor.shape[0]):
            mean = (self.first[senone, d] + sign * self.run_first[d]) / count
            ratio = ((self.second[senone, d] + sign * self.run_second[d]) / count - mean * mean) / self.floor[d]
            total += min(max(ratio, 0.0), 1.0)
            product *= max(ratio, 1.0)
            if product > 1e100:
                total, product = total + log(product), 1
        return count * (total + log(product)) / 2

    cdef void price(self, Py_ssize_t frame, int step, int count, int source, int target, double* costs) noexcept nogil:
        if count <= 0:
            return
        cdef int j, d
        cdef double value, before
        for d in range(self.floor.shape[0]):
            self.run_first[d] = self.run_second[d] = 0
        before = self._entropy(source, 0, 0) + self._entropy(target, 0, 0)
        for j in range(count):
            for d in range(self.floor.shape[0]):
                value = self.data[frame + j * step, d]
                self.run_first[d] += value
                self.run_second[d] += value * value
            costs[j] = self._entropy(source, -1, j + 1) + self._entropy(target, 1, j + 1) - before
