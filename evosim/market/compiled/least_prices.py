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
from evosim.market.compiled.workspace import (
    BINDING,
    CHECKED,
    FACTORED,
    FLAGGED,
    PRICE,
    SLOPE,
    TOTAL,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.kinks import kink_tolerance
from evosim.vi.problem import Array

NEAR = 1e-12  # a limit this close, in relative terms, counts as reached
_TOLERANCE, _VALUE, _LOW, _HIGH, _INVERSE_SIZES = range(5)  # rows of `scratch`
_TOUCHED, _DEPENDENT, _INDEPENDENT = range(3)  # rows of `labels`


@small
def _list_touched_rows(
    use: Array, limit: Array, x: Array, mu: Array, rows: NDArray, inverse_sizes: Array
) -> tuple[int, float]:
    """List the rows that x touches, those with a price first, and 1 over the size of their terms.

    Returns their number, and the share of that size to which rows are met.
    """
    count = 0
    accuracy = NEAR
    for priced in range(1, -1, -1):
        for row in range(limit.size):
            if (mu[row] > 0) != priced or limit[row] == math.inf:
                continue
            gap, size = row_gap(use[row], x, limit[row])
            if priced:  # a repeat of this row is met no more closely than it is
                accuracy = max(accuracy, 2 * abs(gap) / (size + 1e-300))
            elif gap < -accuracy * size:
                continue
            rows[count] = row
            inverse_sizes[count] = 1 / (size + 1e-300)
            count += 1
    return count, accuracy


@small
def _find_tolerances(
    use: Array, x: Array, total: Array, rows: NDArray, accuracy: float, scratch: Array
) -> None:
    """Put in scratch[_TOLERANCE] each output's `kink_tolerance`, given the `rows` touched."""
    tolerance = scratch[_TOLERANCE]
    inverse_sizes = scratch[_INVERSE_SIZES]
    row_scale = tolerance  # until it is replaced
    for j in lanes(x.size):
        heaviest = ZERO
        for k in range(rows.size):
            heaviest = greater(heaviest, abs(use[rows[k]][j]) * inverse_sizes[k])
        # A row that barely uses an output would overlook a real move, hence the market's total.
        row_scale[j] = where(heaviest > 0.0, lesser(1.0 / heaviest, 1e3 * total[j]), abs(x[j]))
    for output in range(x.size):
        tolerance[output] = kink_tolerance(x[output], row_scale[output], accuracy)


@small
def _prices_are_unique(
    market: Market, work: Workspace, i: int, x: Array, rows: NDArray, tolerance: Array
) -> bool:
    """Whether the last prox factored all these rows, on outputs that are clearly free."""
    count = rows.size
    if not work.counts[i, BINDING] == work.counts[i, FACTORED] == count:
        return False
    unique = True
    for k in range(count):
        factored = False
        for other in range(count):
            factored |= work.rows[i, other] == rows[k]
        unique &= factored
    for j in lanes(x.size):
        free = work.inverse_curvature[i][j] > 0.0
        to_bound = lesser(x[j] - market.floor[i][j], market.capacity[i][j] - x[j])
        on_bound = ~(to_bound > tolerance[j])
        to_kink = abs(x[j] - market.previous[i][j])
        has_kink = market.per_increase[i][j] + market.per_decrease[i][j] > 0.0
        on_kink = has_kink & (to_kink <= tolerance[j])
        unique &= not anywhere(j, (free & on_bound) | (on_kink & (free | (to_kink != 0.0))))
    return unique


@small
def _enter_multipliers(
    program: Program, use: Array, price: Array, mu: Array, rows: NDArray
) -> None:
    """Make the rows' multipliers the program's independent variables, numbered from m on.

    The pulls, numbered from 0, depend on them. All are shares of prices, and the tableau's last
    column keeps the factor from a multiplier to its variable.
    """
    tableau, _, independent, value, low, high = program
    size = price.size
    for j in range(size):
        value[j] = 0.0
    for k in range(independent.size):
        largest = 1e-300
        for j in range(size):
            tableau[k, j] = use[rows[k], j] / price[j]
            largest = max(largest, abs(tableau[k, j]))
        for j in range(size):
            tableau[k, j] /= largest
        tableau[k, size] = largest
        v = size + k
        independent[k] = v
        value[v] = mu[rows[k]] * largest
        low[v] = 0.0
        high[v] = math.inf
        add_multiple(value[:size], value[v], tableau[k])


@small
def _bound_pulls(
    program: Program, market: Market, demand: Array, i: int, x: Array, tolerances: Array
) -> None:
    """Keep each pull between what raising its output would earn and what cutting it would lose.

    The first of those then replaces the output's tolerance: it is the pull that leaves no rent.
    """
    for j in range(x.size):
        y = x[j]
        tolerance = tolerances[j]
        kink = market.previous[i, j]
        price = demand[PRICE, j]
        up = market.per_increase[i, j]
        down = market.per_decrease[i, j]
        margin = price - demand[SLOPE, j] * y - market.per_unit[i, j]
        margin -= rising_cost(y, market.scale[i, j], market.cost_elasticity[i, j])
        earned = (margin - (up if y >= kink - tolerance else -down)) / price
        lost = (margin + (down if y <= kink + tolerance else -up)) / price
        pull = program.value[j]
        full = y >= market.capacity[i, j] - tolerance
        idle = y <= market.floor[i, j] + tolerance
        # The solver's own error moves both ends, so that a free output's pull stays fixed.
        error = min(0.0 if full else pull - earned, 0.0) + max(0.0 if idle else pull - lost, 0.0)
        program.dependent[j] = j
        program.low[j] = -math.inf if full else min(earned + error, pull)
        program.high[j] = math.inf if idle else max(lost + error, pull)
        tolerances[j] = earned + error


@helper
def _minimise_each(
    program: Program,
    price: Array,
    pull_without_rent: Array,
    mu: Array,
    capacity_price: Array,
    rows: NDArray,
) -> bool:
    """Lower each capacity's price and then each row's, one program each; False if one fails."""
    size = price.size
    sound = True
    for v in range(program.value.size):
        is_capacity = v < size
        prices = capacity_price if is_capacity else mu
        k = v if is_capacity else rows[v - size]
        if not prices[k] > 0:
            continue
        if is_capacity:
            sense = 1.0
            goal = pull_without_rent[v]
            unit = price[v]
        else:
            sense = -1.0
            goal = 0.0
            unit = 1 / program.tableau[v - size, size]
        least = distance_left(program, v, sense, goal) * unit
        sound &= least >= 0
        for other in range(rows.size):  # any that reached 0 on the way are settled
            if program.value[size + other] == 0:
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
    """Replace supporting prices by least ones. FLAGGED counts the firms for which that failed.

    x and `capacity_price` are (n, m), and `mu` is (n, p). `work` is as the solve of this market
    left it. `tableaus` is (chunks, p, m + 1), and `labels` is (chunks, 3, max(m, p)).
    """
    size = x.shape[1]
    scratch = work.scratch[chunk]
    touched = labels[chunk, _TOUCHED]
    tolerance = scratch[_TOLERANCE]
    inverse_sizes = scratch[_INVERSE_SIZES]
    demand = work.demand[CHECKED]
    failures = 0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, True)
        priced = False
        for row in range(mu.shape[1]):
            priced |= mu[i, row] > 0
        for j in range(size):
            priced |= capacity_price[i, j] > 0
        if not priced:
            continue

        use = market.use[i]
        limit = market.limit[i]
        count, accuracy = _list_touched_rows(use, limit, x[i], mu[i], touched, inverse_sizes)
        rows = touched[:count]
        _find_tolerances(use, x[i], demand[TOTAL], rows, accuracy, scratch)
        if _prices_are_unique(market, work, i, x[i], rows, tolerance):
            continue

        program = Program(
            tableaus[chunk],
            labels[chunk, _DEPENDENT, :size],
            labels[chunk, _INDEPENDENT, :count],
            scratch[_VALUE, : size + count],
            scratch[_LOW],
            scratch[_HIGH],
        )
        _enter_multipliers(program, use, demand[PRICE], mu[i], rows)
        _bound_pulls(program, market, demand, i, x[i], tolerance)
        pull_without_rent = tolerance
        if not _minimise_each(
            program, demand[PRICE], pull_without_rent, mu[i], capacity_price[i], rows
        ):
            failures += 1
    work.tallies[chunk, FLAGGED] = failures
