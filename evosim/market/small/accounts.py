"""What a settled period reports: the least prices of its limits, and everybody's money."""

import math

from evosim.jit import helper, kernel
from evosim.market.small import tables as at
from evosim.market.small.check import subgradients
from evosim.market.small.newton import REGULAR, SINGULAR, find_slopes, solve_step
from evosim.market.small.tables import Tables
from evosim.vi.problem import TOUCHING, UNFELT

CLEARLY = 1e-7  # a pivot, a margin or a distance below this, relatively, proves nothing


@kernel
def close_accounts(t: Tables) -> None:
    out = t.outputs
    for i in range(t.firms.shape[1]):
        t.firms[at.PROFIT, i] = 0.0
    for v in range(out.shape[1]):
        x = out[at.X, v]
        price = t.markets[at.PRICE, t.labels[at.COMMODITY, v]]
        change = x - out[at.PREVIOUS, v]
        delta = out[at.COST_ELASTICITY, v]
        out[at.CHANGE, v] = out[at.UP if change > 0 else at.DOWN, v] * abs(change)
        kept = (1 - out[at.TAX_RATE, v]) * price
        out[at.RECEIVED, v] = kept - out[at.TAX, v]
        out[at.TAXES, v] = (out[at.TAX_RATE, v] * price + out[at.TAX, v]) * x
        cost = x * (out[at.PER_UNIT, v] + out[at.RISING, v] * delta / (1 + delta))
        t.firms[at.PROFIT, t.labels[at.FIRM, v]] += kept * x - cost - out[at.CHANGE, v]


@kernel
def price_limits(t: Tables) -> bool:
    """Fill in LEAST and RENT. False if they are in doubt, or if other outputs would do as well."""
    out = t.outputs
    limits = t.limits
    for v in range(out.shape[1]):
        x = out[at.X, v]
        near = _near(t, v)
        out[at.LOW, v], out[at.HIGH, v] = subgradients(out, v, near)
        rate = -out[at.DOWN, v] if x < out[at.PREVIOUS, v] - near else out[at.UP, v]
        gain = -out[at.NET, v] - rate
        out[at.RENT, v] = gain if gain > 0 and x >= out[at.CAPACITY, v] - near else 0.0
        out[at.PUSH, v] = 0.0
    for k in range(limits.shape[1]):
        limits[at.LEAST, k] = limits[at.CHARGE, k]
        limits[at.GAP, k] = 0.0
    if _tied(t):
        return False

    # A limit's price is unique if the free outputs pin it down. If none is in it, it has a range.
    any_active = False
    for k in range(limits.shape[1]):
        room = limits[at.LIMIT, k] - limits[at.USAGE, k]
        felt = False
        touched = limits[at.CHARGE, k] > 0 or room <= UNFELT * limits[at.TERMS, k] < math.inf
        for v in range(out.shape[1]):
            felt |= t.use[k, v] != 0 and out[at.LOW, v] == out[at.HIGH, v]
        limits[at.ACTIVE, k] = touched and felt
        limits[at.SLACK, k] = not touched
        any_active |= touched and felt
    for v in range(out.shape[1]):
        ranging = 0
        near = 0.0
        for k in range(limits.shape[1]):
            if t.use[k, v] and not limits[at.SLACK, k]:
                ranging += not limits[at.ACTIVE, k]
                near = max(near, UNFELT * limits[at.TERMS, k] / abs(t.use[k, v]))
        if ranging > 1:
            return False
        least, most = subgradients(out, v, near)
        out[at.FREE, v] = near > 0 and least == most
    for k in range(limits.shape[1]):
        if not (limits[at.ACTIVE, k] or limits[at.SLACK, k]):
            _use_range(t, k)
    if not any_active:
        return True
    find_slopes(t, 1.0)  # only the limits' equations are in question
    return solve_step(t, CLEARLY, 0.0) == REGULAR


@helper
def _near(t: Tables, v: int) -> float:
    """How far from a kink or a bound output v still counts as on it."""
    out = t.outputs
    size = t.markets[at.SIZE, t.labels[at.COMMODITY, v]]
    shortest = min(size, out[at.CAPACITY, v] - out[at.FLOOR, v])
    for k in range(t.limits.shape[1]):
        if t.use[k, v] and t.limits[at.LIMIT, k] < math.inf:
            shortest = min(shortest, t.limits[at.TERMS, k] / abs(t.use[k, v]))
    return max(TOUCHING * abs(out[at.X, v]), UNFELT * shortest)


@helper
def _tied(t: Tables) -> bool:
    """Whether outputs with flat costs could trade places."""
    out = t.outputs
    limits = t.limits
    any_flat = False
    for k in range(limits.shape[1]):
        limits[at.ACTIVE, k] = 0.0
    for v in range(out.shape[1]):
        near = CLEARLY * t.markets[at.YARDSTICK, t.labels[at.COMMODITY, v]]
        loose = not out[at.LOW, v] + near < -out[at.NET, v] < out[at.HIGH, v] - near
        out[at.FREE, v] = loose
        any_flat |= loose and out[at.SCALE, v] == math.inf
        for k in range(limits.shape[1]):
            if loose and limits[at.CHARGE, k] * abs(t.use[k, v]) > near:
                limits[at.ACTIVE, k] = 1.0
    if not any_flat:
        return False
    find_slopes(t, 0.0)
    return solve_step(t, CLEARLY, 0.0) == SINGULAR


@helper
def _use_range(t: Tables, k: int) -> None:
    """Limit k's price may change until one of its outputs would move. Lower it, and their rents."""
    out = t.outputs
    charge = t.limits[at.CHARGE, k]
    fall = charge
    rise = math.inf
    for v in range(out.shape[1]):
        use = t.use[k, v]
        if use:
            idle = max(out[at.NET, v] + out[at.HIGH, v], 0.0) / abs(use)
            busy = max(-out[at.NET, v] - out[at.LOW, v], 0.0) / abs(use)
            fall = min(fall, idle if use > 0 else busy)
            rise = min(rise, busy if use > 0 else idle)
    t.limits[at.LEAST, k] = charge - fall if charge - fall > 1e-11 * charge else 0.0
    for v in range(out.shape[1]):
        use = t.use[k, v]
        if use:
            rent = out[at.RENT, v] - abs(use) * (rise if use > 0 else fall)
            out[at.RENT, v] = rent if rent > 1e-11 * out[at.RENT, v] else 0.0
