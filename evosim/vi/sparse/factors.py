"""LDLᵀ of a symmetric matrix whose pattern stays while its values change, by `Supernodes`.

`values` holds one column after another, each as its pivot in D and then its entries in L. The
kernels work on `WIDTH` numbers at once, as `lanes`, so their arrays have that many to spare.
"""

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
    """In place. Each supernode finishes its own columns, and is then taken from the later ones.

    `sums` is room for a `BLOCK` of columns, and `weights` for a `BLOCK` of a supernode's rows.
    """
    _, firsts, row_starts, rows, starts, node_of, depths = nodes
    stride = sums.size // BLOCK
    depths_used = 0
    for node in range(firsts.size - 1):
        first = _signed(firsts[node])
        width = _signed(firsts[node + 1] - firsts[node])
        begin = _signed(starts[first])
        length = _signed(starts[first + 1] - starts[first])
        # The supernode's row i is rows[below + i], and has depths[shift + i] in the one `updated`.
        below = _signed(row_starts[node]) - width
        shift = 0
        updated = -1
        if width == 1:  # as most are, and too short to pay for blocks
            inverse = 1 / values[_at(begin)]
            for top in range(1, length):
                column = rows[_at(below + top)]
                share = values[_at(begin + top)] * inverse
                if node_of[column] != updated:
                    updated = _signed(node_of[column])
                    shift = depths_used - top
                    depths_used += length - top
                end = _at(starts[_at(column + 1)])
                for i in range(top, length):
                    values[end - depths[_at(shift + i)]] -= share * values[_at(begin + i)]
                values[_at(begin + top)] = share
            continue
        top = 0  # the first row, and column, of a block
        while top < length:
            is_own = top < width
            count = min(BLOCK, (width if is_own else length) - top)
            _products(values, begin, length, top, min(top, width), weights, sums)
            for offset in range(count):
                if is_own:
                    at = _signed(starts[_at(first + top + offset)]) - offset
                    _finish(values, at, length - top, offset, count, sums)
                    continue
                column = rows[_at(below + top + offset)]
                if node_of[column] != updated:
                    updated = _signed(node_of[column])
                    shift = depths_used - top - offset
                    depths_used += length - top - offset
                end = _at(starts[_at(column + 1)])
                its_sums = offset * stride - top
                for i in range(top + offset, length):
                    values[end - depths[_at(shift + i)]] -= sums[_at(its_sums + i)]
            top += count


@small
def _products(
    values: Array, begin: int, length: int, top: int, columns: int, weights: Array, sums: Array
) -> None:
    """Fill `sums` with a block of LDLᵀ from row and column `top` on.

    L is here the first `columns` of the supernode of this `length` that starts at `begin`.
    """
    stride = sums.size // BLOCK
    at = begin
    for k in range(columns):
        for offset in range(BLOCK):
            weights[_at(BLOCK * k + offset)] = values[_at(at + k)] * values[_at(at + top + offset)]
        at += length - k - 1
    for i in range(0, length - top, WIDTH):
        # One sum for each column of the block, so that all four stay in registers.
        first = second = third = fourth = ZERO
        at = begin + top + i
        for k in range(columns):
            lanes = values[whole(at)]
            first = add_product(first, weights[_at(BLOCK * k)], lanes)
            second = add_product(second, weights[_at(BLOCK * k + 1)], lanes)
            third = add_product(third, weights[_at(BLOCK * k + 2)], lanes)
            fourth = add_product(fourth, weights[_at(BLOCK * k + 3)], lanes)
            at += length - k - 1
        sums[whole(i)] = first
        sums[whole(stride + i)] = second
        sums[whole(2 * stride + i)] = third
        sums[whole(3 * stride + i)] = fourth


@small
def _finish(values: Array, at: int, length: int, offset: int, count: int, sums: Array) -> None:
    """Store column `offset` of a block of `count`, and add its part to the later ones' sums.

    The column's entry in the block's first row would be `values[at]`.
    """
    stride = sums.size // BLOCK
    own = offset * stride
    for i in range(0, length, WIDTH):
        sums[whole(own + i)] = values[whole(at + i)] - sums[whole(own + i)]
    pivot = sums[_at(own + offset)]
    values[_at(at + offset)] = pivot
    inverse = 1 / pivot
    for i in range(offset + 1, length):
        values[_at(at + i)] = sums[_at(own + i)] * inverse
    for later in range(offset + 1, count):
        share = sums[_at(own + later)] * inverse
        other = later * stride
        for i in range(0, length, WIDTH):
            j = whole(other + i)
            sums[j] = add_product(sums[j], share, sums[whole(own + i)])


@kernel
def _solve(nodes: Supernodes, values: Array, sums: Array, x: Array, right: Array) -> None:
    """Overwrite `right` with the solution. `x` is room for it in the order of elimination."""
    order = nodes.order
    for j in range(x.size):
        x[j] = right[order[j]]
    _forward(nodes, values, sums, x)
    _backward(nodes, values, sums, x)
    for j in range(x.size):
        right[order[j]] = x[j]


@small
def _forward(nodes: Supernodes, values: Array, sums: Array, x: Array) -> None:
    """x becomes L⁻¹x."""
    _, firsts, row_starts, rows, starts, _, _ = nodes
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


@small
def _backward(nodes: Supernodes, values: Array, sums: Array, x: Array) -> None:
    """x becomes (DLᵀ)⁻¹x."""
    _, firsts, row_starts, rows, starts, _, _ = nodes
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
