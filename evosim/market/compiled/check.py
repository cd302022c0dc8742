"""The test that accepts a period, and its accounts. It reuses no state from the iteration."""

import math
from typing import NamedTuple

from evosim.jit import kernel
from evosim.jit.lanes import ZERO, anywhere, greater, greatest, lanes, summed, where, within
from evosim.market.compiled.chunks import EVERY, conducting, over_chunks, tally
from evosim.market.compiled.curves import evaluate_demand, rising_cost, rising_costs
from evosim.market.compiled.dense_algebra import dot, less_rows, row_gap
from evosim.market.compiled.projection import look_ahead
from evosim.market.compiled.workspace import (
    CHECKED,
    ENERGY,
    FLAGGED,
    PRICE,
    SLOPE,
    TOTAL,
    WORST,
    YARDSTICK,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array

ROUNDING = 4e-16  # of the price: what a marginal profit cannot be known to
MOST_OVER_MARGINS = 1000.0  # how many times marginal revenue and cost the yardstick may be
_ROW_PRICES = 0  # a row of `scratch`


class Accounts(NamedTuple):
    profit: Array  # (n,)
    cost_of_change: Array  # (n, m)
    capacity_price: Array  # (n, m)


@conducting
def check(
    market: Market, work: Workspace, x: Array, mu: Array, into: Accounts
) -> tuple[float, int]:
    """Return the optimality residual at (x, μ), and how many outputs a long move might improve.

    This tests the paper's equation (1), 0 ∈ f(x) + ∂q(x), for x of (n, m) and `mu` of (n, p). The
    residual is the largest of: the marginal profit that a feasible move would still earn, over the
    yardstick; a constraint's violation; and its slack if it has a price, both over the size of its
    terms.
    """
    if not _measure_demand(market, x, work.demand[CHECKED]):
        return math.inf, 0
    _check_firms(EVERY, market, work, x, mu, into)
    _, residual, nonconcave, _ = tally(work)
    return residual, int(nonconcave)


@kernel
def _measure_demand(market: Market, x: Array, demand: Array) -> bool:
    """`evaluate_demand`, and the yardstick by which errors in marginal profit are measured.

    That is the price, unless it dwarfs marginal revenue and cost: beside a price that runs away,
    any error would look small.
    """
    if not evaluate_demand(market, x, demand):
        return False
    yardstick = demand[YARDSTICK]
    for block in lanes(x.shape[1]):
        sizes = ZERO
        for i in range(x.shape[0]):
            sizes = sizes + abs(x[i][block])
        yardstick[block] = sizes
    for j in range(x.shape[1]):
        price = demand[PRICE, j]
        volume = yardstick[j]
        most = 0.0
        costs = 0.0
        for i in range(x.shape[0]):
            y = x[i, j]
            change = max(market.per_increase[i, j], market.per_decrease[i, j])
            rising = rising_cost(y, market.scale[i, j], market.cost_elasticity[i, j])
            cost = abs(market.per_unit[i, j] + rising) + change
            weight = abs(y) / volume
            most += MOST_OVER_MARGINS * weight * (abs(price - demand[SLOPE, j] * y) + cost)
            costs += weight * cost
            if most >= price:  # as it usually is after a thousandth of the firms
                break
        yardstick[j] = min(price, most) if costs > 0 else price
    return True


@over_chunks
def _check_firms(
    chunk: int, market: Market, work: Workspace, x: Array, mu: Array, into: Accounts
) -> None:
    """Fill in the accounts, the WORST error, and as FLAGGED the outputs that may do better far off.

    WORST stays infinite if an output is out of bounds, or a number is not finite.
    """
    demand = work.demand[CHECKED]
    tallies = work.tallies[chunk]
    rows = work.candidates[chunk]
    row_prices = work.scratch[chunk, _ROW_PRICES]
    tallies[ENERGY] = 0.0
    tallies[WORST] = math.inf
    tallies[FLAGGED] = 0.0
    worst = ZERO
    nonconcave = ZERO
    worst_row = 0.0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, True)
        count = 0
        for row in range(market.limit.shape[1]):
            use = market.use[i, row]
            limit = market.limit[i, row]
            if mu[i, row] == 0 and (limit == math.inf or dot(use, x[i]) <= limit):
                continue
            gap, size = row_gap(use, x[i], limit)
            if not (mu[i, row] >= 0 and size < math.inf):
                return
            if gap != 0:
                worst_row = max(worst_row, abs(gap) / size)
            rows[count] = row
            row_prices[count] = mu[i, row]
            count += 1

        profit = ZERO
        for j in lanes(x.shape[1]):
            y = x[i][j]
            kink = market.previous[i][j]
            price = demand[PRICE][j]
            up = market.per_increase[i][j]
            down = market.per_decrease[i][j]
            floor = market.floor[i][j]
            capacity = market.capacity[i][j]
            delta = market.cost_elasticity[i][j]
            unit = market.per_unit[i][j]
            rising = rising_costs(y, market.scale[i][j], delta)
            outlay = -less_rows(-unit, j, market.use[i], rows, count, row_prices)
            margin = price - demand[SLOPE][j] * y - rising - outlay
            if anywhere(j, ~((floor <= y) & (y <= capacity) & (abs(margin) < math.inf))):
                return
            raising = margin - where(y >= kink, up, -down)
            cutting = -margin - where(y <= kink, down, -up)
            gain = greater(
                where(y < capacity, raising, -math.inf), where(y > floor, cutting, -math.inf)
            )
            worst = greater(worst, within(j, (gain + ROUNDING * price) / demand[YARDSTICK][j]))

            # Under inelastic demand, revenue is concave up to `edge` and falls beyond it. So a
            # better output needs either y beyond the edge or a reward for going there.
            gamma = market.elasticity[j]
            edge = 2.0 * gamma / (1.0 - gamma) * (demand[TOTAL][j] - y)
            rewarded = (edge < capacity) & (outlay < where(edge < kink, down, -up))
            may_gain = (gamma < 1.0) & (floor < capacity) & ((y >= edge) | rewarded)
            nonconcave = nonconcave + where(may_gain, 1.0, 0.0)

            change = where(y >= kink, up * (y - kink), down * (kink - y))
            earned = y * (price - unit - rising * delta / (1.0 + delta))
            profit = profit + within(j, earned - change)
            into.cost_of_change[i][j] = change
            into.capacity_price[i][j] = where(y == capacity, greater(raising, 0.0), 0.0)
        into.profit[i] = summed(profit)
    tallies[WORST] = max(worst_row, greatest(worst))
    tallies[FLAGGED] = summed(nonconcave)
