"""The diagonal metric G: the slope of a firm's own marginal loss in each of its outputs.

That slope is σ + c''(x), with σ = -π'. Near 0 the tangent c'' is useless: infinite for δ > 1 and
zero for δ < 1. So a long move takes the secant of c' to where the output is heading, which tends
to the tangent as the moves shrink and so keeps convergence superlinear.
"""

import math

from evosim.jit import helper, small
from evosim.market.compiled.curves import rising_cost

SHORT_MOVE = 0.1  # relative to the output; the tangent serves for anything shorter


@helper
def _meet(level: float, sigma: float, scale: float, elasticity: float) -> float:
    """Roughly the y with c'(y) + σy = level: one Newton step in log y, from an upper bound."""
    size = abs(level)
    y, rising = scale * size**elasticity, size
    if sigma * y > size:
        y = size / sigma
        rising = rising_cost(y, scale, elasticity)
    if y == 0:
        return 0.0
    reached = rising + sigma * y
    if reached > 1.01 * size:
        y *= (size / reached) ** (reached / (rising / elasticity + sigma * y))
    return math.copysign(y, level)


@small
def own_slope(
    x: float,
    rising: float,
    push: float,
    sigma: float,
    price: float,
    scale: float,
    elasticity: float,
    kink: float,
    up: float,
    down: float,
    floor: float,
    capacity: float,
) -> float:
    """G for one output. `rising` is c'(x) - b, and `push` its marginal profit net of Ξᵀμ."""
    if elasticity == 1 or scale == math.inf:
        return sigma + 1 / scale
    if x != 0:
        tangent = sigma + rising / (elasticity * x)
        heading = min(max(kink, x + (push - up) / tangent), x + (push + down) / tangent)
        if abs(min(max(heading, floor), capacity) - x) <= SHORT_MOVE * abs(x):
            return tangent
    elif floor == 0 and push <= (up if kink <= 0 else -down):
        # Idle at 0, unless a multiplier frees it: assume a modest margin then.
        return sigma + min((0.1 * price) ** (1 - elasticity) / scale, 1e150 * sigma)
    level = rising + sigma * x + push
    at_kink = rising if x == kink else rising_cost(kink, scale, elasticity)
    at_kink += sigma * kink
    heading = kink
    if level - up > at_kink:
        heading = _meet(level - up, sigma, scale, elasticity)
    elif level + down < at_kink:
        at_floor = floor == 0 and level + down <= 0
        heading = 0.0 if at_floor else _meet(level + down, sigma, scale, elasticity)
    heading = min(max(heading, floor), capacity)
    if x != 0 and abs(heading - x) <= 1e-3 * abs(x):
        return sigma + rising / (elasticity * x)
    if heading == x:
        heading = _meet(0.1 * price, sigma, scale, elasticity)
    secant = (rising_cost(heading, scale, elasticity) - rising) / (heading - x)
    return sigma + secant if 0 <= secant < 1e150 * sigma else 1e150 * sigma
