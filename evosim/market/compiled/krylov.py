"""The Newton step's m × m system solved by GMRES, for markets with many commodities.

Forming and factoring that matrix costs m³. A product with it costs one pass over the binding rows,
and its diagonal is a good enough preconditioner that a few dozen products reach full accuracy.
"""

import math

from evosim.jit import kernel
from evosim.jit.lanes import Lanes, greater, lanes
from evosim.market.compiled.dense_algebra import add_multiple, dot
from evosim.market.compiled.projection import project
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    BEND,
    KRYLOV_STEPS,
    SLOPE,
    SUMS,
    TOTAL,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array

_FORCE, _CHANGE, _PRICE_CHANGES = range(3)  # rows of `scratch`
# `work.krylov` holds the basis vectors, then the triangle, and last these four rows.
_RIGHT, _SINE, _COSINE, _PRECONDITIONER = range(-4, 0)


@kernel
def krylov_totals(market: Market, work: Workspace, x: Array, accuracy: float) -> bool:
    """Solve (I + Σ Pᵢ·diag(cᵢ))·Δt = Σ rᵢ, which is what `newton` reduces equation (19) to.

    x is (n, m). The first chunk's m sums are Σ rᵢ on entry, and Δt on exit. Errors are measured
    against each commodity's total. Returns False, with the sums unchanged, if convergence is slow.
    """
    firms, size = x.shape
    demand = work.demand[APPROXIMATED]
    sums = work.tallies[0, SUMS:]
    total = demand[TOTAL]
    slope = demand[SLOPE]
    bend = demand[BEND]
    force = work.scratch[0, _FORCE]
    change = work.scratch[0, _CHANGE]
    price_changes = work.scratch[0, _PRICE_CHANGES]
    vectors = work.krylov
    triangle = work.krylov[KRYLOV_STEPS + 1 :]
    preconditioner = work.krylov[_PRECONDITIONER]
    cosine = work.krylov[_COSINE]
    sine = work.krylov[_SINE]
    right = work.krylov[_RIGHT]
    for j in lanes(size):
        diagonal: Lanes = 1.0
        for i in range(firms):
            coupling = greater(0.0, slope[j] - x[i][j] * bend[j])
            diagonal = diagonal + work.inverse_curvature[i][j] * coupling
        preconditioner[j] = total[j] / diagonal
        vectors[0][j] = sums[j] / total[j]
    length = math.sqrt(dot(vectors[0], vectors[0]))
    first_error = length
    right[0] = length

    steps = 0
    while not abs(right[steps]) <= accuracy * first_error:
        if steps == KRYLOV_STEPS:
            return False
        # Multiply the last basis vector by the matrix.
        last = vectors[steps]
        new = vectors[steps + 1]
        for j in lanes(size):
            last[j] = last[j] / length
            scaled = preconditioner[j] * last[j]
            change[j] = scaled
            new[j] = scaled
        for i in range(firms):
            for j in lanes(size):
                force[j] = (slope[j] - x[i][j] * bend[j]) * change[j]
            project(market.use, work, i, force, new, price_changes)
        for j in lanes(size):
            new[j] = new[j] / total[j]

        # Make the product orthogonal to the basis.
        for k in range(steps + 1):
            triangle[k, steps] = dot(vectors[k], new)
            add_multiple(new, -triangle[k, steps], vectors[k])
        length = math.sqrt(dot(new, new))

        # Givens rotations keep the least-squares problem triangular: the earlier ones, then a new.
        for k in range(steps):
            upper = triangle[k, steps]
            lower = triangle[k + 1, steps]
            triangle[k, steps] = cosine[k] * upper + sine[k] * lower
            triangle[k + 1, steps] = cosine[k] * lower - sine[k] * upper
        corner = triangle[steps, steps]
        radius = math.sqrt(corner * corner + length * length)
        triangle[steps, steps] = radius
        cosine[steps] = corner / radius
        sine[steps] = length / radius
        right[steps + 1] = -sine[steps] * right[steps]
        right[steps] = cosine[steps] * right[steps]
        steps += 1

    # Back-substitute, and combine the basis vectors.
    for j in lanes(size):
        sums[j] = 0.0
    for k in range(steps - 1, -1, -1):
        right[k] = (right[k] - dot(triangle[k, k + 1 : steps], right[k + 1 :])) / triangle[k, k]
        for j in lanes(size):
            sums[j] = sums[j] + preconditioner[j] * right[k] * vectors[k][j]
    return True
