"""The paper's market (section 7) on whole arrays, for everything outside the compiled path.

x holds the outputs by firm and commodity, and t their totals by commodity. `Market` gives the other
symbols. An equilibrium solves 0 ∈ f(x) + ∂q(x), equation (1), where f is `marginal_loss`, and q is
`cost_of_change` within each firm's limits.
"""

import numpy as np

from evosim.market.model import Market
from evosim.vi.problem import Array


def inverse_demand(market: Market, total: Array) -> tuple[Array, Array, Array]:
    """Return π, σ = -π' and π'' at these totals; NaN where a total is not positive.

        π(t) = price · (t/quantity)^(-1/γ),   σ = π/(γt),   π'' = σ·(1 + 1/γ)/t

    Equation (26) is the case of price = 1 and quantity = 1000n.
    """
    total = np.where(total > 0, total, np.nan)
    price = market.price * (total / market.quantity) ** (-1 / market.elasticity)
    slope = price / (market.elasticity * total)
    return price, slope, slope * (1 + 1 / market.elasticity) / total


def rising_cost(x: Array, scale: Array, elasticity: Array) -> Array:
    """The part of marginal cost that rises: sign(x)·(|x|/K)^(1/δ)."""
    return np.copysign((np.abs(x) / scale) ** (1 / elasticity), x)


def production_cost(x: Array, per_unit: Array, scale: Array, elasticity: Array) -> Array:
    """Each output's term of equation (25): c(x) = b·x + δ/(δ + 1)·K^(-1/δ)·|x|^((δ + 1)/δ)."""
    return x * (per_unit + rising_cost(x, scale, elasticity) * elasticity / (1 + elasticity))


def marginal_cost(market: Market, x: Array) -> Array:
    """The derivative of equation (25): c'(x) = b + sign(x)·(|x|/K)^(1/δ)."""
    return market.per_unit + rising_cost(x, market.scale, market.cost_elasticity)


def cost_of_change(market: Market, x: Array) -> Array:
    """Each output's term of equation (27): β·|x - a|. Here β may differ above and below a."""
    change = x - market.previous
    return np.where(change > 0, market.per_increase, market.per_decrease) * np.abs(change)


def outlay(market: Market, x: Array) -> Array:
    """The cost of making each output, and of changing to it: c(x) + β·|x - a|."""
    making = production_cost(x, market.per_unit, market.scale, market.cost_elasticity)
    return making + cost_of_change(market, x)


def curvature(market: Market, x: Array, tiny: Array) -> Array:
    """c''(x) = (|x|/K)^(1/δ) / (δ·|x|). At 0 it is infinite if δ > 1, so `tiny` stands in."""
    size = np.where(x == 0, tiny, np.abs(x))
    return rising_cost(size, market.scale, market.cost_elasticity) / (market.cost_elasticity * size)


def marginal_loss(market: Market, x: Array) -> Array:
    """Marginal cost less marginal revenue: f(x) = c'(x) - π(t) - x·π'(t), as before (25)."""
    price, slope, _ = inverse_demand(market, x.sum(axis=0))
    return marginal_cost(market, x) - (price - slope * x)


def jacobian_parts(market: Market, x: Array) -> tuple[Array, Array]:
    """The two factors of ∇f·Δx = (c'' + σ)·Δx + (σ - x·π'')·Δt, each entry by entry."""
    total = x.sum(axis=0)
    _, slope, bend = inverse_demand(market, total)
    return curvature(market, x, 1e-12 * total) + slope, slope - x * bend


def starting_point(market: Market, near: Array, linear: np.ndarray | bool = False) -> Array:
    """`near`, within today's bounds; equal shares of any commodity that this leaves priceless."""
    start = np.minimum(np.maximum(near, market.floor), market.capacity)
    total = np.add.reduce(start)
    if min(total.tolist()) > 0:  # for a small market, NumPy's own `min` takes longer
        return start
    shares = np.clip(market.quantity / len(start), market.floor, market.capacity)
    bought = -np.minimum(shares, 0).sum(axis=0)  # by firms that must buy; the others make it up
    shares += np.minimum(market.capacity - shares, bought)
    return np.where((total > 0) | linear, start, shares)
