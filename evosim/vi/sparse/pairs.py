"""The interior steps' loops over complementary pairs of a slack and its dual.

An array has an entry for each pair, unless it is said to be by variable. Loops that reach for a
pair's variable are kept apart from the arithmetic, which then vectorises.

A step solves dual·Δslack + slack·Δdual = target - slack·dual for every pair. At a bound, Δslack is
±Δz. At a kink, Δrise - Δfall = Δz, and the two duals, `up` and `down`, keep their sum.
"""

from typing import Any, NamedTuple

import numpy as np

from evosim.jit import kernel, small, vectorised
from evosim.vi.problem import Array

TO_BOUNDARY = 0.995  # the share of the way to a slack or a dual of 0 that a step may go
_float: Any = np.float64


class Pairs(NamedTuple):
    """The lower bounds, the upper ones, then each kink's rise, then each one's fall."""

    variable: Any  # unsigned, and without the falls
    lowers: int  # how many pairs are lower bounds
    bounds: int  # and how many are bounds of either kind
    slacks: Array
    duals: Array
    weight: Array
    target: Array  # for slacks times duals
    scratch: Array


@small
def _by_kind(pairs: Pairs, values: Array) -> tuple[Array, Array, Array]:
    """Those of the bounds, of the rises and of the falls."""
    first_fall = pairs.variable.size
    return values[: pairs.bounds], values[pairs.bounds : first_fall], values[first_fall:]


@small
def _add(variable: Any, terms: Array, sums: Array) -> None:
    for k in range(variable.size):
        sums[variable[k]] += terms[k]


@small
def _larger(bits: int, value: float) -> int:
    """Positive floats are in the order of their bits, and a maximum of integers vectorises."""
    return max(bits, _float(value).view(np.int64))


@small
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(_float)


@kernel
def add_duals_and_slopes(pairs: Pairs, force: Array, barrier_slope: Array) -> None:
    """Add each pair's dual to `force` and its slope to `barrier_slope`, both by variable."""
    slack, rise, fall = _by_kind(pairs, pairs.slacks)
    dual, up, down = _by_kind(pairs, pairs.duals)
    bound_slope, kink_slope, _ = _by_kind(pairs, pairs.scratch)
    for k in range(slack.size):
        bound_slope[k] = dual[k] / slack[k]
    for k in range(rise.size):
        kink_slope[k] = up[k] * down[k] / (rise[k] * down[k] + fall[k] * up[k])
    for k in range(pairs.variable.size):
        j = pairs.variable[k]
        is_upper = (pairs.lowers <= k) & (k < pairs.bounds)
        force[j] += -pairs.duals[k] if is_upper else pairs.duals[k]
        barrier_slope[j] += pairs.scratch[k]


@kernel
def eliminate(pairs: Pairs, force: Array) -> None:
    """Add to `force`, by variable, the duals that would meet the targets if z did not move."""
    slack, rise, fall = _by_kind(pairs, pairs.slacks)
    _, up, down = _by_kind(pairs, pairs.duals)
    target, rise_target, fall_target = _by_kind(pairs, pairs.target)
    bound_force, kink_force, _ = _by_kind(pairs, pairs.scratch)
    for k in range(slack.size):
        bound_force[k] = (target[k] if k < pairs.lowers else -target[k]) / slack[k]
    for k in range(rise.size):
        rise_error = rise_target[k] - rise[k] * up[k]
        fall_error = fall_target[k] - fall[k] * down[k]
        determinant = rise[k] * down[k] + fall[k] * up[k]
        kink_force[k] = (rise_error * down[k] - fall_error * up[k]) / determinant + up[k]
    _add(pairs.variable, pairs.scratch, force)


@kernel
def back_substitute(
    pairs: Pairs, move: Array, slack_step: Array, dual_step: Array
) -> tuple[float, float]:
    """Fill the two steps from Δz, the `move`. Return the lengths at which one of each reaches 0."""
    slacks = pairs.slacks
    duals = pairs.duals
    target = pairs.target
    change = pairs.scratch
    for k in range(pairs.variable.size):
        change[k] = move[pairs.variable[k]]
    for k in range(pairs.bounds):
        step = change[k] if k < pairs.lowers else -change[k]
        slack_step[k] = step
        dual_step[k] = (target[k] - duals[k] * step) / slacks[k] - duals[k]
    _steps_at_kinks(pairs, change, slack_step, dual_step)
    primal = _larger(0, TO_BOUNDARY)
    dual = primal
    for k in range(slacks.size):
        primal = _larger(primal, -slack_step[k] / slacks[k])
        dual = _larger(dual, -dual_step[k] / duals[k])
    return 1 / _from_bits(primal), 1 / _from_bits(dual)


