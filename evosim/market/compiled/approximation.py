"""The approximation step over a chunk of firms: f, the metric and the prox, in one pass."""

import math

from evosim.jit import kernel
from evosim.market.compiled.curves import evaluate_demand, rising_cost, sum_firms
from evosim.market.compiled.dense_algebra import add_multiple
from evosim.market.compiled.metric import own_slope
from evosim.market.compiled.prox import FAILED, Outputs, meet_constraints, respond
from evosim.market.compiled.workspace import PRICE, SLOPE, TOTAL, Workspace
from evosim.market.model import Market
from evosim.vi.problem import Array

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
        for j in range(commodities):
            # Measured from the target, so that a full step lands on a kink exactly.
            x[i, j] = target[i, j] + (1 - length) * (start[i, j] - target[i, j])
            x[i, j] = min(max(x[i, j], market.floor[i, j]), market.capacity[i, j])
    before, after = demand[PRICE], demand[TOTAL]  # both rows are rewritten below
    sum_firms(start, before)
    sum_firms(x, after)
    for j in range(commodities):
        if after[j] < KEPT_SHARE * before[j]:
            share = (1 - KEPT_SHARE) * before[j] / (before[j] - after[j])
            for i in range(firms):
                x[i, j] = start[i, j] + share * (x[i, j] - start[i, j])
    return evaluate_demand(market, x, demand)


@kernel
def approximate_firms(
    chunk: int,
    first: int,
    last: int,
    market: Market,
    work: Workspace,
    x: Array,
    f: Array,
    metric: Array,
    point: Array,
    mu: Array,
    given: bool,
) -> tuple[float, float, int]:
    """Fill `point` and improve `mu`; fill `f` and the diagonal `metric` too, unless `given`.

    Return Σ G·u², max |G·u|/π and the number of firms whose prox failed.
    """
    size = x.shape[1]
    scratch, price, sigma = work.scratch[chunk], work.demand[PRICE], work.demand[SLOPE]
    subgradient, push = scratch[0, :size], scratch[1, :size]
    energy, worst, failures = 0.0, 0.0, 0
    for i in range(first, last):
        use, limit, rows, counts = market.use[i], market.limit[i], work.rows[i], work.counts[i]
        known_feasible = work.resting[i] and not given
        for j in range(size):
            if not given:
                if x[i, j] != work.costed[i, j]:  # an output that stands still keeps its cost
                    known_feasible = False
                    work.costed[i, j] = x[i, j]
                    work.rising[i, j] = rising_cost(
                        x[i, j], market.scale[i, j], market.cost_elasticity[i, j]
                    )
                cost = market.per_unit[i, j] + work.rising[i, j]
                f[i, j] = cost - (price[j] - sigma[j] * x[i, j])
            push[j] = -f[i, j]

        counts[0] = 0
        for row in range(limit.size):
            if mu[i, row] > 0 and limit[row] < math.inf:
                rows[counts[0]] = row
                counts[0] += 1
                add_multiple(push, -mu[i, row], use[row])
            else:
                mu[i, row] = 0.0

        firm = Outputs(
            market.previous[i],
            market.per_increase[i],
            market.per_decrease[i],
            market.floor[i],
            market.capacity[i],
            metric[i],
            point[i],
            subgradient,
            work.mobility[i],
        )
        resting = counts[0] == 0
        for j in range(size):
            if not given:
                metric[i, j] = own_slope(
                    x[i, j],
                    work.rising[i, j],
                    push[j],
                    sigma[j],
                    price[j],
                    market.scale[i, j],
                    market.cost_elasticity[i, j],
                    firm.kink[j],
                    firm.up[j],
                    firm.down[j],
                    firm.floor[j],
                    firm.capacity[j],
                )
            point[i, j], subgradient[j] = x[i, j], 0.0
            respond(firm, j, push[j])
            resting &= point[i, j] == x[i, j]
        if resting and known_feasible:
            continue

        candidates = work.candidates[chunk]
        if not meet_constraints(
            firm, use, limit, mu[i], rows, counts, work.factor[i], scratch, candidates
        ):
            counts[0] = FAILED
            failures += 1
        work.resting[i] = resting and counts[0] == 0 and not given
        for j in range(size):
            work.resting[i] &= point[i, j] == x[i, j]
            force = metric[i, j] * (point[i, j] - x[i, j])
            energy += force * (point[i, j] - x[i, j])
            worst = max(worst, abs(force) / price[j])
    return energy, worst, failures
