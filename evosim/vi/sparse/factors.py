"""LDLᵀ of a symmetric matrix whose pattern stays while its values change, by `Supernodes`."""

from typing import Any

import numpy as np

from evosim.jit import kernel, small
from evosim.jit.lanes import WIDTH, ZERO, add_product, summed, whole
from evosim.vi.problem import Array
from evosim.vi.sparse.supernodes import WIDEST, Supernodes, arranged

BLOCK = 4  # columns that are updated together
_at: Any = np.uint64  # an index that needs no test for wrap-around
_signed: Any = np.int64


class Factors:
    """`upper` is the pattern. Clear `values`, put its entries in their `slots`, and `factor`."""

    def __init__(self, upper: Any) -> None:
        self._nodes, self.slots = arranged(upper)
        self.values = np.zeros(self._nodes.starts[-1] + WIDTH)
        self._sums = np.zeros(BLOCK * (np.diff(self._nodes.starts).max() + WIDTH))
        self._weights = np.zeros(BLOCK * WIDEST)
        self._ordered = np.zeros(upper.shape[0])

    def factor(self) -> None:
        _factor(self._nodes, self.values, self._sums, self._weights)

    def solve(self, right: Array) -> Array:
        """In place."""
        _solve(self._nodes, self.values, self._sums, self._ordered, right)
        return right


@kernel
def _factor(nodes: Supernodes, values: Array, sums: Array, weights: Array) -> None:
    """Each supernode finishes its own columns, and is then taken from the later ones."""
    _, firsts, row_starts, rows, starts, owner, depths = nodes
    stride = sums.size // BLOCK
    listed = 0
    for node in range(firsts.size - 1):
        first = _signed(firsts[node])
        width = _signed(firsts[node + 1] - firsts[node])
        begin = _signed(starts[first])
        length = _signed(starts[first + 1] - starts[first])
        target = -1
        shift = 0
        below = _signed(row_starts[node]) - width
        if width == 1:  # as most are, and too short to pay for blocks
            inverse = 1 / values[_at(begin)]
            for a in range(1, length):
                j = rows[_at(below + a)]
                share = values[_at(begin + a)] * inverse
                if owner[j] != target:
                    target = _signed(owner[j])
                    shift = listed - a
                    listed = listed + length - a
                end = _at(starts[_at(j + 1)])
                for i in range(a, length):
                    values[end - depths[_at(shift + i)]] -= share * values[_at(begin + i)]
                values[_at(begin + a)] = share
            continue
        a = 0
        while a < length:
            count = min(BLOCK, (width if a < width else length) - a)
            _products(values, begin, length, a, min(a, width), weights, sums)
            for t in range(count):
                if a < width:
                    at = _signed(starts[_at(first + a + t)]) - t
                    _finish(values, at, length - a, t, count, sums)
                    continue
                j = rows[_at(below + a + t)]
                if owner[j] != target:
                    target = _signed(owner[j])
                    shift = listed - a - t
                    listed += length - a - t
                end = _at(starts[_at(j + 1)])
                own = t * stride - a
                for i in range(a + t, length):
                    values[end - depths[_at(shift + i)]] -= sums[_at(own + i)]
            a += count


@small
def _products(
    values: Array, begin: int, length: int, a: int, columns: int, weights: Array, sums: Array
) -> None:
    """The block of LDLᵀ from row and column `a` on, for the supernode's first `columns` of L."""
    stride = sums.size // BLOCK
    at = begin
    for k in range(columns):
        for t in range(BLOCK):
            weights[_at(BLOCK * k + t)] = values[_at(at + k)] * values[_at(at + a + t)]
        at += length - k - 1
    for i in range(0, length - a, WIDTH):
        p = q = r = s = ZERO
        at = begin + a + i
        for k in range(columns):
            lanes = values[whole(at)]
            p = add_product(p, weights[_at(BLOCK * k)], lanes)
            q = add_product(q, weights[_at(BLOCK * k + 1)], lanes)
            r = add_product(r, weights[_at(BLOCK * k + 2)], lanes)
            s = add_product(s, weights[_at(BLOCK * k + 3)], lanes)
            at += length - k - 1
        sums[whole(i)] = p
        sums[whole(stride + i)] = q
        sums[whole(2 * stride + i)] = r
        sums[whole(3 * stride + i)] = s


@small
def _finish(values: Array, at: int, length: int, t: int, count: int, sums: Array) -> None:
    """Column t of a block of `count`, whose first row would be `at`. It adds to the later sums."""
    stride = sums.size // BLOCK
    own = t * stride
    for i in range(0, length, WIDTH):
        sums[whole(own + i)] = values[whole(at + i)] - sums[whole(own + i)]
    values[_at(at + t)], inverse = sums[_at(own + t)], 1 / sums[_at(own + t)]
    for i in range(t + 1, length):
        values[_at(at + i)] = sums[_at(own + i)] * inverse
    for later in range(t + 1, count):
        share = sums[_at(own + later)] * inverse
        other = later * stride
        for i in range(0, length, WIDTH):
            j = whole(other + i)
            sums[j] = add_product(sums[j], share, sums[whole(own + i)])


@kernel
def _solve(nodes: Supernodes, values: Array, sums: Array, x: Array, right: Array) -> None:
    order, firsts, row_starts, rows, starts, _, _ = nodes
    for j in range(x.size):
        x[j] = right[order[j]]
    for node in range(firsts.size - 1):
        first = _signed(firsts[node])
        end = _signed(firsts[node + 1])
        below = _signed(row_starts[node])
        count = _signed(row_starts[node + 1] - row_starts[node])
        if end - first == 1:
            at = _signed(starts[_at(first)]) + 1
            known = x[_at(first)]
            for i in range(count):
                x[rows[_at(below + i)]] -= values[_at(at + i)] * known
            continue
        for j in range(first, end - 1):
            at = _signed(starts[_at(j)]) - j
            known = x[_at(j)]
            for i in range(j + 1, end):
                x[_at(i)] -= values[_at(at + i)] * known
        for i in range(0, count, WIDTH):
            lanes = ZERO
            for j in range(first, end):
                at = _signed(starts[_at(j + 1)]) - count
                lanes = add_product(lanes, x[_at(j)], values[whole(at + i)])
            sums[whole(i)] = lanes
        for i in range(count):
            x[rows[_at(below + i)]] -= sums[i]
    for node in range(firsts.size - 2, -1, -1):
        first = _signed(firsts[node])
        end = _signed(firsts[node + 1])
        below = _signed(row_starts[node])
        count = _signed(row_starts[node + 1] - row_starts[node])
        if end - first == 1:
            at = _signed(starts[_at(first)]) + 1
            found = x[_at(first)] / values[_at(at - 1)]
            for i in range(count):
                found -= values[_at(at + i)] * x[rows[_at(below + i)]]
            x[_at(first)] = found
            continue
        for i in range(count):
            sums[i] = x[rows[_at(below + i)]]
        sums[whole(count)] = ZERO
        for j in range(end - 1, first - 1, -1):
            at = _signed(starts[_at(j)]) - j
            lanes = ZERO
            for i in range(0, count, WIDTH):
                lanes = add_product(lanes, sums[whole(i)], values[whole(at + end + i)])
            found = x[_at(j)] / values[_at(at + j)] - summed(lanes)
            for i in range(end - 1, j, -1):
                found -= values[_at(at + i)] * x[_at(i)]
            x[_at(j)] = found
    for j in range(x.size):
        right[order[j]] = x[j]
