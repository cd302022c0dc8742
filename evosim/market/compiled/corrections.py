"""Chord steps, which take out what the curvature of f leaves after a Newton step.

They keep the step's pinned outputs, binding rows and factors, so each costs a fraction of a new
iteration. An output's *drift* is the share by which it has moved since those factors were made. A
chord step leaves about that share of its error. The paper has no such steps.
"""

import math

from evosim.jit import kernel
from evosim.jit.lanes import ZERO, anywhere, greater, greatest, lanes, lesser, where
from evosim.market.compiled.chunks import EVERY, conducting, over_chunks, tally
from evosim.market.compiled.curves import evaluate_demand, rising_costs
from evosim.market.compiled.dense_algebra import add_multiple, less_rows
from evosim.market.compiled.newton import solve_and_expand
from evosim.market.compiled.projection import look_ahead, project
from evosim.market.compiled.workspace import (
    BINDING,
    DRIFT,
    FACTORED,
    FLAGGED,
    ITERATE,
    METRIC,
    POINT,
    PRICE,
    SLOPE,
    SUMS,
    TRIED,
    WORST,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.problem import Array

MOST_CORRECTIONS = 4  # of the market, and of a firm within each
RATE = 0.1  # at which the error must fall; new factors do better than anything slower
ACCURACY = 1e-4  # of an iterative solve; the next step makes up for it
_FORCE, _BEFORE, _ROW_PRICES = range(3)  # rows of `scratch`


@conducting
def correct(
    market: Market, work: Workspace, step: Array, target: Array, mu: Array, goal: float
) -> bool:
    """Improve `target` and `mu`, while that gains. True if their error should be below `goal`.

    `step` is (STEP_ARRAYS, n, m), `target` is (n, m) and `mu` is (n, p).
    """
    last_error = math.inf
    for _ in range(MOST_CORRECTIONS):
        if not evaluate_demand(market, target, work.demand[TRIED]):
            return False
        _correct_firms(EVERY, market, work, step, target, mu, goal)
        _, error, unfinished, _ = tally(work)
        if not error < RATE * last_error:
            return error <= goal
        drift = _gather(work)
        if not solve_and_expand(market, work, step[ITERATE], target, mu, ACCURACY):
            return False
        if not unfinished and _price_change(work) * drift <= goal:
            return True
        last_error = error
    return False


@over_chunks
def _correct_firms(
    chunk: int, market: Market, work: Workspace, step: Array, target: Array, mu: Array, goal: float
) -> None:
    """Answer the force left on each free output at today's prices, and sum the moves.

    WORST is the largest force, over the price. FLAGGED counts the firms still short of the `goal`,
    and DRIFT is the largest drift.
    """
    x = step[ITERATE]
    metric = step[METRIC]
    point = step[POINT]
    size = step.shape[2]
    demand = work.demand[TRIED]
    tallies = work.tallies[chunk]
    scratch = work.scratch[chunk]
    force = scratch[_FORCE]
    before = scratch[_BEFORE]
    row_prices = scratch[_ROW_PRICES]
    price_changes = row_prices  # once those have been read
    sums = tallies[SUMS:]
    for j in lanes(size):
        sums[j] = 0.0
    worst = ZERO
    farthest = ZERO
    unfinished = 0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        rows = work.rows[i]
        count = work.counts[i, BINDING]
        again = False
        for j in lanes(size):
            before[j] = target[i][j]
        for _ in range(MOST_CORRECTIONS):
            for k in range(count):
                row_prices[k] = mu[i, rows[k]]
            again = False
            for j in lanes(size):
                y = target[i][j]
                price = demand[PRICE][j]
                free = work.inverse_curvature[i][j] > 0.0
                above = point[i][j] > market.previous[i][j]
                cost = where(above, market.per_increase[i][j], -market.per_decrease[i][j])
                cost = cost + rising_costs(y, market.scale[i][j], market.cost_elasticity[i][j])
                left = price - demand[SLOPE][j] * y - market.per_unit[i][j] - cost
                left = less_rows(left, j, market.use[i], rows, count, row_prices)
                left = where(free, left, 0.0)
                share = abs(left) / price
                moved = abs(y - x[i][j])
                drift = where(free, lesser(1.0, moved / abs(y)), 0.0)
                worst = greater(worst, share)
                farthest = greater(farthest, drift)
                again |= anywhere(j, share * drift > goal)
                # Where the curve bends too much for its slope to hold, the next prox does better.
                most = 0.5 * metric[i][j] * moved + 1e-3 * price
                force[j] = lesser(greater(left, -most), most)
            project(market.use, work, i, force, target[i], price_changes)
            for k in range(work.counts[i, FACTORED]):
                mu[i, rows[k]] += price_changes[k]
            if not again:
                break
        unfinished += again
        for j in lanes(size):
            sums[j] = sums[j] + (target[i][j] - before[j])
    tallies[WORST] = greatest(worst)
    tallies[FLAGGED] = unfinished
    tallies[DRIFT] = greatest(farthest)


@kernel
def _gather(work: Workspace) -> float:
    """Add the chunks' sums to the first's, and return the share of an error that a step leaves."""
    drift = max(work.tallies[0, DRIFT], ACCURACY)
    for chunk in range(1, work.tallies.shape[0]):
        add_multiple(work.tallies[0, SUMS:], 1.0, work.tallies[chunk, SUMS:])
        drift = max(drift, work.tallies[chunk, DRIFT])
    return drift


@kernel
def _price_change(work: Workspace) -> float:
    """The largest relative change in a price that the Δt just solved for brings about."""
    demand = work.demand[TRIED]
    largest = 0.0
    for j in range(demand.shape[1]):
        largest = max(largest, abs(work.tallies[0, SUMS + j]) * demand[SLOPE, j] / demand[PRICE, j])
    return largest
