"""What one more unit of each limit earns: its least price among all that support the outputs.

Multipliers μ ≥ 0 on the rows that a firm touches support it if each output's pull, (Ξᵀμ)ⱼ, lies
between what raising that output would earn and what cutting it would lose. If those rows are
independent on the free outputs, only one μ does. Otherwise each price is a small linear program.
"""

import math

from numpy.typing import NDArray

from evosim.jit import helper, small
from evosim.jit.lanes import ZERO, anywhere, greater, lanes, lesser, where
from evosim.market.compiled.chunks import over_chunks
from evosim.market.compiled.curves import rising_cost
from evosim.market.compiled.dense_algebra import add_multiple, row_gap
from evosim.market.compiled.projection import look_ahead
from evosim.market.compiled.simplex import Program, distance_left
from evosim.market.compiled.workspace import CHECKED, PRICE, SLOPE, TOTAL, Workspace
from evosim.market.model import Market
from evosim.vi.problem import TOUCHING, Array

NEAR = 1e-12  # a limit this close, in relative terms, counts as reached


@small
def _touching(
    use: Array, limit: Array, x: Array, mu: Array, total: Array, rows: NDArray, scratch: Array
) -> int:
    """List the rows that x touches, and put in scratch[0] the moves that none would notice."""
    count = 0
    near = NEAR
    blur = scratch[0]
    weights = scratch[1]
    for priced in range(1, -1, -1):
        for row in range(limit.size):
            if (mu[row] > 0) != priced or limit[row] == math.inf:
                continue
            gap, size = row_gap(use[row], x, limit[row])
            if priced:  # a repeat of this row is met no more closely than it is
                near = max(near, 2 * abs(gap) / (size + 1e-300))
            elif gap < -near * size:
                continue
            rows[count] = row
            weights[count] = 1 / (size + 1e-300)
            count += 1
    for j in lanes(x.size):
        heaviest = ZERO
        for k in range(count):
            heaviest = greater(heaviest, abs(use[rows[k]][j]) * weights[k])
        # A row that barely uses an output would overlook a real move, hence the market's total.
        unfelt = near * where(heaviest > 0.0, lesser(1.0 / heaviest, 1e3 * total[j]), abs(x[j]))
        blur[j] = greater(unfelt, TOUCHING * abs(x[j]))
    return count


@small
def _unique(
    market: Market, work: Workspace, i: int, x: Array, rows: NDArray, count: int, blur: Array
) -> bool:
    """Whether the last prox factored all these rows, on outputs that are clearly free."""
    if not work.counts[i, 0] == work.counts[i, 1] == count:
        return False
    unique = True
    for k in range(count):
        factored = False
        for other in range(count):
            factored |= work.rows[i, other] == rows[k]
        unique &= factored
    for j in lanes(x.size):
        room = lesser(x[j] - market.floor[i][j], market.capacity[i][j] - x[j])
        to_kink = abs(x[j] - market.previous[i][j])
        free = work.mobility[i][j] > 0.0
        kinked = (market.per_increase[i][j] + market.per_decrease[i][j] > 0.0) & (
            to_kink <= blur[j]
        )
        unique &= not anywhere(j, (free & ~(room > blur[j])) | (kinked & (free | (to_kink != 0.0))))
    return unique


@helper
def _lower_prices(
    market: Market,
    demand: Array,
    i: int,
    x: Array,
    mu: Array,
    capacity_price: Array,
    rows: NDArray,
    blur: Array,
    program: Program,
) -> bool:
    """The variables are the pulls, then the multipliers, all as shares of prices."""
    tableau, dependent, independent, value, low, high = program
    size, wanted = x.size, blur  # each blur is read before it is replaced
    units = tableau[:, size]
    for j in range(size):
        value[j] = 0.0
    for k in range(independent.size):
        largest = 1e-300
        for j in range(size):
            tableau[k, j] = market.use[i, rows[k], j] / demand[PRICE, j]
            largest = max(largest, abs(tableau[k, j]))
        for j in range(size):
            tableau[k, j] /= largest
        v = independent[k] = size + k
        units[k], value[v], low[v], high[v] = largest, mu[rows[k]] * largest, 0.0, math.inf
        add_multiple(value[:size], value[v], tableau[k])
    for j in range(size):
        y = x[j]
        kink = market.previous[i, j]
        price = demand[PRICE, j]
        up = market.per_increase[i, j]
        down = market.per_decrease[i, j]
        margin = price - demand[SLOPE, j] * y - market.per_unit[i, j]
        margin -= rising_cost(y, market.scale[i, j], market.cost_elasticity[i, j])
        earned = (margin - (up if y >= kink - blur[j] else -down)) / price
        lost = (margin + (down if y <= kink + blur[j] else -up)) / price
        pull = value[j]
        # The solver's own error moves both ends, so that a free output's pull stays fixed.
        full = y >= market.capacity[i, j] - blur[j]
        idle = y <= market.floor[i, j] + blur[j]
        error = min(0.0 if full else pull - earned, 0.0) + max(0.0 if idle else pull - lost, 0.0)
        dependent[j] = j
        wanted[j] = earned + error
        low[j] = -math.inf if full else min(earned + error, pull)
        high[j] = math.inf if idle else max(lost + error, pull)

    sound = True
    for v in range(value.size):
        prices, k = (capacity_price, v) if v < size else (mu, rows[v - size])
        if prices[k] > 0:
            if v < size:
                sense = 1.0
                goal = wanted[v]
                unit = demand[PRICE, v]
            else:
                sense = -1.0
                goal = 0.0
                unit = 1 / units[v - size]
            least = distance_left(program, v, sense, goal) * unit
            sound &= least >= 0
            for other in range(independent.size):  # any that reached 0 on the way are settled
                if value[size + other] == 0:
                    mu[rows[other]] = 0.0
            if least < (1 - NEAR) * prices[k]:
                prices[k] = least if least > NEAR * prices[k] else 0.0
    return sound


@over_chunks
def lower_prices(
    chunk: int,
    market: Market,
    work: Workspace,
    x: Array,
    mu: Array,
    capacity_price: Array,
    tableaus: Array,
    labels: NDArray,
) -> None:
    """Replace supporting prices by least ones, and count the firms for which that failed.

    `work` is as the solve of this market left it. `tableaus` is (chunks, p, m + 1), and `labels`
    is (chunks, 3, max(m, p)).
    """
    size = x.shape[1]
    scratch = work.scratch[chunk]
    failures = 0
    rows = labels[chunk, 0]
    blur = scratch[0]
    demand = work.demand[CHECKED]
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, True)
        priced = False
        for row in range(mu.shape[1]):
            priced |= mu[i, row] > 0
        for j in range(size):
            priced |= capacity_price[i, j] > 0
        if not priced:
            continue
        count = _touching(market.use[i], market.limit[i], x[i], mu[i], demand[TOTAL], rows, scratch)
        if _unique(market, work, i, x[i], rows, count, blur):
            continue
        ranges = scratch[1, : size + count], scratch[2], scratch[3]
        names = labels[chunk, 1, :size], labels[chunk, 2, :count]
        program = Program(tableaus[chunk], names[0], names[1], ranges[0], ranges[1], ranges[2])
        failures += not _lower_prices(
            market, demand, i, x[i], mu[i], capacity_price[i], rows, blur, program
        )
    work.tallies[chunk, 2] = failures
