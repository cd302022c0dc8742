"""Small dense linear algebra that works in place: numba's own routines allocate.

A `factor` holds L below its diagonal and 1/D on it, where LDLᵀ = A·diag(w)·Aᵀ and L has a unit
diagonal. A is the rows `rows[:rank]` of a firm's `use`, which is (p, m). w is its
`inverse_curvature`, (m,): 1/G for an output that is free to move, and otherwise 0.
"""

import math

from numpy.typing import NDArray

from evosim.jit import helper, small
from evosim.jit.lanes import ZERO, Block, Lanes, lanes, summed
from evosim.vi.problem import Array

DEPENDENT = 1e-13  # a pivot this small, relative to its row, marks a dependent row


@small
def dot(a: Array, b: Array) -> float:
    total = ZERO
    for j in lanes(a.size):
        total = total + a[j] * b[j]
    return summed(total)


@small
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for j in lanes(target.size):
        target[j] = target[j] + factor * source[j]


@small
def less_rows(
    values: Lanes, j: Block, use: Array, rows: NDArray, count: int, weights: Array
) -> Lanes:
    """`values` less the first `count` of `rows`, each times its weight."""
    for k in range(count):
        values = values - weights[k] * use[rows[k]][j]
    return values


@small
def row_gap(row: Array, x: Array, limit: float) -> tuple[float, float]:
    """Return row·x - limit, and the size of the terms that it came from."""
    total = size = ZERO
    for j in lanes(row.size):
        term = row[j] * x[j]
        total = total + term
        size = size + abs(term)
    return summed(total) - limit, summed(size) + abs(limit)


@small
def _four_rows(use: Array, rows: NDArray, first: int, count: int) -> tuple[Array, ...]:
    """Rows from `first` on, with the last repeated if they run out."""
    last = count - 1
    a = use[rows[first]]
    b = use[rows[min(first + 1, last)]]
    c = use[rows[min(first + 2, last)]]
    d = use[rows[min(first + 3, last)]]
    return a, b, c, d


@small
def dots(use: Array, rows: NDArray, count: int, x: Array, weight: Array, into: Array) -> None:
    """The first `count` of `rows` times `weight`∘x. Up to three further entries are spoilt."""
    for k in range(0, count, 4):
        a, b, c, d = _four_rows(use, rows, k, count)
        p = q = r = s = ZERO
        for j in lanes(a.size):
            v = x[j] * weight[j]
            p = p + a[j] * v
            q = q + b[j] * v
            r = r + c[j] * v
            s = s + d[j] * v
        into[k] = summed(p)
        into[k + 1] = summed(q)
        into[k + 2] = summed(r)
        into[k + 3] = summed(s)


@small
def loads(use: Array, rows: NDArray, count: int, x: Array, into: Array) -> None:
    """Like `dots`, without weights: how much of each of those rows x uses."""
    for k in range(0, count, 4):
        a, b, c, d = _four_rows(use, rows, k, count)
        p = q = r = s = ZERO
        for j in lanes(a.size):
            v = x[j]
            p = p + a[j] * v
            q = q + b[j] * v
            r = r + c[j] * v
            s = s + d[j] * v
        into[k] = summed(p)
        into[k + 1] = summed(q)
        into[k + 2] = summed(r)
        into[k + 3] = summed(s)


@small
def forward(factor: Array, rank: int, vector: Array) -> float:
    """vector ← D⁻¹L⁻¹·vector. Return vᵀ(LDLᵀ)⁻¹v, for the vector v as it was."""
    for i in range(1, rank):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value
    energy = 0.0
    for i in range(rank):
        scaled = vector[i] * factor[i, i]
        energy = energy + vector[i] * scaled
        vector[i] = scaled
    return energy


@small
def backward(factor: Array, rank: int, vector: Array) -> None:
    """vector ← L⁻ᵀ·vector."""
    for i in range(rank - 2, -1, -1):
        value = vector[i]
        for k in range(rank - 1, i, -1):
            value -= factor[k, i] * vector[k]
        vector[i] = value


@small
def append_row(
    factor: Array,
    rank: int,
    use: Array,
    rows: NDArray,
    position: int,
    inverse_curvature: Array,
    column: Array,
) -> bool:
    """Extend the factor by `rows[position]`, which trades places with `rows[rank]`.

    A dependent row is refused, and `column` then holds its coefficients on the factored rows.
    """
    rows[rank], rows[position] = rows[position], rows[rank]
    dots(use, rows, rank + 1, use[rows[rank]], inverse_curvature, column)
    diagonal = column[rank]
    pivot = diagonal - forward(factor, rank, column)
    if rank == factor.shape[0] or not pivot > DEPENDENT * diagonal:
        rows[rank], rows[position] = rows[position], rows[rank]
        backward(factor, rank, column)
        return False
    for i in range(rank):
        factor[rank, i] = column[i]
    factor[rank, rank] = 1 / pivot
    return True


@helper
def add_outer(factor: Array, first: int, rank: int, vector: Array, weight: float) -> int:
    """LDLᵀ ← LDLᵀ + weight·vvᵀ from row `first` on; return how many leading rows are sound."""
    for i in range(first, rank):
        entry = vector[i]
        grown = 1 + weight * entry * entry * factor[i, i]
        if not 1e-6 < grown < 1e10:
            return i  # too much would cancel: the caller appends the rest afresh
        share = weight * entry * factor[i, i] / grown
        factor[i, i] = factor[i, i] / grown
        weight = weight / grown
        for k in range(i + 1, rank):
            vector[k] -= entry * factor[k, i]
            factor[k, i] += share * vector[k]
    return rank


@helper
def delete_row(factor: Array, rank: int, position: int, vector: Array) -> int:
    """Take row `position` out of the factor, closing the gap; return the new rank."""
    weight = 1 / factor[position, position]
    for i in range(position, rank - 1):
        vector[i] = factor[i + 1, position]
        for k in range(i + 1):
            factor[i, k] = factor[i + 1, k + (k >= position)]
    return add_outer(factor, position, rank - 1, vector, weight)


@helper
def eliminate(matrix: Array, pivots: NDArray) -> bool:
    """Factor the leading square of `matrix` as LU, with row swaps; False if it is singular."""
    size = matrix.shape[1]
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        if not 0 < abs(matrix[best, k]) < math.inf:
            return False
        pivots[k] = best
        if best != k:
            for j in range(size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                ratio = matrix[i, k] / matrix[k, k]
                matrix[i, k] = ratio
                add_multiple(matrix[i, k + 1 :], -ratio, matrix[k, k + 1 :])
    return True


@helper
def substitute(matrix: Array, pivots: NDArray, right: Array) -> None:
    """right ← matrix⁻¹·right, after `eliminate`."""
    size = matrix.shape[1]
    for k in range(size):
        right[k], right[pivots[k]] = right[pivots[k]], right[k]
        right[k] -= dot(matrix[k, :k], right)
    for k in range(size - 1, -1, -1):
        right[k] = (right[k] - dot(matrix[k, k + 1 :], right[k + 1 : size])) / matrix[k, k]
