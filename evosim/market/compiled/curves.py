"""Demand and marginal cost, compiled. `formulas` has the same curves for whole arrays."""

import math

from evosim.jit import helper, kernel, small
from evosim.market.compiled.dense_algebra import add_multiple
from evosim.market.compiled.workspace import BEND, PRICE, SLOPE, TOTAL
from evosim.market.model import Market
from evosim.vi.problem import Array


@small
def rising_cost(x: float, scale: float, elasticity: float) -> float:
    """(x/K)^(1/δ), continued as an odd function."""
    if elasticity == 1 or x == 0 or scale == math.inf:
        return x / scale
    return math.copysign((abs(x) / scale) ** (1 / elasticity), x)


@helper
def sum_firms(x: Array, total: Array) -> None:
    for j in range(total.size):
        total[j] = 0.0
    for i in range(x.shape[0]):
        add_multiple(total, 1.0, x[i])


@kernel
def evaluate_demand(market: Market, x: Array, demand: Array) -> bool:
    """Fill `demand` at the totals of x; False if some price is undefined there."""
    sum_firms(x, demand[TOTAL])
    defined = True
    for j in range(x.shape[1]):
        total, exponent = demand[TOTAL, j], 1 / market.elasticity[j]
        demand[PRICE, j] = market.price[j] * (total / market.quantity[j]) ** -exponent
        demand[SLOPE, j] = demand[PRICE, j] * exponent / total
        demand[BEND, j] = demand[SLOPE, j] * (1 + exponent) / total
        defined = defined and total > 0 and 0 < demand[BEND, j] < math.inf
    return defined
