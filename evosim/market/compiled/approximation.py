"""The approximation step over a chunk of firms: f, the metric and the prox, in one pass."""

import math

from numpy.typing import NDArray

from evosim.jit import kernel, small
from evosim.jit.lanes import ZERO, anywhere, greater, greatest, lanes, lesser, summed, within
from evosim.market.compiled.chunks import over_chunks
from evosim.market.compiled.curves import evaluate_demand, rising_costs, sum_firms
from evosim.market.compiled.dense_algebra import less_rows
from evosim.market.compiled.metric import Curve, own_slope
from evosim.market.compiled.outputs import Outputs, response
from evosim.market.compiled.projection import look_ahead
from evosim.market.compiled.prox import FAILED, meet_constraints
from evosim.market.compiled.workspace import APPROXIMATED, PRICE, SLOPE, TOTAL, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

MOST_STEPS = 4  # of one firm
KEPT_SHARE = 0.2  # of a commodity's total, in one step


@kernel
def place_trial(
    market: Market, start: Array, target: Array, length: float, x: Array, demand: Array
) -> bool:
    """Put x `length` of the way to `target`, within bounds, and evaluate demand there.

    A step that would take most of a commodity off the market is cut short for that commodity.
    Totals therefore stay positive, and demand needs no smoothing near 0.
    """
    firms, commodities = x.shape
    for i in range(firms):
        for j in lanes(commodities):
            # Measured from the target, so that a full step lands on a kink exactly.
            moved = target[i][j] + (1 - length) * (start[i][j] - target[i][j])
            x[i][j] = lesser(greater(moved, market.floor[i][j]), market.capacity[i][j])
    before, after = demand[PRICE], demand[TOTAL]  # both rows are rewritten below
    sum_firms(start, before)
    sum_firms(x, after)
    for j in range(commodities):
        if after[j] < KEPT_SHARE * before[j]:
            share = (1 - KEPT_SHARE) * before[j] / (before[j] - after[j])
            for i in range(firms):
                x[i, j] = start[i, j] + share * (x[i, j] - start[i, j])
    return evaluate_demand(market, x, demand)


@over_chunks
def approximate_firms(
    chunk: int,
    market: Market,
    work: Workspace,
    x: Array,
    f: Array,
    metric: Array,
    point: Array,
    mu: Array,
    given: bool,
    wary: bool,
    enough: float,
) -> None:
    """Fill `point` and improve `mu`; fill `f` and the diagonal `metric` too, unless `given`.

    A firm whose costs bend so much along its move that it would be off by more than `enough` of
    the price takes the step again from there. The tallies are of the first steps: Σ G·u², the
    largest G·u/π, the number of firms whose prox failed, and the sum of squares of G·u/π.
    """
    size = x.shape[1]
    scratch = work.scratch[chunk]
    demand = work.demand[APPROXIMATED]
    price = demand[PRICE]
    sigma = demand[SLOPE]
    start = scratch[8]
    energy = ZERO
    worst = ZERO
    squares = ZERO
    failures = 0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, True)
        use = market.use[i]
        limit = market.limit[i]
        rows = work.rows[i]
        counts = work.counts[i]
        firm = Outputs(
            market.previous[i],
            market.per_increase[i],
            market.per_decrease[i],
            market.floor[i],
            market.capacity[i],
            metric[i],
            point[i],
            scratch[0],
            work.mobility[i],
        )
        for repeat in range(MOST_STEPS):
            counts[0] = count = _priced(limit, mu[i], rows, scratch[2])
            for j in lanes(size):
                start[j] = own = firm.y[j] if repeat else x[i][j]
                curve = Curve(market.scale[i][j], market.cost_elasticity[i][j], sigma[j])
                rising = rising_costs(own, curve.scale, curve.elasticity)
                loss = market.per_unit[i][j] + rising - (price[j] - curve.sigma * own)
                f[i][j] = loss = f[i][j] if given else loss
                push = less_rows(-loss, j, use, rows, count, scratch[2])
                if not given:
                    firm.metric[j] = own_slope(firm, j, curve, own, rising, push, price[j])
                moved = response(firm, j, own, ZERO, push)
                firm.y[j], firm.subgradient[j], firm.mobility[j] = moved

            factor = work.factor[i]
            listed = work.candidates[chunk]
            if not meet_constraints(
                firm, use, limit, mu[i], rows, counts, factor, scratch, listed, wary
            ):
                counts[0] = FAILED
                failures = failures + 1
            again = False
            for j in lanes(size):
                move = firm.y[j] - start[j]
                force = firm.metric[j] * move
                share = within(j, abs(force) / price[j])
                again |= anywhere(j, share * lesser(abs(move / start[j]), 1.0) > enough)
                if repeat == 0:
                    energy = energy + force * move
                    worst = greater(worst, share)
                    squares = squares + share * share
            if failures or not again:
                break
    tallies = work.tallies[chunk]
    tallies[0], tallies[1], tallies[2] = summed(energy), greatest(worst), failures
    tallies[3] = summed(squares)


@small
def _priced(limit: Array, mu: Array, rows: NDArray, prices: Array) -> int:
    """List the rows that have a price, and those prices."""
    count = 0
    for row in range(limit.size):
        priced = (mu[row] > 0) & (limit[row] < math.inf)
        rows[count] = row
        prices[count] = mu[row] = mu[row] if priced else 0.0
        count += priced
    return count
