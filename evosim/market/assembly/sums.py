"""The variables and prices that follow from the rest: sums, and the slacks of limits."""

import numpy as np

from evosim.market.assembly.builder import Builder
from evosim.market.assembly.numbering import joined
from evosim.vi.problem import Array
from evosim.vi.sparse.problem import LOWER, Separable


class Sums:
    """Those of a finished `problem`. Its methods change z and the prices in place."""

    def __init__(self, builder: Builder, problem: Separable) -> None:
        self._definitions = builder.definitions
        self._slacks = joined(builder.slacks)
        self._problem = problem
        self.variables = joined([*self._definitions, self._slacks]).variables

    def add_up(self, z: Array, prices: Array, release: bool = False) -> None:
        """Make the sums and slacks follow. A sum at its bound stays, unless told to `release`."""
        rows = self._problem.rows
        lower = self._problem.term[LOWER]
        for own_rows, sums in reversed(self._definitions):
            is_free = release | (z[sums] > lower[sums])
            z[sums] = 0.0
            added = (rows.times(z) - rows.right)[own_rows]
            z[sums] = np.maximum(np.where(is_free, added, -np.inf), lower[sums])

        # A limit has either a slack or a price.
        limits, slacks = self._slacks
        if limits.size:
            prices[limits] = np.where(z[slacks] > 0, 0.0, np.maximum(prices[limits], 0.0))
            z[slacks] = 0.0
            room = np.maximum((rows.right - rows.times(z))[limits], 0.0)
            z[slacks] = np.where(prices[limits] > 0, 0.0, room)

    def set_prices(self, z: Array, prices: Array) -> Array:
        """Cancel the forces on each free sum by the price of its row. Return f + Aᵀλ."""
        rows = self._problem.rows
        f = self._problem.f(z)
        for own_rows, sums in self._definitions:
            is_free = z[sums] > self._problem.term[LOWER, sums]
            prices[own_rows[is_free]] = 0.0
            prices[own_rows[is_free]] = (f + rows.transposed_times(prices))[sums[is_free]]
        return f + rows.transposed_times(prices)
