"""The default method for as long as full Newton steps gain, which is nearly always to the end.

It is one compiled call, since a small market's step is quicker than a call from Python. At the
first sign of trouble it stops, and the `vi` driver goes on from there with all its safeguards.
"""

import math

from evosim.jit.lanes import lanes
from evosim.market.compiled.approximation import approximate_firms, place_trial
from evosim.market.compiled.check import Accounts, check
from evosim.market.compiled.chunks import EVERY, conducting, over_chunks, tally
from evosim.market.compiled.corrections import ACCURACY, correct
from evosim.market.compiled.curves import evaluate_demand
from evosim.market.compiled.dense_algebra import row_gap
from evosim.market.compiled.newton import newton_step
from evosim.market.compiled.projection import look_ahead
from evosim.market.compiled.workspace import APPROXIMATED, Workspace
from evosim.market.model import Market
from evosim.vi.newton import DECREASE
from evosim.vi.problem import Array

NEAR = 1e-2  # the residual from which the face is likely to hold, so that corrections pay
BUFFERS = 5
EASING = 24.0
MOST_EASING = 0.12


@conducting
def full_steps(
    market: Market,
    work: Workspace,
    x: Array,
    mu: Array,
    accounts: Accounts,
    buffers: Array,
    expected: Array,
    tolerance: float,
    most: int,
) -> tuple[int, float, int]:
    """Move x and `mu` on. Return the steps taken, and then what `check` says of them, or ∞.

    `buffers` is BUFFERS arrays like x, and `expected` is one like `mu`.
    """
    trial = buffers[0]
    metric = buffers[1]
    point = buffers[2]
    f = buffers[3]
    target = buffers[4]
    demand = work.demand[APPROXIMATED]
    record = math.inf
    enough = math.inf
    _copy(EVERY, market, work, x, trial)
    _ease_prices(EVERY, market, work, x, mu, expected)
    defined = evaluate_demand(market, x, demand)
    for steps in range(most + 1):
        if not defined:
            return max(steps - 1, 0), math.inf, 0
        approximate_firms(
            EVERY, market, work, trial, f, metric, point, expected, False, False, enough
        )
        energy, residual, failures, squares = tally(work)
        if failures or not energy < (1 - DECREASE) ** 2 * record:
            return max(steps - 1, 0), math.inf, 0
        # After the Newton step prices are off by about the mean square, and no firm need do better.
        record = energy
        enough = max(squares / x.size, tolerance)
        _copy(EVERY, market, work, trial, x)
        _copy(EVERY, market, work, expected, mu)
        if residual <= tolerance:  # x itself is checked, so that a market at rest stays put
            residual, doubtful = check(market, work, x, mu, accounts)
            return steps, residual, doubtful
        _copy(EVERY, market, work, point, target)
        if steps == most or not newton_step(market, work, x, target, expected, ACCURACY):
            return steps, math.inf, 0
        if residual < NEAR and correct(market, work, buffers, target, expected, 0.2 * tolerance):
            residual, doubtful = check(market, work, target, expected, accounts)
            if residual <= tolerance:
                _copy(EVERY, market, work, target, x)
                _copy(EVERY, market, work, expected, mu)
                return steps + 1, residual, doubtful
        defined = place_trial(market, x, target, 1.0, trial, demand)
    return most, math.inf, 0


@over_chunks
def _ease_prices(
    chunk: int, market: Market, work: Workspace, x: Array, mu: Array, eased: Array
) -> None:
    """Guess lower for a row that has come slack. At its old price no output is free to fill it,
    and the prox would have to loosen them one at a time.
    """
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        look_ahead(market, work, i, False)
        for row in range(mu.shape[1]):
            eased[i, row] = mu[i, row]
            if mu[i, row] > 0:
                gap, size = row_gap(market.use[i, row], x[i], market.limit[i, row])
                if gap < -1e-9 * size:
                    eased[i, row] *= 1 - min(-EASING * gap / size, MOST_EASING)


@over_chunks
def _copy(chunk: int, market: Market, work: Workspace, source: Array, target: Array) -> None:
    for i in range(work.edges[chunk], work.edges[chunk + 1]):
        for j in lanes(source.shape[1]):
            target[i][j] = source[i][j]
