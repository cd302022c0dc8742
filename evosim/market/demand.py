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
    """Each is isoelastic, or `linear`: the tangent of that curve at its reference point."""

    market: Market
    linear: NDArray[np.bool_]

    @cached_property
    def any_curved(self) -> bool:
        return not self.linear.all()

    @cached_property
    def _line(self) -> tuple[Array, Array, Array] | None:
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
        straight = intercept - slope * total, slope, bend
        if not self.any_curved:
            return straight
        pairs = zip(straight, formulas.inverse_demand(self.market, total), strict=True)
        price, slope, bend = (np.where(self.linear, *pair) for pair in pairs)
        return price, slope, bend

    def size(self, total: Array) -> Array:
        """What each market's outputs are measured by. On a line, the total may be 0."""
        return np.abs(total) + 0.01 * self.linear * self.market.quantity

    def yardstick(self, price: Array) -> Array:
        """What errors in marginal profit are measured by. On a line, the price may be 0."""
        return price if self._line is None else np.where(self.linear, self._line[0], price)
