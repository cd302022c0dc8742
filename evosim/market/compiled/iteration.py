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
from evosim.market.compiled.workspace import (
    APPROXIMATED,
    ITERATE,
    LOSS,
    METRIC,
    POINT,
    TARGET,
    Workspace,
)
from evosim.market.model import Market
from evosim.vi.newton import DECREASE
from evosim.vi.problem import Array

NEAR = 1e-2  # the residual from which kinks and rows are likely to hold, so that corrections pay
EASING = 24.0  # the share by which a slack row's price is guessed lower, over its relative slack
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
    most_steps: int,
) -> tuple[int, float, int]:
    """The paper's Algorithm 2: an approximation step (10) and a full Newton step (19), in turn.

    A step is kept only if it passes the test in step 3 of Algorithm 3 at length 1, with the merit
    √(u·Gu) for the residual (20). x, which is (n, m), and `mu`, (n, p), move on in place. `buffers`
    is (STEP_ARRAYS, n, m), and `expected` is room like `mu`.

    Returns the number of Newton steps kept, and then what `check` says of their end. The residual
    is infinite if that was not checked.
    """
    trial = buffers[ITERATE]
    metric = buffers[METRIC]
    point = buffers[POINT]
    f = buffers[LOSS]
    target = buffers[TARGET]
    demand = work.demand[APPROXIMATED]
    record = math.inf  # the paper's r_N, squared
    repeat_above = math.inf
    _copy(EVERY, market, work, x, trial)
    _ease_prices(EVERY, market, work, x, mu, expected)
    defined = evaluate_demand(market, x, demand)
    for steps in range(most_steps + 1):
        steps_without_trial = max(steps - 1, 0)
        if not defined:
            return steps_without_trial, math.inf, 0
        approximate_firms(
            EVERY, market, work, trial, f, metric, point, expected, False, False, repeat_above
        )
        energy, residual, failures, squares = tally(work)
        if failures or not energy < (1 - DECREASE) ** 2 * record:
            return steps_without_trial, math.inf, 0

        # The trial is the new iterate.
        record = energy
        # After the Newton step prices are off by about the mean square, and no firm need do better.
        repeat_above = max(squares / x.size, tolerance)
        _copy(EVERY, market, work, trial, x)
        _copy(EVERY, market, work, expected, mu)
        if residual <= tolerance:  # x itself is checked, so that a market at rest stays put
            residual, nonconcave = check(market, work, x, mu, accounts)
            return steps, residual, nonconcave

        _copy(EVERY, market, work, point, target)
        if steps == most_steps or not newton_step(market, work, x, target, expected, ACCURACY):
            return steps, math.inf, 0
        if residual < NEAR and correct(market, work, buffers, target, expected, 0.2 * tolerance):
            residual, nonconcave = check(market, work, target, expected, accounts)
            if residual <= tolerance:
                _copy(EVERY, market, work, target, x)
                _copy(EVERY, market, work, expected, mu)
                return steps + 1, residual, nonconcave
        defined = place_trial(market, x, target, 1.0, trial, demand)
    return most_steps, math.inf, 0


@over_chunks
def _ease_prices(
    chunk: int, market: Market, work: Workspace, x: Array, mu: Array, eased: Array
) -> None:
    """Copy `mu` to `eased`, with a lower guess for each row that has come slack.

    At its old price no output is free to fill it, and the prox would have to free them one by one.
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
