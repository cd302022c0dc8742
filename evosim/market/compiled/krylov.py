"""The Newton step's m × m system solved by GMRES, for markets with many commodities.

Forming and factoring that matrix costs m³. A product with it costs one pass over the binding rows,
and its diagonal is a good enough preconditioner that a few dozen products reach full accuracy.
"""

import math

from evosim.jit import kernel
from evosim.market.compiled.dense_algebra import add_multiple, backward, dot
from evosim.market.compiled.newton import project
from evosim.market.compiled.workspace import BEND, SLOPE, TOTAL, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

FEWEST_COMMODITIES = 64  # below this the direct solve is faster
MOST_STEPS = 60


@kernel
def krylov_totals(
    market: Market,
    work: Workspace,
    x: Array,
    base: Array,
    change: Array,
    vectors: Array,
    triangle: Array,
) -> bool:
    """Solve for Δt, measured against each total; False if MOST_STEPS do not suffice.

    `vectors` is (MOST_STEPS + 2, m) and `triangle` is (MOST_STEPS + 3, MOST_STEPS + 1).
    """
    firms, size = x.shape
    total, slope, bend = work.demand[TOTAL], work.demand[SLOPE], work.demand[BEND]
    force, move, shift = work.scratch[0, 0, :size], work.scratch[0, 1, :size], work.scratch[0, 2]
    unit, cosine, sine, right = vectors[-1], triangle[-1], triangle[-2], triangle[-3]
    for j in range(size):
        diagonal, asked = 1.0, 0.0
        for i in range(firms):
            diagonal += work.mobility[i, j] * max(0.0, slope[j] - x[i, j] * bend[j])
            asked += base[i, j] - x[i, j]
        unit[j], vectors[0, j] = total[j] / diagonal, asked / total[j]
    first = length = right[0] = math.sqrt(dot(vectors[0], vectors[0]))

    steps = 0
    while not abs(right[steps]) <= 1e-9 * first:
        if steps == MOST_STEPS:
            return False
        last, new = vectors[steps], vectors[steps + 1]
        for j in range(size):
            last[j] /= length
            new[j] = change[j] = unit[j] * last[j]
        for i in range(firms):
            for j in range(size):
                force[j] = (slope[j] - x[i, j] * bend[j]) * change[j]
            project(market.use, work, i, force, move, shift)
            add_multiple(new, 1.0, move)
        for j in range(size):
            new[j] /= total[j]
        for k in range(steps + 1):
            triangle[k, steps] = dot(vectors[k], new)
            add_multiple(new, -triangle[k, steps], vectors[k])
        for k in range(steps):
            upper, lower = triangle[k, steps], triangle[k + 1, steps]
            triangle[k, steps] = cosine[k] * upper + sine[k] * lower
            triangle[k + 1, steps] = cosine[k] * lower - sine[k] * upper
        length, corner = math.sqrt(dot(new, new)), triangle[steps, steps]
        triangle[steps, steps] = radius = math.sqrt(corner * corner + length * length)
        cosine[steps], sine[steps] = corner / radius, length / radius
        right[steps], right[steps + 1] = cosine[steps] * right[steps], -sine[steps] * right[steps]
        steps += 1

    backward(triangle, steps, right)
    for j in range(size):
        change[j] = 0.0
        for k in range(steps):
            change[j] += unit[j] * right[k] * vectors[k, j]
    return True
