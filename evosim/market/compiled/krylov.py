"""The Newton step's m × m system solved by GMRES, for markets with many commodities.

Forming and factoring that matrix costs m³. A product with it costs one pass over the binding rows,
and its diagonal is a good enough preconditioner that a few dozen products reach full accuracy.
"""

import math

from evosim.jit import kernel
from evosim.jit.lanes import Lanes, greater, lanes
from evosim.market.compiled.chunks import SUMS
from evosim.market.compiled.dense_algebra import add_multiple, dot
from evosim.market.compiled.projection import project
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    BEND,
    KRYLOV_STEPS,
    SLOPE,
    TOTAL,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array


@kernel
def krylov_totals(market: Market, work: Workspace, x: Array, accuracy: float) -> bool:
    """Turn the first chunk's sums into Δt, measured against each total; False if it is slow."""
    firms, size = x.shape
    demand = work.demand[APPROXIMATED]
    sums = work.tallies[0, SUMS:]
    total = demand[TOTAL]
    slope = demand[SLOPE]
    bend = demand[BEND]
    force = work.scratch[0, 0]
    change = work.scratch[0, 1]
    shift = work.scratch[0, 2]
    vectors = work.krylov
    triangle = work.krylov[KRYLOV_STEPS + 1 :]
    unit = triangle[-1]
    cosine = triangle[-2]
    sine = triangle[-3]
    right = triangle[-4]
    for j in lanes(size):
        diagonal: Lanes = 1.0
        for i in range(firms):
            diagonal = diagonal + work.mobility[i][j] * greater(0.0, slope[j] - x[i][j] * bend[j])
        unit[j], vectors[0][j] = total[j] / diagonal, sums[j] / total[j]
    first = length = right[0] = math.sqrt(dot(vectors[0], vectors[0]))

    steps = 0
    while not abs(right[steps]) <= accuracy * first:
        if steps == KRYLOV_STEPS:
            return False
        last = vectors[steps]
        new = vectors[steps + 1]
        for j in lanes(size):
            last[j] = last[j] / length
            new[j] = change[j] = unit[j] * last[j]
        for i in range(firms):
            for j in lanes(size):
                force[j] = (slope[j] - x[i][j] * bend[j]) * change[j]
            project(market.use, work, i, force, new, shift)
        for j in lanes(size):
            new[j] = new[j] / total[j]
        for k in range(steps + 1):
            triangle[k, steps] = dot(vectors[k], new)
            add_multiple(new, -triangle[k, steps], vectors[k])
        for k in range(steps):
            upper = triangle[k, steps]
            lower = triangle[k + 1, steps]
            triangle[k, steps] = cosine[k] * upper + sine[k] * lower
            triangle[k + 1, steps] = cosine[k] * lower - sine[k] * upper
        length = math.sqrt(dot(new, new))
        corner = triangle[steps, steps]
        triangle[steps, steps] = radius = math.sqrt(corner * corner + length * length)
        cosine[steps] = corner / radius
        sine[steps] = length / radius
        right[steps], right[steps + 1] = cosine[steps] * right[steps], -sine[steps] * right[steps]
        steps += 1

    for j in lanes(size):
        sums[j] = 0.0
    for k in range(steps - 1, -1, -1):
        right[k] = (right[k] - dot(triangle[k, k + 1 : steps], right[k + 1 :])) / triangle[k, k]
        for j in lanes(size):
            sums[j] = sums[j] + unit[j] * right[k] * vectors[k][j]
    return True
