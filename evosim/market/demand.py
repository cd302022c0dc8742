"""Demand curves, for markets in an array of any shape that ends with the commodities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evosim.market import formulas
from evosim.market.model import Market
from evosim.vi.problem import Array


@dataclass(frozen=True)
class Demand:
    """Each is isoelastic, or `linear`: the tangent of that curve at its reference point (Q, P).

    isoelastic   π(t) = P·(t/Q)^(-1/γ)          the paper's equation (26)
    linear       π(t) = P + P/γ - t·P/(γQ)
    """

    market: Market
    linear: NDArray[np.bool_]

    @cached_property
    def any_curved(self) -> bool:
        return not self.linear.all()

    @cached_property
    def _line(self) -> tuple[Array, Array, Array] | None:
        """π(0), -π' and π'' on the tangents; None if no demand is linear."""
        if not self.linear.any():
            return None
        drop = self.market.price / self.market.elasticity
        slope = drop / self.market.quantity
        return self.market.price + drop, slope, 0 * slope

    def __call__(self, total: Array) -> tuple[Array, Array, Array]:
        """Return π, -π' and π'' at these totals."""
        if self._line is None:
            return formulas.inverse_demand(self.market, total)
        intercept, slope, bend = self._line
        price = intercept - slope * total
        if not self.any_curved:
            return price, slope, bend
        curved_price, curved_slope, curved_bend = formulas.inverse_demand(self.market, total)
        return (
            np.where(self.linear, price, curved_price),
            np.where(self.linear, slope, curved_slope),
            np.where(self.linear, bend, curved_bend),
        )

    def size(self, total: Array) -> Array:
        """The scale of each market's outputs: |t|, plus Q/100 on a line, where t may be 0."""
        return np.abs(total) + 0.01 * self.linear * self.market.quantity

    def yardstick(self, price: Array) -> Array:
        """The scale of errors in marginal profit: π, or π(0) on a line, where π may be 0."""
        return price if self._line is None else np.where(self.linear, self._line[0], price)
