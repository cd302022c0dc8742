"""The test that accepts a period, and its accounts. It reuses no state from the iteration."""

import math

from evosim.jit import kernel
from evosim.market.compiled.curves import evaluate_demand, rising_cost
from evosim.market.compiled.dense_algebra import add_multiple, dot, row_gap
from evosim.market.compiled.workspace import PRICE, SLOPE, TOTAL, YARDSTICK
from evosim.market.model import Market
from evosim.vi.problem import Array

ROUNDING = 4e-16  # of the price: what a marginal profit cannot be known to
MOST_LEVERAGE = 1000.0  # how many times marginal revenue and cost the yardstick may be


@kernel
def measure_demand(market: Market, x: Array, demand: Array) -> bool:
    """`evaluate_demand`, and the yardstick by which errors in marginal profit are measured.

    That is the price, unless it dwarfs marginal revenue and cost: beside a price that runs away,
    any error would look small.
    """
    if not evaluate_demand(market, x, demand):
        return False
    yardstick = demand[YARDSTICK]
    for j in range(x.shape[1]):
        yardstick[j] = 0.0
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            yardstick[j] += abs(x[i, j])
    for j in range(x.shape[1]):
        price, volume, stakes, costs = demand[PRICE, j], yardstick[j], 0.0, 0.0
        for i in range(x.shape[0]):
            y, change = x[i, j], max(market.per_increase[i, j], market.per_decrease[i, j])
            rising = rising_cost(y, market.scale[i, j], market.cost_elasticity[i, j])
            cost, weight = abs(market.per_unit[i, j] + rising) + change, abs(y) / volume
            stakes += MOST_LEVERAGE * weight * (abs(price - demand[SLOPE, j] * y) + cost)
            costs += weight * cost
            if stakes >= price:  # as it usually is after a thousandth of the firms
                break
        yardstick[j] = min(price, stakes) if costs > 0 else price
    return True


@kernel
def check_firms(
    chunk: int,
    first: int,
    last: int,
    market: Market,
    demand: Array,
    x: Array,
    mu: Array,
    profit: Array,
    cost_of_change: Array,
    capacity_price: Array,
) -> tuple[float, int]:
    """Return the optimality residual at (x, μ), and how many outputs need `long_moves`.

    The residual is the largest of: the marginal profit that a feasible move would still earn,
    over the yardstick; a constraint's violation; and its slack if it has a price, both over the
    size of its terms. Fills the last three arrays.
    """
    worst, doubtful = 0.0, 0
    for i in range(first, last):
        pull = capacity_price[i]  # Ξᵀμ, until each entry gives way to its result
        for j in range(pull.size):
            pull[j] = 0.0
        for row in range(market.limit.shape[1]):
            use, limit = market.use[i, row], market.limit[i, row]
            if mu[i, row] == 0 and (limit == math.inf or dot(use, x[i]) <= limit):
                continue
            gap, size = row_gap(use, x[i], limit)
            if not (mu[i, row] >= 0 and size < math.inf):
                return math.inf, 0
            if gap != 0:
                worst = max(worst, abs(gap) / size)
            add_multiple(pull, mu[i, row], use)

        profit[i] = 0.0
        for j in range(pull.size):
            y, kink, price = x[i, j], market.previous[i, j], demand[PRICE, j]
            up, down = market.per_increase[i, j], market.per_decrease[i, j]
            delta, unit = market.cost_elasticity[i, j], market.per_unit[i, j]
            rising = rising_cost(y, market.scale[i, j], delta)
            margin = price - demand[SLOPE, j] * y - unit - rising - pull[j]
            if not (market.floor[i, j] <= y <= market.capacity[i, j] and math.isfinite(margin)):
                return math.inf, 0
            raising = margin - (up if y >= kink else -down)
            cutting = -margin - (down if y <= kink else -up)
            if y < market.capacity[i, j]:
                worst = max(worst, (raising + ROUNDING * price) / demand[YARDSTICK, j])
            if y > market.floor[i, j]:
                worst = max(worst, (cutting + ROUNDING * price) / demand[YARDSTICK, j])

            gamma = market.elasticity[j]
            if gamma < 1 and market.floor[i, j] < market.capacity[i, j]:
                # Revenue is concave up to `edge` and falls beyond it, so a better output needs
                # either y beyond the edge or a reward for going there.
                edge = 2 * gamma / (1 - gamma) * (demand[TOTAL, j] - y)
                rewarded = unit + pull[j] < (down if edge < kink else -up)
                doubtful += y >= edge or (edge < market.capacity[i, j] and rewarded)

            cost_of_change[i, j] = up * (y - kink) if y >= kink else down * (kink - y)
            profit[i] += y * (price - unit - rising * delta / (1 + delta)) - cost_of_change[i, j]
            capacity_price[i, j] = max(raising, 0.0) if y == market.capacity[i, j] else 0.0
    return worst, doubtful
