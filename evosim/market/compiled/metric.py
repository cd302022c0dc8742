"""The diagonal metric G: the slope of a firm's own marginal loss in each of its outputs.

It stands for γ·I in step 3 of the paper's Algorithm 2. That slope is σ + c''(x), with σ = -π'.
Near 0 the tangent c'' is useless: infinite for δ > 1 and zero for δ < 1. So a long move takes the
secant of c' to where the output is heading, which tends to the tangent as the moves shrink and so
keeps convergence superlinear.
"""

import math
from typing import NamedTuple

from evosim.jit import helper, small
from evosim.jit.lanes import Block, Lanes, anywhere, greater, lesser, where
from evosim.market.compiled.curves import rising_costs
from evosim.market.compiled.outputs import Outputs
from evosim.market.compiled.powers import power

SHORT_MOVE = 0.1  # relative to the output; the tangent serves for anything shorter
STEEPEST = 1e150  # times σ


class Curve(NamedTuple):
    """Some outputs' c'(y) + σy, without its constant part."""

    scale: Lanes
    elasticity: Lanes
    sigma: Lanes


@helper
def _meet(curve: Curve, level: Lanes) -> Lanes:
    """Roughly where the curve is at `level`: one Newton step in log y, from an upper bound."""
    scale, elasticity, sigma = curve
    size = abs(level)
    y = scale * power(size, elasticity)
    flat = sigma * y > size
    y = where(flat, size / sigma, y)
    rising = where(flat, rising_costs(y, scale, elasticity), size)
    reached = rising + sigma * y
    nearer = y * power(size / reached, reached / (rising / elasticity + sigma * y))
    y = where(reached > 1.01 * size, nearer, y)
    return where(size == 0.0, 0.0, where(level < 0.0, -y, y))


@small
def own_slope(
    firm: Outputs, j: Block, curve: Curve, x: Lanes, rising: Lanes, push: Lanes, price: Lanes
) -> Lanes:
    """G at outputs x. `rising` is c'(x) - b, and `push` the marginal profit net of Ξᵀμ."""
    scale, elasticity, sigma = curve
    kink = firm.kink[j]
    up = firm.up[j]
    down = firm.down[j]
    floor = firm.floor[j]
    capacity = firm.capacity[j]
    straight = (elasticity == 1.0) | (scale == math.inf)
    slope = sigma + where(straight, 1.0, rising) / where(straight, scale, elasticity * x)
    inverse = 1.0 / slope
    heading = lesser(greater(kink, x + (push - up) * inverse), x + (push + down) * inverse)
    short = abs(lesser(greater(heading, floor), capacity) - x) <= SHORT_MOVE * abs(x)
    far = ~(straight | (short & (x != 0.0)))
    # Idle at 0, unless a multiplier frees it: assume a modest margin then.
    idle = far & (x == 0.0) & (floor == 0.0) & (push <= where(kink <= 0.0, up, -down))
    if anywhere(j, idle):
        modest = lesser(power(0.1 * price, 1.0 - elasticity) / scale, STEEPEST * sigma)
        slope = where(idle, sigma + modest, slope)
        far = far & ~idle
    if not anywhere(j, far):
        return slope

    # The secant, to where marginal profit would just pay the cost of change.
    level = rising + sigma * x + push
    at_kink = rising_costs(kink, scale, elasticity) + sigma * kink
    rises = level - up > at_kink
    falls = level + down < at_kink
    heading = where(rises | falls, _meet(curve, where(rises, level - up, level + down)), kink)
    heading = lesser(greater(heading, floor), capacity)
    far = far & ~((x != 0.0) & (abs(heading - x) <= 1e-3 * abs(x)))
    if anywhere(j, far & (heading == x)):
        heading = where(heading == x, _meet(curve, 0.1 * price), heading)
    secant = (rising_costs(heading, scale, elasticity) - rising) / (heading - x)
    usable = (secant >= 0.0) & (secant < STEEPEST * sigma)
    return where(far, where(usable, sigma + secant, STEEPEST * sigma), slope)
