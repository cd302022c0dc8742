"""A leader's marginal profit, from how its settled followers would answer a small move."""

import numpy as np
from numpy.typing import NDArray

from evosim.jit import kernel
from evosim.market.small import tables as at
from evosim.market.small.newton import Rank, find_slopes, solve_step
from evosim.market.small.tables import Tables
from evosim.vi.problem import Array


@kernel
def hold(t: Tables, firms: NDArray[np.intp], y: Array) -> None:
    """Fix the outputs of these s firms at y, which is (s, m)."""
    for s in range(firms.size):
        for j in range(y.shape[1]):
            v = firms[s] * y.shape[1] + j
            t.outputs[at.FLOOR, v] = y[s, j]
            t.outputs[at.CAPACITY, v] = y[s, j]


@kernel
def leaders_margins(t: Tables, firms: NDArray[np.intp], gradient: Array) -> tuple[bool, float]:
    """Fill the (s, m) `gradient` of these s firms' profit. Return if it exists, and that profit."""
    out = t.outputs
    labels = t.labels
    commodities = gradient.shape[1]
    profit = 0.0
    for k in range(t.limits.shape[1]):
        t.limits[at.GAP, k] = 0.0
    for v in range(out.shape[1]):
        out[at.PUSH, v] = 0.0
    find_slopes(t, 0.0)
    for j in range(commodities):
        # The followers' answer to one more unit of j, and what the leader loses as prices fall.
        for v in range(out.shape[1]):
            out[at.PUSH, v] = -out[at.BY_TOTAL, v] if labels[at.COMMODITY, v] == j else 0.0
        if solve_step(t, 1e-9, 0.0) == Rank.SINGULAR:
            return False, 0.0
        revenue_lost = 0.0
        for other in range(commodities):
            total_change = 1.0 if other == j else 0.0
            for v in range(other, out.shape[1], commodities):
                total_change += out[at.MOVE, v]
            for i in firms:
                v = i * commodities + other
                exposed = (1 - out[at.TAX_RATE, v]) * out[at.X, v]
                revenue_lost += total_change * exposed * t.markets[at.SLOPE, other]
        for s in range(firms.size):
            v = firms[s] * commodities + j
            kept = (1 - out[at.TAX_RATE, v]) * t.markets[at.PRICE, j]
            gradient[s, j] = kept - revenue_lost - (out[at.PER_UNIT, v] + out[at.RISING, v])
    for i in firms:
        profit += t.firms[at.PROFIT, i]
    return True, profit
