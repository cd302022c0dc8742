"""The interior steps' loops over pairs of a gap and its multiplier.

Loops that reach for a pair's variable are kept apart from the arithmetic, which then vectorises.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.jit import kernel, small, vectorised
from evosim.vi.problem import Array

TO_BOUNDARY = 0.995
_bits: Any = np.float64  # seen as integers, by which a loop can take the largest in vectors


class Pairs(NamedTuple):
    """The lower bounds, the upper ones, then each kink's rise, then each one's fall."""

    variable: Any  # unsigned, and without the falls
    lowers: int
    bounds: int
    gaps: Array
    duals: Array
    weight: Array
    target: Array  # for gaps times duals
    spare: Array


@small
def _by_kind(pairs: Pairs, each: Array) -> tuple[Array, Array, Array]:
    falls = pairs.variable.size
    return each[: pairs.bounds], each[pairs.bounds : falls], each[falls:]


@small
def _add(variable: Any, terms: Array, sums: Array) -> None:
    for k in range(variable.size):
        sums[variable[k]] += terms[k]


@small
def _larger(bits: int, value: float) -> int:
    return max(bits, _bits(value).view(np.int64))


@small
def _number(bits: int) -> float:
    return np.int64(bits).view(_bits)


@kernel
def press(pairs: Pairs, push: Array, stiffness: Array) -> None:
    """Add each pair's present force and slope to its variable's."""
    gap, rise, fall = _by_kind(pairs, pairs.gaps)
    dual, up, down = _by_kind(pairs, pairs.duals)
    slope, kinked, _ = _by_kind(pairs, pairs.spare)
    for k in range(gap.size):
        slope[k] = dual[k] / gap[k]
    for k in range(rise.size):
        kinked[k] = up[k] * down[k] / (rise[k] * down[k] + fall[k] * up[k])
    for k in range(pairs.variable.size):
        j = pairs.variable[k]
        upper = (pairs.lowers <= k) & (k < pairs.bounds)
        push[j] += -pairs.duals[k] if upper else pairs.duals[k]
        stiffness[j] += pairs.spare[k]


@kernel
def fold(pairs: Pairs, force: Array) -> None:
    """Add the force with which each pair makes for its target to its variable's."""
    gap, rise, fall = _by_kind(pairs, pairs.gaps)
    _, up, down = _by_kind(pairs, pairs.duals)
    (aim, rising, falling) = _by_kind(pairs, pairs.target)
    bound, kinked, _ = _by_kind(pairs, pairs.spare)
    for k in range(gap.size):
        bound[k] = (aim[k] if k < pairs.lowers else -aim[k]) / gap[k]
    for k in range(rise.size):
        short = (rising[k] - rise[k] * up[k]) * down[k] - (falling[k] - fall[k] * down[k]) * up[k]
        kinked[k] = short / (rise[k] * down[k] + fall[k] * up[k]) + up[k]
    _add(pairs.variable, pairs.spare, force)


@kernel
def unfold(pairs: Pairs, move: Array, widening: Array, growth: Array) -> tuple[float, float]:
    """Fill the steps of gaps and multipliers. Return the lengths at which one of each is 0."""
    gaps = pairs.gaps
    duals = pairs.duals
    target = pairs.target
    change = pairs.spare
    for k in range(pairs.variable.size):
        change[k] = move[pairs.variable[k]]
    for k in range(pairs.bounds):
        widening[k] = wider = change[k] if k < pairs.lowers else -change[k]
        growth[k] = (target[k] - duals[k] * wider) / gaps[k] - duals[k]
    _, rise, fall = _by_kind(pairs, gaps)
    _, up, down = _by_kind(pairs, duals)
    _, rising, falling = _by_kind(pairs, target)
    _, change, _ = _by_kind(pairs, change)
    _, more, less = _by_kind(pairs, widening)
    _, raised, lowered = _by_kind(pairs, growth)
    for k in range(rise.size):
        inverse = 1 / (rise[k] * down[k] + fall[k] * up[k])
        above = rising[k] - rise[k] * up[k]
        below = falling[k] - fall[k] * down[k]
        shared = above * fall[k] + below * rise[k]
        wider = (shared + rise[k] * down[k] * change[k]) * inverse
        narrower = (shared - fall[k] * up[k] * change[k]) * inverse
        higher = ((above - up[k] * change[k]) * down[k] - below * up[k]) * inverse
        more[k] = wider
        less[k] = narrower
        raised[k] = higher
        lowered[k] = -higher
    primal = dual = _larger(0, TO_BOUNDARY)
    for k in range(gaps.size):
        primal = _larger(primal, -widening[k] / gaps[k])
        dual = _larger(dual, -growth[k] / duals[k])
    return 1 / _number(primal), 1 / _number(dual)


@vectorised
def _products(pairs: Pairs, widening: Array, growth: Array, primal: float, dual: float) -> float:
    total = 0.0
    for k in range(growth.size):
        total += (pairs.gaps[k] + primal * widening[k]) * (pairs.duals[k] + dual * growth[k])
    return total


@kernel
def reached(pairs: Pairs, widening: Array, growth: Array, primal: float, dual: float) -> float:
    """The sum of the products, after steps of these lengths."""
    return _products(pairs, widening, growth, primal, dual)


@kernel
def advance(pairs: Pairs, widening: Array, growth: Array, primal: float, dual: float) -> None:
    for k in range(growth.size):
        pairs.gaps[k] += primal * widening[k]
        pairs.duals[k] += dual * growth[k]


@kernel
def correct(pairs: Pairs, widening: Array, growth: Array, mu: float, trust: float) -> None:
    """Mehrotra's target: μ, less the products of the predicted steps."""
    for k in range(growth.size):
        pairs.target[k] = mu * pairs.weight[k] - trust * widening[k] * growth[k]


@kernel
def recentre(
    pairs: Pairs, widening: Array, growth: Array, primal: float, dual: float, mu: float
) -> None:
    """Gondzio's correction: bring the products that steps this long would reach nearer to μ."""
    for k in range(growth.size):
        product = (pairs.gaps[k] + primal * widening[k]) * (pairs.duals[k] + dual * growth[k])
        aim = mu * pairs.weight[k]
        pairs.target[k] += max(min(max(product, 0.1 * aim), 10 * aim) - product, -10 * aim)


@kernel
def decided(pairs: Pairs, usual: Array) -> bool:
    """Whether every pair shows which of its two sides is going to 0."""
    for k in range(pairs.gaps.size):
        first = k if k < pairs.variable.size else k - (pairs.variable.size - pairs.bounds)
        if 0.1 < pairs.gaps[k] / pairs.duals[k] * usual[pairs.variable[first]] < 10:
            return False
    return True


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
    error = 0
    for j in range(f.size):
        terms = abs(f[j]) + abs(net[j])
        held = stiffness[j] * size[j]
        whole = net[j] + (f[j] + tilt[j])
        left = (push[j] - whole) * is_open[j]
        # A force on a variable that its bound holds firmly moves nothing.
        error = _larger(error, abs(left / max(force[j] + held, terms)))  # NaN stays
        net[j], push[j] = whole, left if held < 1e3 * force[j] else 0.0
    return _number(error)
