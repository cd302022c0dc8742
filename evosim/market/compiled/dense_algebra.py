"""Small dense linear algebra that works in place: numba's own routines allocate.

A factor R is upper triangular with RᵀR = A·diag(w)·Aᵀ, where A holds the rows `rows[:rank]` of a
firm's `use` and w is its `mobility`: 1/G for an output that is free to move, and otherwise 0.
"""

import math

from numpy.typing import NDArray

from evosim.jit import helper, small, vectorised
from evosim.vi.problem import Array

DEPENDENT = 1e-13  # a squared pivot this small, relative to its row, marks a dependent row


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@vectorised
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for j in range(target.size):
        target[j] += factor * source[j]


@vectorised
def row_gap(row: Array, x: Array, limit: float) -> tuple[float, float]:
    """Return row·x - limit, and the size of the terms that it came from."""
    total, size = 0.0, 0.0
    for j in range(row.size):
        total += row[j] * x[j]
        size += abs(row[j] * x[j])
    return total - limit, size + abs(limit)


@small
def forward(factor: Array, rank: int, vector: Array) -> None:
    """vector ← R⁻ᵀ·vector."""
    for i in range(rank):
        vector[i] /= factor[i, i]
        add_multiple(vector[i + 1 : rank], -vector[i], factor[i, i + 1 : rank])


@small
def backward(factor: Array, rank: int, vector: Array) -> None:
    """vector ← R⁻¹·vector."""
    for i in range(rank - 1, -1, -1):
        vector[i] -= dot(factor[i, i + 1 : rank], vector[i + 1 : rank])
        vector[i] /= factor[i, i]


@helper
def append_row(
    factor: Array,
    rank: int,
    use: Array,
    rows: NDArray,
    position: int,
    mobility: Array,
    column: Array,
    weighted: Array,
) -> bool:
    """Extend R by `rows[position]`, which trades places with `rows[rank]`.

    A dependent row is refused, and `column` then holds its coefficients on the factored rows.
    """
    row = use[rows[position]]
    for j in range(row.size):
        weighted[j] = row[j] * mobility[j]
    for i in range(rank):
        column[i] = dot(use[rows[i]], weighted)
    forward(factor, rank, column)
    diagonal = dot(row, weighted)
    pivot = diagonal - dot(column[:rank], column[:rank])
    if rank == factor.shape[0] or not pivot > DEPENDENT * diagonal:
        backward(factor, rank, column)
        return False
    for i in range(rank):
        factor[i, rank] = column[i]
    factor[rank, rank] = math.sqrt(pivot)
    rows[rank], rows[position] = rows[position], rows[rank]
    return True


@helper
def add_outer(factor: Array, first: int, rank: int, vector: Array, sign: float) -> int:
    """RᵀR ← RᵀR + sign·vvᵀ from row `first` on; return how many leading rows are still sound."""
    for i in range(first, rank):
        old = factor[i, i]
        square = old * old + sign * vector[i] * vector[i]
        if not 1e-6 * old * old < square < 1e10 * old * old:
            return i  # too much would cancel: the caller appends the rest afresh
        factor[i, i] = math.sqrt(square)
        grown, share = factor[i, i] / old, vector[i] / old
        row, rest, shrink = factor[i, i + 1 : rank], vector[i + 1 : rank], 1 / grown
        for j in range(row.size):
            row[j] = (row[j] + sign * share * rest[j]) * shrink
            rest[j] = grown * rest[j] - share * row[j]
    return rank


@helper
def delete_row(factor: Array, rank: int, position: int, vector: Array) -> int:
    """Take row `position` out of R, closing the gap; return the new rank."""
    for j in range(position + 1, rank):
        vector[j - 1] = factor[position, j]
    for i in range(rank - 1):
        source = i + (i >= position)
        for j in range(max(i, position), rank - 1):
            factor[i, j] = factor[source, j + 1]
    return add_outer(factor, position, rank - 1, vector, 1.0)


@helper
def eliminate(matrix: Array, right: Array) -> bool:
    """right ← matrix⁻¹·right by Gaussian elimination with row pivoting; False if singular."""
    size = right.size
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        if not 0 < abs(matrix[best, k]) < math.inf:
            return False
        if best != k:
            right[k], right[best] = right[best], right[k]
            for j in range(k, size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                ratio = matrix[i, k] / matrix[k, k]
                add_multiple(matrix[i, k + 1 :], -ratio, matrix[k, k + 1 :])
                right[i] -= ratio * right[k]
    backward(matrix, size, right)
    return True
