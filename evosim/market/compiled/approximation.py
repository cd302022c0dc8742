"""The approximation step over a chunk of firms: f, the metric and the prox, in one pass.

This is step 3 of the paper's Algorithm 2, with a diagonal metric G in place of γ·I.
"""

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
from evosim.market.compiled.prox import meet_constraints
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    BINDING,
    DIRECTION,
    ENERGY,
    FAILED,
    FLAGGED,
    PRICE,
    SLOPE,
    SQUARES,
    START,
    SUBGRADIENT,
    TOTAL,
    WORST,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array

MOST_STEPS = 4  # of one firm, in one pass
KEPT_SHARE = 0.2  # of a commodity's total, in one step


@kernel
def place_trial(
    market: Market, start: Array, target: Array, length: float, x: Array, demand: Array
) -> bool:
    """Put x `length` of the way to `target`, within bounds, and evaluate demand there.

    A step that would take most of a commodity off the market is cut short for that commodity.
    Totals therefore stay positive, and demand needs no smoothing near 0.

    This is the damped step x + αΔx of section 6.1, with α = `length`. `start`, `target` and x are
    (n, m), and `demand` is one demand buffer. Returns False if some price is undefined at x.
    """
    firms, commodities = x.shape
    for i in range(firms):
        for j in lanes(commodities):
            # Measured from the target, so that a full step lands on a kink exactly.
            moved = target[i][j] + (1 - length) * (start[i][j] - target[i][j])
            x[i][j] = lesser(greater(moved, market.floor[i][j]), market.capacity[i][j])
    # Two rows of `demand` hold the totals for now. Both are rewritten below.
    before = demand[PRICE]
    after = demand[TOTAL]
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
    polish: bool,
    repeat_above: float,
) -> None:
    """Solve the paper's equation (28) for each firm i of the chunk, and put x + u in `point`:

        minimise ½u·Gu + fⁱ(x)·u + qⁱ(xⁱ + u),    so that    0 ∈ Gu + f(x) + ∂q(x + u)    (10)

    x, `f`, `metric` (the diagonal of G) and `point` are (n, m). `f` and `metric` are read if they
    are `given`, and otherwise filled in. `mu` is (n, p): a guess on entry, and on exit the prices
    of the rows. `polish` is for `meet_constraints`. Demand at x must be in the APPROXIMATED buffer.

    A firm whose costs bend so much along its move that it would be off by more than `repeat_above`
    of the price takes the step again from there. The tallies are of the first steps: ENERGY is
    Σ G·u², WORST the largest G·u/π and SQUARES the sum of their squares. FLAGGED counts the firms
    whose prox failed.
    """
    size = x.shape[1]
    scratch = work.scratch[chunk]
    demand = work.demand[APPROXIMATED]
    price = demand[PRICE]
    sigma = demand[SLOPE]
    start = scratch[START]
    row_prices = scratch[DIRECTION]  # which is spare until `meet_constraints`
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
            scratch[SUBGRADIENT],
            work.inverse_curvature[i],
        )
        for repeat in range(MOST_STEPS):
            # First the prox of each output on its own, at the guessed prices of the rows.
            count = _list_priced_rows(limit, mu[i], rows, row_prices)
            counts[BINDING] = count
            for j in lanes(size):
                own = firm.y[j] if repeat else x[i][j]
                start[j] = own
                curve = Curve(market.scale[i][j], market.cost_elasticity[i][j], sigma[j])
                rising = rising_costs(own, curve.scale, curve.elasticity)
                loss = market.per_unit[i][j] + rising - (price[j] - curve.sigma * own)
                loss = f[i][j] if given else loss
                f[i][j] = loss
                push = less_rows(-loss, j, use, rows, count, row_prices)
                if not given:
                    firm.metric[j] = own_slope(firm, j, curve, own, rising, push, price[j])
                moved = response(firm, j, own, ZERO, push)
                firm.y[j], firm.subgradient[j], firm.inverse_curvature[j] = moved

            # Then the prices at which the rows are met.
            factor = work.factor[i]
            candidates = work.candidates[chunk]
            if not meet_constraints(
                firm, use, limit, mu[i], rows, counts, factor, scratch, candidates, polish
            ):
                counts[BINDING] = FAILED
                failures += 1

            again = False
            for j in lanes(size):
                move = firm.y[j] - start[j]
                force = firm.metric[j] * move
                share = within(j, abs(force) / price[j])
                again |= anywhere(j, share * lesser(abs(move / start[j]), 1.0) > repeat_above)
                if repeat == 0:
                    energy = energy + force * move
                    worst = greater(worst, share)
                    squares = squares + share * share
            if failures or not again:
                break
    tallies = work.tallies[chunk]
    tallies[ENERGY] = summed(energy)
    tallies[WORST] = greatest(worst)
    tallies[FLAGGED] = failures
    tallies[SQUARES] = summed(squares)


@small
def _list_priced_rows(limit: Array, mu: Array, rows: NDArray, prices: Array) -> int:
    """List the rows that have a price, and those prices, and return their number. All are (p,)."""
    count = 0
    for row in range(limit.size):
        priced = (mu[row] > 0) & (limit[row] < math.inf)
        rows[count] = row
        price = mu[row] if priced else 0.0
        mu[row] = price
        prices[count] = price
        count += priced
    return count
