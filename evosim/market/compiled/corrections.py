"""Chord steps, which take out what the curvature of f leaves after a Newton step.

They keep the step's face and its factors, so each costs a fraction of a new iteration. One leaves
about the share of an error by which the output has moved since those factors were made.
"""

import math

from evosim.jit import kernel
from evosim.jit.lanes import ZERO, anywhere, greater, greatest, lanes, lesser, where
from evosim.market.compiled.chunks import EVERY, SUMS, conducting, over_chunks, tally
from evosim.market.compiled.curves import evaluate_demand, rising_costs
from evosim.market.compiled.dense_algebra import add_multiple, less_rows
from evosim.market.compiled.newton import spread
from evosim.market.compiled.projection import look_ahead, project
from evosim.market.compiled.workspace import PRICE, SLOPE, TRIED, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

MOST_CORRECTIONS = 4  # of the market, and of a firm within each
RATE = 0.1  # at which the error must fall; new factors do better than anything slower
ACCURACY = 1e-4  # of an iterative solve; the next step makes up for it


@conducting
def correct(
    market: Market, work: Workspace, step: Array, target: Array, mu: Array, goal: float
) -> bool:
    """Improve `target` and `mu`, while that gains. True if their error should be below `goal`.

    `step` holds x, its metric and its prox.
    """
    last = math.inf
    for _ in range(MOST_CORRECTIONS):
        if not evaluate_demand(market, target, work.demand[TRIED]):
            return False
        _correct_firms(EVERY, market, work, step, target, mu, goal)
        _, error, stragglers, _ = tally(work)
        if not error < RATE * last:
            return error <= goal
        drift = _gather(work)
        if not spread(market, work, step[0], target, mu, ACCURACY):
            return False
        if not stragglers and _price_change(work) * drift <= goal:
            return True
        last = error
    return False


@over_chunks
def _correct_firms(
    chunk: int, market: Market, work: Workspace, step: Array, target: Array, mu: Array, goal: float
) -> None:
    """Answer the force left on each free output at today's prices, and sum the moves.

    The second tally is the largest force, the third counts firms still short of the `goal`, and
    the fifth is the most that any output has drifted.
    """
    x = step[0]
    metric = step[1]
    point = step[2]
    size = step.shape[2]
    demand = work.demand[TRIED]
    tallies = work.tallies[chunk]
    scratch = work.scratch[chunk]
    force = scratch[0]
    before = scratch[1]
    weights = scratch[2]
    sums = tallies[SUMS:]
    for j in lanes(size):
        sums[j] = 0.0
    worst = ZERO
    farthest = ZERO
    stragglers = 0
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        rows = work.rows[i]
        count = work.counts[i, 0]
        again = False
        for j in lanes(size):
            before[j] = target[i][j]
        for _ in range(MOST_CORRECTIONS):
            for k in range(count):
                weights[k] = mu[i, rows[k]]
            again = False
            for j in lanes(size):
                y = target[i][j]
                price = demand[PRICE][j]
                free = work.mobility[i][j] > 0.0
                above = point[i][j] > market.previous[i][j]
                cost = where(above, market.per_increase[i][j], -market.per_decrease[i][j])
                cost = cost + rising_costs(y, market.scale[i][j], market.cost_elasticity[i][j])
                left = price - demand[SLOPE][j] * y - market.per_unit[i][j] - cost
                left = where(free, less_rows(left, j, market.use[i], rows, count, weights), 0.0)
                share = abs(left) / price
                moved = abs(y - x[i][j])
                drift = where(free, lesser(1.0, moved / abs(y)), 0.0)
                worst = greater(worst, share)
                farthest = greater(farthest, drift)
                again |= anywhere(j, share * drift > goal)
                # Where the curve bends too much for its slope to hold, the next prox does better.
                most = 0.5 * metric[i][j] * moved + 1e-3 * price
                force[j] = lesser(greater(left, -most), most)
            project(market.use, work, i, force, target[i], weights)
            for k in range(work.counts[i, 1]):
                mu[i, rows[k]] += weights[k]
            if not again:
                break
        stragglers += again
        for j in lanes(size):
            sums[j] = sums[j] + (target[i][j] - before[j])
    tallies[1], tallies[2], tallies[4] = greatest(worst), stragglers, greatest(farthest)


@kernel
def _gather(work: Workspace) -> float:
    """Add the chunks' sums to the first's, and return the share of an error that a step leaves."""
    drift = max(work.tallies[0, 4], ACCURACY)
    for chunk in range(1, work.tallies.shape[0]):
        add_multiple(work.tallies[0, SUMS:], 1.0, work.tallies[chunk, SUMS:])
        drift = max(drift, work.tallies[chunk, 4])
    return drift


@kernel
def _price_change(work: Workspace) -> float:
    """The largest, relatively, from the Δt just solved for."""
    demand = work.demand[TRIED]
    largest = 0.0
    for j in range(demand.shape[1]):
        largest = max(largest, abs(work.tallies[0, SUMS + j]) * demand[SLOPE, j] / demand[PRICE, j])
    return largest
