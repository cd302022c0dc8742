"""The interior steps' loops over pairs of a gap and its multiplier.

The pairs are the lower bounds, the upper ones, then each kink's rise, then each one's fall.
"""

import numpy as np

from evosim.jit import kernel
from evosim.vi.problem import Array
from evosim.vi.sparse.rows import Index

TO_BOUNDARY = 0.995


@kernel
def fold(
    variable: Index,
    lowers: int,
    kinks: int,
    gaps: Array,
    duals: Array,
    target: Array,
    force: Array,
    stiffness: Array,
) -> None:
    """Add each pair's force and slope to its variable's; the slope only if there is room."""
    bounds, sloped = gaps.size - 2 * kinks, stiffness.size > 0
    for k in range(bounds):
        j, inverse = np.uint32(variable[k]), 1 / gaps[k]
        if sloped:
            stiffness[j] += duals[k] * inverse
        force[j] += (target[k] if k < lowers else -target[k]) * inverse
    for k in range(bounds, bounds + kinks):
        j, fall = np.uint32(variable[k]), k + kinks
        inverse = 1 / (gaps[k] * duals[fall] + gaps[fall] * duals[k])
        if sloped:
            stiffness[j] += duals[k] * duals[fall] * inverse
        rising = (target[k] - gaps[k] * duals[k]) * duals[fall]
        falling = (target[fall] - gaps[fall] * duals[fall]) * duals[k]
        force[j] += (rising - falling) * inverse + duals[k]


@kernel
def unfold(
    variable: Index,
    lowers: int,
    kinks: int,
    gaps: Array,
    duals: Array,
    target: Array,
    move: Array,
    widening: Array,
    growth: Array,
) -> tuple[float, float]:
    """Fill the steps of gaps and multipliers. Return the lengths at which one of each is 0."""
    bounds = gaps.size - 2 * kinks
    for k in range(bounds):
        widening[k] = move[np.uint32(variable[k])] * (1.0 if k < lowers else -1.0)
        growth[k] = (target[k] - duals[k] * widening[k]) / gaps[k] - duals[k]
    for k in range(bounds, bounds + kinks):
        change, fall = move[np.uint32(variable[k])], k + kinks
        inverse = 1 / (gaps[k] * duals[fall] + gaps[fall] * duals[k])
        rising, falling = target[k] - gaps[k] * duals[k], target[fall] - gaps[fall] * duals[fall]
        shared = rising * gaps[fall] + falling * gaps[k]
        widening[k] = (shared + gaps[k] * duals[fall] * change) * inverse
        widening[fall] = (shared - gaps[fall] * duals[k] * change) * inverse
        growth[k] = ((rising - duals[k] * change) * duals[fall] - falling * duals[k]) * inverse
        growth[fall] = -growth[k]
    primal = dual = 1 / TO_BOUNDARY
    for k in range(gaps.size):
        if gaps[k] + primal * widening[k] < 0:
            primal = -gaps[k] / widening[k]
        if duals[k] + dual * growth[k] < 0:
            dual = -duals[k] / growth[k]
    return primal, dual


@kernel
def recentre(
    gaps: Array,
    duals: Array,
    widening: Array,
    growth: Array,
    primal: float,
    dual: float,
    mu: float,
    weight: Array,
    target: Array,
) -> None:
    """Gondzio's correction: bring the products that steps this long would reach nearer to μ."""
    for k in range(gaps.size):
        product, aim = (
            (gaps[k] + primal * widening[k]) * (duals[k] + dual * growth[k]),
            mu * weight[k],
        )
        target[k] += max(min(max(product, 0.1 * aim), 10 * aim) - product, -10 * aim)


@kernel
def balance(
    f: Array,
    tilt: Array,
    is_open: np.ndarray,
    size: Array,
    force: Array,
    net: Array,
    push: Array,
    stiffness: Array,
) -> float:
    """Add f to the rows' pull in `net`, and take both from the pairs' `push`. Return the error."""
    error = 0.0
    for j in range(f.size):
        terms, held = abs(f[j]) + abs(net[j]), stiffness[j] * size[j]
        net[j] += f[j] + tilt[j]
        left = (push[j] - net[j]) * is_open[j]
        # A force on a variable that its bound holds firmly moves nothing.
        share = abs(left) / max(force[j] + held, terms)
        error = share if not share <= error and error == error else error  # NaN stays
        push[j] = left if held < 1e3 * force[j] else 0.0
    return error
