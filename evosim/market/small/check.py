"""Marginal profits at given outputs and charges, and the test that accepts them.

The test is the general solver's, for one market. It reads nothing of the path that led there.
"""

import math
import sys

from evosim.jit import helper, small
from evosim.market.small import tables as at
from evosim.market.small.tables import Tables
from evosim.vi.problem import Array

TINY = sys.float_info.min  # below which numbers lose their digits
ROUNDING = 4e-16  # of a price, in any marginal profit
MOST_OVER_MARGINS = 1000.0  # how many times marginal revenue and cost the yardstick may be
MOST_OVER_RANKED_COSTS = 1e7  # and how many times the costs by which plants are ranked


@helper
def subgradients(out: Array, v: int, near: float) -> tuple[float, float]:
    """The ends of ∂q, where output v counts as on a kink or a bound that is this `near`."""
    x = out[at.X, v]
    kink = out[at.PREVIOUS, v]
    least = out[at.UP, v] if x > kink + near else -out[at.DOWN, v]
    most = -out[at.DOWN, v] if x < kink - near else out[at.UP, v]
    if x <= out[at.FLOOR, v] + near:
        least = -math.inf
    if x >= out[at.CAPACITY, v] - near:
        most = math.inf
    return least, most


@small
def odd_power(base: float, exponent: float) -> float:
    return base if exponent == 1 else math.copysign(abs(base) ** exponent, base)


@helper
def evaluate(t: Tables) -> bool:
    """Fill in demand, NET and the limits' USAGE. False if one of them is not finite."""
    return _evaluate_demand(t) and _evaluate_margins(t)


@small
def _evaluate_demand(t: Tables) -> bool:
    """Fill in `markets`, and SOLD for each seller's first output."""
    out = t.outputs
    markets = t.markets
    labels = t.labels
    count = out.shape[1]
    commodities = markets.shape[1]
    for j in range(commodities):
        total = 0.0
        for v in range(j, count, commodities):
            total += out[at.X, v]
            out[at.SOLD, v] = 0.0
            out[at.SOLD, labels[at.SELLER, v]] += out[at.X, v]
        gamma = markets[at.ELASTICITY, j]
        quantity = markets[at.QUANTITY, j]
        if markets[at.LINEAR, j]:
            drop = markets[at.REFERENCE, j] / gamma
            yardstick = markets[at.REFERENCE, j] + drop
            slope = drop / quantity
            bend = 0.0
            price = yardstick - slope * total
            size = abs(total) + 0.01 * quantity
        elif total > 0:
            price = markets[at.REFERENCE, j] * (total / quantity) ** (-1 / gamma)
            yardstick = price
            slope = price / (gamma * total)
            size = total
            bend = slope * (1 + 1 / gamma) / total
        else:
            return False
        if not (yardstick > 0 and size > 0 and bend < math.inf):
            return False
        markets[at.PRICE, j] = price
        markets[at.SLOPE, j] = slope
        markets[at.BEND, j] = bend
        markets[at.SIZE, j] = size
        markets[at.YARDSTICK, j] = yardstick
    return True


@small
def _evaluate_margins(t: Tables) -> bool:
    out = t.outputs
    markets = t.markets
    limits = t.limits
    labels = t.labels
    count = out.shape[1]
    overall = 0.0  # finite only if everything is
    for v in range(count):
        j = labels[at.COMMODITY, v]
        kept = 1 - out[at.TAX_RATE, v]
        rising = odd_power(out[at.X, v] / out[at.SCALE, v], 1 / out[at.COST_ELASTICITY, v])
        out[at.RISING, v] = rising
        out[at.SOLD, v] = out[at.SOLD, labels[at.SELLER, v]]
        own = kept * t.firms[at.CONDUCT, labels[at.FIRM, v]] * markets[at.SLOPE, j]
        net = out[at.PER_UNIT, v] + rising - (kept * markets[at.PRICE, j] - own * out[at.SOLD, v])
        for k in range(limits.shape[1]):
            net += limits[at.CHARGE, k] * t.use[k, v]
        out[at.NET, v] = net
        out[at.BY_SELLER, v] = own
        overall += abs(net)
    for k in range(limits.shape[1]):
        usage = 0.0
        terms = TINY
        for v in range(count):
            usage += t.use[k, v] * out[at.X, v]
            terms += abs(t.use[k, v] * out[at.X, v])
        limits[at.USAGE, k] = usage
        limits[at.TERMS, k] = terms + abs(limits[at.LIMIT, k])
        overall += terms
    return overall < math.inf


@helper
def residual(t: Tables) -> float:
    """The largest error in a marginal profit, or in a limit over the size of its terms."""
    limits = t.limits
    worst = 0.0
    for j in range(t.markets.shape[1]):
        worst = max(worst, _market_error(t, j))
    for k in range(limits.shape[1]):
        excess = limits[at.USAGE, k] - limits[at.LIMIT, k]
        if excess > 0 or (excess < 0 and limits[at.CHARGE, k] > 0):
            worst = max(worst, abs(excess) / limits[at.TERMS, k])
    return worst


@small
def _market_error(t: Tables, j: int) -> float:
    """The largest marginal profit that a feasible move in commodity j would earn, over its price.

    A price that has run away from margins and costs would make any error look small. So, as in the
    general solver, the divisor is at most a multiple of those.
    """
    out = t.outputs
    labels = t.labels
    count = out.shape[1]
    commodities = t.markets.shape[1]
    yardstick = t.markets[at.YARDSTICK, j]
    largest = 0.0
    made = 0.0
    spent = 0.0
    volume = 0.0
    earned = 0.0
    # Price takers, and the plants of one seller, are ranked by their costs alone.
    contenders = 0  # those of them that are at the margin
    dearest = 0.0
    for v in range(j, count, commodities):
        least, most = subgradients(out, v, 0.0)
        gain = max(out[at.NET, v] + least, -out[at.NET, v] - most) / yardstick + ROUNDING
        largest = max(largest, gain)
        if t.markets[at.LINEAR, j]:
            continue
        cost = abs(out[at.PER_UNIT, v] + out[at.RISING, v])
        cost += max(out[at.UP, v], out[at.DOWN, v])
        made += abs(out[at.X, v])
        spent += abs(out[at.X, v]) * cost
        if labels[at.SELLER, v] == v:
            sold = out[at.SOLD, v]
            margin = (1 - out[at.TAX_RATE, v]) * yardstick - out[at.BY_SELLER, v] * sold
            volume += abs(sold)
            earned += abs(sold * margin)
        ranked = t.firms[at.CONDUCT, labels[at.FIRM, v]] == 0
        for w in range(j, count, commodities):
            ranked |= w != v and labels[at.SELLER, w] == labels[at.SELLER, v]
        if ranked and gain > -1e-9:
            dearest = max(dearest, cost)
            contenders += 1

    divisor = yardstick
    if spent > 0:
        divisor = min(divisor, MOST_OVER_MARGINS * (earned / volume + spent / made))
    if contenders > 1 and dearest > 0:
        divisor = min(divisor, MOST_OVER_RANKED_COSTS * dearest)
    return largest * (yardstick / divisor) if largest > 0 else 0.0
