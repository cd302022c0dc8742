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


def marginal_loss(market: Market, x: Array) -> Array:
    """The paper's f: marginal cost less marginal revenue."""
    price, slope, _ = inverse_demand(market, x.sum(axis=0))
    rising = np.copysign((np.abs(x) / market.scale) ** (1 / market.cost_elasticity), x)
    return market.per_unit + rising - (price - slope * x)


def jacobian_parts(market: Market, x: Array) -> tuple[Array, Array]:
    """Return (d, c) with ∇f·Δx = d∘Δx + c∘Δt."""
    total = x.sum(axis=0)
    _, slope, bend = inverse_demand(market, total)
    size = np.where(x == 0, 1e-12 * total, np.abs(x))  # c'' is infinite at 0 where δ > 1
    rising = (size / market.scale) ** (1 / market.cost_elasticity)
    return rising / (market.cost_elasticity * size) + slope, slope - x * bend