@small
def _steps_at_kinks(pairs: Pairs, changes: Array, slack_step: Array, dual_step: Array) -> None:
    _, rise, fall = _by_kind(pairs, pairs.slacks)
    _, up, down = _by_kind(pairs, pairs.duals)
    _, rise_target, fall_target = _by_kind(pairs, pairs.target)
    _, change, _ = _by_kind(pairs, changes)
    _, rise_steps, fall_steps = _by_kind(pairs, slack_step)
    _, up_steps, down_steps = _by_kind(pairs, dual_step)
    for k in range(rise.size):
        inverse = 1 / (rise[k] * down[k] + fall[k] * up[k])
        rise_error = rise_target[k] - rise[k] * up[k]
        fall_error = fall_target[k] - fall[k] * down[k]
        common = rise_error * fall[k] + fall_error * rise[k]
        rise_step = (common + rise[k] * down[k] * change[k]) * inverse
        fall_step = (common - fall[k] * up[k] * change[k]) * inverse
        up_step = ((rise_error - up[k] * change[k]) * down[k] - fall_error * up[k]) * inverse
        rise_steps[k] = rise_step
        fall_steps[k] = fall_step
        up_steps[k] = up_step
        down_steps[k] = -up_step


@vectorised
def _products(
    pairs: Pairs, slack_step: Array, dual_step: Array, primal: float, dual: float
) -> float:
    total = 0.0
    for k in range(dual_step.size):
        slack = pairs.slacks[k] + primal * slack_step[k]
        total += slack * (pairs.duals[k] + dual * dual_step[k])
    return total


@kernel
def complementarity(
    pairs: Pairs, slack_step: Array, dual_step: Array, primal: float, dual: float
) -> float:
    """Σ slack·dual, after steps of the lengths `primal` and `dual`."""
    return _products(pairs, slack_step, dual_step, primal, dual)


@kernel
def advance(pairs: Pairs, slack_step: Array, dual_step: Array, primal: float, dual: float) -> None:
    for k in range(dual_step.size):
        pairs.slacks[k] += primal * slack_step[k]
        pairs.duals[k] += dual * dual_step[k]


@kernel
def correct(pairs: Pairs, slack_step: Array, dual_step: Array, mu: float, trust: float) -> None:
    """Set Mehrotra's target: μ·weight - trust·Δslack·Δdual, for the predicted steps."""
    for k in range(dual_step.size):
        pairs.target[k] = mu * pairs.weight[k] - trust * slack_step[k] * dual_step[k]


@kernel
def recentre(
    pairs: Pairs, slack_step: Array, dual_step: Array, primal: float, dual: float, mu: float
) -> None:
    """Gondzio's correction: bring the products that steps this long would reach nearer to μ."""
    for k in range(dual_step.size):
        slack = pairs.slacks[k] + primal * slack_step[k]
        product = slack * (pairs.duals[k] + dual * dual_step[k])
        centre = mu * pairs.weight[k]
        acceptable = min(max(product, 0.1 * centre), 10 * centre)
        pairs.target[k] += max(acceptable - product, -10 * centre)


@kernel
def are_decided(pairs: Pairs, usual_slope: Array) -> bool:
    """Whether each slack and its dual differ tenfold, measured by a `usual_slope` by variable."""
    kinks = pairs.variable.size - pairs.bounds
    for k in range(pairs.slacks.size):
        j = pairs.variable[k if k < pairs.variable.size else k - kinks]
        if 0.1 < pairs.slacks[k] / pairs.duals[k] * usual_slope[j] < 10:
            return False
    return True


@kernel
def dual_error(
    f: Array,
    slope_of_q: Array,
    can_move: np.ndarray,
    size: Array,
    force: Array,
    net: Array,
    imbalance: Array,
    barrier_slope: Array,
) -> float:
    """The largest imbalance, over its usual size. All arrays are by variable.

    `net` comes as Aᵀλ, and gains f and the slope of q. `imbalance` comes as the pairs' duals, and
    loses `net`.
    """
    error = 0
    for j in range(f.size):
        terms = abs(f[j]) + abs(net[j])
        barrier_force = barrier_slope[j] * size[j]
        whole = net[j] + (f[j] + slope_of_q[j])
        left = (imbalance[j] - whole) * can_move[j]
        # A force on a variable that its bound holds firmly moves nothing.
        error = _larger(error, abs(left / max(force[j] + barrier_force, terms)))  # NaN stays
        net[j] = whole
        imbalance[j] = left if barrier_force < 1e3 * force[j] else 0.0
    return _from_bits(error)
