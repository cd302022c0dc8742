"""The costs under which a period's observed outputs are an equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from evosim.calibration.change import direction
from evosim.calibration.evidence import Observed
from evosim.market.diagnosis.long_moves import best_deviation
from evosim.vi.problem import Array


@dataclass(frozen=True)
class Costs:
    """`implied` is the marginal cost that each output calls for, which may be negative."""

    period: Observed
    implied: Array
    unexplained: np.ndarray


def explain(observed: Observed, previous: Array, fit_scale: bool) -> Costs:
    """Limits are taken to have no price, and an output at rest to sit in the middle of its band."""
    x, industry = observed.production, observed.industry(previous)
    market, way = industry.market, direction(x, previous)
    implied = industry.marginal_revenue(x, *industry.demand(x.sum(axis=0))[:2])
    implied -= industry.structure.tax_per_unit
    up, down = market.per_increase, market.per_decrease
    highest = implied - np.where(way > 0, up, -down)  # at rest, the cost of cutting holds it up
    implied = np.where(way == 0, highest - (up + down) / 2, highest)
    rounding = 1e-12 * market.price
    unexplained = (highest < -rounding) & (x > market.floor) & (x > 0)

    values = {key: array[0] for key, array in observed.values.items()}
    values |= _curve(values, x, np.maximum(implied, 0.0), fit_scale)
    values["capacity"] = np.where(x > 0, np.maximum(market.capacity, x), 0.0)
    while True:
        values["floor"] = np.where(unexplained | (x == 0), x, np.minimum(market.floor, x))
        period = replace(observed, values={key: array[None] for key, array in values.items()})
        industry = period.industry(previous)
        move = best_deviation(industry, np.array(x), np.zeros(x.shape))
        if move is None or unexplained[move.firms, move.commodity].all():
            return Costs(period, implied, unexplained & (x > 0))
        unexplained[move.firms, move.commodity] = True  # even at no cost, a deep cut would pay


def _curve(values: dict[str, Array], x: Array, cost: Array, fit_scale: bool) -> dict[str, Array]:
    """A curve through the marginal `cost` at x, flattened where it would start below 0."""
    scale, elasticity = values["cost.scale"], values["cost.elasticity"]
    assumed = (x / scale) ** (1 / elasticity)
    wanted = cost - values["cost.per_unit"] if fit_scale else assumed
    rising = np.clip(wanted, 0.0, cost) * (x > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where(rising == assumed, scale, x / rising**elasticity)
    return {"cost.per_unit": cost - rising, "cost.scale": scale}
