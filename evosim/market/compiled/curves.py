"""Demand and marginal cost, compiled. `formulas` has the same curves for whole arrays."""

import math

from evosim.jit import kernel, small
from evosim.jit.lanes import ZERO, Lanes, lanes, where
from evosim.market.compiled.powers import power
from evosim.market.compiled.workspace import BEND, PRICE, SLOPE, TOTAL
from evosim.market.model import Market
from evosim.vi.problem import Array


@small
def rising_cost(x: float, scale: float, elasticity: float) -> float:
    """c'(x) - b = (x/K)^(1/δ), for the cost in the paper's equation (25). It is odd in x."""
    if elasticity == 1 or x == 0 or scale == math.inf:
        return x / scale
    return math.copysign((abs(x) / scale) ** (1 / elasticity), x)


@small
def rising_costs(x: Lanes, scale: Lanes, elasticity: Lanes) -> Lanes:
    """The same in lanes."""
    ratio = x / scale
    size = power(abs(ratio), 1.0 / elasticity)
    return where((elasticity == 1.0) | (ratio == 0.0), ratio, where(x < 0.0, -size, size))


@small
def sum_firms(x: Array, total: Array) -> None:
    """t = Σᵢ xⁱ, from (n, m) to (m,)."""
    for j in lanes(total.size):
        running = ZERO
        for i in range(x.shape[0]):
            running = running + x[i][j]
        total[j] = running


@kernel
def evaluate_demand(market: Market, x: Array, demand: Array) -> bool:
    """Fill `demand` at the totals t of x; False if some price is undefined there.

    The curve is the paper's equation (26), through any point: π(t) = price·(t/quantity)^(-1/γ).
    x is (n, m), and `demand` is one demand buffer, (5, m).
    """
    sum_firms(x, demand[TOTAL])
    defined = True
    for j in range(x.shape[1]):
        total = demand[TOTAL, j]
        exponent = 1 / market.elasticity[j]
        demand[PRICE, j] = market.price[j] * (total / market.quantity[j]) ** -exponent
        demand[SLOPE, j] = demand[PRICE, j] * exponent / total
        demand[BEND, j] = demand[SLOPE, j] * (1 + exponent) / total
        defined = defined and total > 0 and 0 < demand[BEND, j] < math.inf
    return defined
