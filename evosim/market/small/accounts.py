"""What a settled period reports: the least prices of its limits, and everybody's money."""

import math

from evosim.jit import helper, kernel, small
from evosim.market.small import tables as at
from evosim.market.small.check import subgradients
from evosim.market.small.newton import Rank, find_slopes, solve_step
from evosim.market.small.tables import Tables
from evosim.vi.kinks import SHARE_OF_ROW, kink_tolerance

CLEARLY = 1e-7  # a pivot, a margin or a distance below this, relatively, proves nothing


@kernel
def close_accounts(t: Tables) -> None:
    """Fill in CHANGE, RECEIVED, TAXES and PROFIT."""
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
        near = kink_tolerance(x, _row_scale(t, v), SHARE_OF_ROW)
        out[at.LOW, v], out[at.HIGH, v] = subgradients(out, v, near)
        rate = -out[at.DOWN, v] if x < out[at.PREVIOUS, v] - near else out[at.UP, v]
        gain = -out[at.NET, v] - rate
        out[at.RENT, v] = gain if gain > 0 and x >= out[at.CAPACITY, v] - near else 0.0
        out[at.PUSH, v] = 0.0
    for k in range(limits.shape[1]):
        limits[at.LEAST, k] = limits[at.CHARGE, k]
        limits[at.GAP, k] = 0.0
    if _outputs_can_trade_places(t):
        return False

    any_active = _sort_limits(t)
    if not _mark_free_outputs(t):
        return False
    for k in range(limits.shape[1]):
        if not (limits[at.ACTIVE, k] or limits[at.SLACK, k]):
            _lower_within_range(t, k)
    if not any_active:
        return True
    # The active limits' prices are unique if their equations are independent.
    find_slopes(t, 1.0)  # only those equations are in question
    return solve_step(t, CLEARLY, 0.0) == Rank.REGULAR


@small
def _row_scale(t: Tables, v: int) -> float:
    """The shortest move of output v that equals its market, its range or a limit's terms."""
    out = t.outputs
    size = t.markets[at.SIZE, t.labels[at.COMMODITY, v]]
    shortest = min(size, out[at.CAPACITY, v] - out[at.FLOOR, v])
    for k in range(t.limits.shape[1]):
        if t.use[k, v] and t.limits[at.LIMIT, k] < math.inf:
            shortest = min(shortest, t.limits[at.TERMS, k] / abs(t.use[k, v]))
    return shortest


@small
def _sort_limits(t: Tables) -> bool:
    """Mark each limit SLACK, ACTIVE or neither, and return whether any is ACTIVE.

    A limit that is reached is ACTIVE if a free output in it fixes its price. If it holds none, its
    price has a range.
    """
    out = t.outputs
    limits = t.limits
    any_active = False
    for k in range(limits.shape[1]):
        room = limits[at.LIMIT, k] - limits[at.USAGE, k]
        reached = limits[at.CHARGE, k] > 0 or room <= SHARE_OF_ROW * limits[at.TERMS, k] < math.inf
        has_free_output = False
        for v in range(out.shape[1]):
            has_free_output |= t.use[k, v] != 0 and out[at.LOW, v] == out[at.HIGH, v]
        limits[at.ACTIVE, k] = reached and has_free_output
        limits[at.SLACK, k] = not reached
        any_active |= reached and has_free_output
    return any_active


@small
def _mark_free_outputs(t: Tables) -> bool:
    """Mark as FREE the outputs whose way to a kink or a bound shows in all their reached limits.

    False if an output is in two limits whose prices have ranges: those depend on each other.
    """
    out = t.outputs
    limits = t.limits
    for v in range(out.shape[1]):
        with_range = 0
        near = 0.0
        for k in range(limits.shape[1]):
            if t.use[k, v] and not limits[at.SLACK, k]:
                with_range += not limits[at.ACTIVE, k]
                near = max(near, SHARE_OF_ROW * limits[at.TERMS, k] / abs(t.use[k, v]))
        if with_range > 1:
            return False
        least, most = subgradients(out, v, near)
        out[at.FREE, v] = near > 0 and least == most
    return True


@helper
def _outputs_can_trade_places(t: Tables) -> bool:
    """Whether outputs with flat costs could do so at no loss, so that they are not unique."""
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
    return solve_step(t, CLEARLY, 0.0) == Rank.SINGULAR


@helper
def _lower_within_range(t: Tables, k: int) -> None:
    """Limit k's price may change until one of its outputs would move. Lower it, and their rents."""
    out = t.outputs
    charge = t.limits[at.CHARGE, k]
    fall = charge
    rise = math.inf
    for v in range(out.shape[1]):
        use = t.use[k, v]
        if use:
            # How far the price can change before this output would rather rise, or fall.
            until_rise = max(out[at.NET, v] + out[at.HIGH, v], 0.0) / abs(use)
            until_fall = max(-out[at.NET, v] - out[at.LOW, v], 0.0) / abs(use)
            fall = min(fall, until_rise if use > 0 else until_fall)
            rise = min(rise, until_fall if use > 0 else until_rise)
    t.limits[at.LEAST, k] = charge - fall if charge - fall > 1e-11 * charge else 0.0
    for v in range(out.shape[1]):
        use = t.use[k, v]
        if use:
            rent = out[at.RENT, v] - abs(use) * (rise if use > 0 else fall)
            out[at.RENT, v] = rent if rent > 1e-11 * out[at.RENT, v] else 0.0
