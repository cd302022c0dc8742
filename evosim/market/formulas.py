"""The model's formulas on whole arrays, for everything outside the compiled path."""

import numpy as np

from evosim.market.model import Market
from evosim.vi.problem import Array


def inverse_demand(market: Market, total: Array) -> tuple[Array, Array, Array]:
    """Return π, -π' and π'' at these totals; NaN where a total is not positive."""
    total = np.where(total > 0, total, np.nan)
    price = market.price * (total / market.quantity) ** (-1 / market.elasticity)
    slope = price / (market.elasticity * total)
    return price, slope, slope * (1 + 1 / market.elasticity) / total


def production_cost(x: Array, per_unit: Array, scale: Array, elasticity: Array) -> Array:
    rising = (np.abs(x) / scale) ** (1 / elasticity)
    return per_unit * x + np.abs(x) * rising * elasticity / (1 + elasticity)


def marginal_cost(market: Market, x: Array) -> Array:
    rising = (np.abs(x) / market.scale) ** (1 / market.cost_elasticity)
    return market.per_unit + np.copysign(rising, x)


def outlay(market: Market, x: Array) -> Array:
    """The cost of making each output, and of changing to it."""
    change = x - market.previous
    rate = np.where(change > 0, market.per_increase, -market.per_decrease)
    return production_cost(x, market.per_unit, market.scale, market.cost_elasticity) + rate * change


def curvature(market: Market, x: Array, tiny: Array) -> Array:
    """c'', taken at `tiny` for an output of 0: it is infinite there where δ > 1."""
    size = np.where(x == 0, tiny, np.abs(x))
    return (size / market.scale) ** (1 / market.cost_elasticity) / (market.cost_elasticity * size)


def marginal_loss(market: Market, x: Array) -> Array:
    """The paper's f: marginal cost less marginal revenue."""
    price, slope, _ = inverse_demand(market, x.sum(axis=0))
    return marginal_cost(market, x) - (price - slope * x)


def jacobian_parts(market: Market, x: Array) -> tuple[Array, Array]:
    """Return (d, c) with ∇f·Δx = d∘Δx + c∘Δt."""
    total = x.sum(axis=0)
    _, slope, bend = inverse_demand(market, total)
    return curvature(market, x, 1e-12 * total) + slope, slope - x * bend
