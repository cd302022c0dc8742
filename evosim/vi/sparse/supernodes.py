"""LDLᵀ, a column at a time, from runs of earlier columns that share their pattern.

Such a run, a supernode, is added up in contiguous memory and scattered once. That is several times
as quick as QDLDL's own loop, which gives only the ordering and the pattern here.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from evosim.jit import kernel, vectorised
from evosim.vi.problem import Array
from evosim.vi.sparse.rows import Index

CONTIGUOUS_SPEEDUP = 6


class Supernodes:
    """`upper` is the pattern, in columns. L is below the diagonal, for the rows in `order`."""

    def __init__(self, upper: Any) -> None:
        size, row = upper.shape[0], upper.indices
        column = np.repeat(np.arange(size), np.diff(upper.indptr))
        unit = sparse.csc_matrix((1.0 * (row == column), row, upper.indptr), upper.shape)
        lower, _, self.order = qdldl.Solver(unit, upper=True).factors()
        lower.sort_indices()
        self.starts, self.places = lower.indptr.astype(np.int32), lower.indices.astype(np.int32)
        self.values, self.pivots = np.empty(self.places.size), np.empty(size)

        place = np.argsort(self.order)
        low, high = np.minimum(place[row], place[column]), np.maximum(place[row], place[column])
        self._sources = np.argsort(low, kind="stable")
        self._given = np.searchsorted(low[self._sources], np.arange(size + 1)), high[self._sources]
        counts, parent = np.diff(self.starts), np.append(self.places, -1)[self.starts[:-1]]
        joins = (counts[:-1] == counts[1:] + 1) & (parent[:-1] == np.arange(1, size))
        self._first = np.maximum.accumulate(np.arange(size) * np.append(True, ~joins))
        self._work = np.zeros((2, size)), np.empty((3, size), np.int32)

    def work(self) -> float:
        """Of factoring, in multiplications that are scattered one by one."""
        counts = np.diff(self.starts).astype(float)
        last = counts[np.append(np.diff(self._first) > 0, True)]
        return float(counts @ counts / 2 / CONTIGUOUS_SPEEDUP + last @ last / 2 + 6 * counts.sum())

    def update(self, values: Array) -> None:
        factor = self.starts, self.places, self.values, self.pivots
        _factor(*self._given, values[self._sources], self._first, *factor, *self._work)

    def solve(self, right: Array) -> Array:
        found, ordered = np.empty_like(right), right[self.order]
        _solve(self.starts, self.places, self.values, self.pivots, ordered)
        found[self.order] = ordered
        return found


@kernel
def _factor(
    given_starts: Any,
    given_places: Any,
    given: Array,
    first: Any,
    starts: Index,
    places: Index,
    values: Array,
    pivots: Array,
    numbers: Array,
    lists: Index,
) -> None:
    """A supernode goes by its last column, and waits in a list for the next row that it has."""
    column, sums, waiting, following, left = numbers[0], numbers[1], lists[0], lists[1], lists[2]
    for j in range(pivots.size):
        waiting[j] = -1
    for j in range(pivots.size):
        for k in range(given_starts[j], given_starts[j + 1]):
            column[given_places[k]] = given[k]
        last = waiting[j]
        while last >= 0:
            after, count, end = following[last], left[last], starts[last + 1]
            rows = places[end - count : end]
            if first[last] == last:
                source = values[end - count : end]
                weight = source[0] * pivots[last]
                for i in range(count):
                    column[np.uint32(rows[i])] -= weight * source[i]
            else:
                _add_up(first[last], last + 1, starts, values, pivots, sums[:count])
                for i in range(count):
                    column[np.uint32(rows[i])] -= sums[i]
            if count > 1 and first[j] > last:
                following[last], waiting[rows[1]], left[last] = waiting[rows[1]], last, count - 1
            last = after
        pivots[j], column[j] = column[j], 0.0
        rows, target = places[starts[j] : starts[j + 1]], values[starts[j] : starts[j + 1]]
        inverse = 1 / pivots[j]
        for i in range(rows.size):
            target[i], column[np.uint32(rows[i])] = column[np.uint32(rows[i])] * inverse, 0.0
        if rows.size:
            following[j], waiting[rows[0]], left[j] = waiting[rows[0]], j, rows.size


@vectorised
def _add_up(begin: int, end: int, starts: Index, values: Array, pivots: Array, sums: Array) -> None:
    """The last entries of these columns, each times the first of them and its pivot."""
    count, k = sums.size, begin
    for i in range(count):
        sums[i] = 0.0
    while k + 4 <= end:  # four at a time, to go over `sums` less often
        a, b = values[starts[k + 1] - count :], values[starts[k + 2] - count :]
        c, d = values[starts[k + 3] - count :], values[starts[k + 4] - count :]
        p, q = a[0] * pivots[k], b[0] * pivots[k + 1]
        r, s = c[0] * pivots[k + 2], d[0] * pivots[k + 3]
        for i in range(count):
            sums[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i])
        k += 4
    while k < end:
        a = values[starts[k + 1] - count :]
        p = a[0] * pivots[k]
        for i in range(count):
            sums[i] += p * a[i]
        k += 1


@kernel
def _solve(starts: Index, places: Index, values: Array, pivots: Array, right: Array) -> None:
    for j in range(pivots.size):
        known = right[j]
        for k in range(np.uint32(starts[j]), np.uint32(starts[j + 1])):
            right[np.uint32(places[k])] -= values[k] * known
    for j in range(pivots.size - 1, -1, -1):
        total = right[j] / pivots[j]
        for k in range(np.uint32(starts[j]), np.uint32(starts[j + 1])):
            total -= values[k] * right[np.uint32(places[k])]
        right[j] = total
