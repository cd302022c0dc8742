"""The assembled problem's f: each variable's marginal loss, and its usual size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evosim.market.assembly.numbering import SHORT_MOVE, Entries, Numbers, Paired
from evosim.market.formulas import production_cost, rising_cost
from evosim.vi.problem import Array
from evosim.vi.sparse.normal_equations import Coupling
from evosim.vi.sparse.rows import Rows


class Curve(Protocol):
    """A term of f that is not a constant and a slope of the variable's own."""

    def add_force(self, z: Array, f: Array) -> None: ...

    def add_slope(self, z: Array, imbalance: Array, diagonal: Array) -> Sequence[Entries]:
        """Add the diagonal of the term's Jacobian, and return its coupling. See `Field.slopes`."""


@dataclass
class Forces:
    """The `Field` cost + slope·z + the curves. Its arrays have an entry for each variable.

    A variable is `scaled_by` one of the `market_scales`, each of which is a size and a price. It
    is usually a `share` of that size, and the forces on it are `weight` times that price. Those
    that are `scaled_by_rows` take both from the other terms of their rows instead.
    """

    cost: Array
    slope: Array
    curves: Sequence[Curve]
    market_scales: Callable[[Array], tuple[Array, Array]]
    scaled_by: Numbers
    share: Array
    weight: Array
    rows: Rows
    scaled_by_rows: Paired
    _pattern: tuple[Numbers, Numbers, Numbers] | None = None  # of the coupling, which stays

    def __call__(self, z: Array) -> Array:
        f = self.cost + self.slope * z
        for curve in self.curves:
            curve.add_force(z, f)
        return f

    def outlay(self, z: Array) -> float:
        """What z costs, apart from its kinks."""
        rising = (curve.outlay(z) for curve in self.curves if isinstance(curve, RisingCost))
        return float(z @ (self.cost + self.slope * z / 2) + sum(rising))

    def slopes(self, z: Array, imbalance: Array) -> tuple[Array, Coupling | None]:
        diagonal = self.slope.copy()
        entries: list[Entries] = []
        for curve in self.curves:
            entries += curve.add_slope(z, imbalance, diagonal)
        if not entries:
            return diagonal, None
        if self._pattern is None:
            on = np.concatenate([each.on for each in entries])
            by = np.concatenate([each.by for each in entries])
            variables, column = np.unique(by, return_inverse=True)
            self._pattern = on, column, variables
        row, column, variables = self._pattern
        values = np.concatenate([each.slope for each in entries])
        sizes = self.market_scales(z)[0][self.scaled_by[variables]]
        return diagonal, Coupling(row, column, values, variables, sizes)

    def scales(self, z: Array) -> tuple[Array, Array]:
        sizes, prices = self.market_scales(z)
        size = np.maximum(self.share * sizes[self.scaled_by], np.abs(z))
        force = self.weight * prices[self.scaled_by]
        rows, variables = self.scaled_by_rows
        if variables.size:
            size[variables] = 0.0
            move_per_price = self.rows.normal_diagonal(size / force)[rows]
            terms = self.rows.terms(size)[rows]
            if not terms.all():  # a limit with no term: its slack is all that its row holds
                is_empty = terms == 0
                terms = np.where(is_empty, np.abs(self.rows.right[rows]) + 1.0, terms)
                move_per_price = np.where(is_empty, terms, move_per_price)
            size[variables] = np.maximum(terms, np.abs(z[variables]))
            force[variables] = terms / move_per_price
        return size, force


@dataclass
class RisingCost:
    """weight·(z/scale)^(1/elasticity), a `Curve` whose slope at 0 is 0 or infinite."""

    variables: Numbers
    scale: Array
    elasticity: Array
    weight: Array
    least: Array  # 0, or -inf for a variable that may be negative
    _last_evaluated: tuple[Array, Array] | None = None

    def outlay(self, z: Array) -> float:
        x = z[self.variables]
        return float((self.weight * production_cost(x, 0 * x, self.scale, self.elasticity)).sum())

    def add_force(self, z: Array, f: Array) -> None:
        self._last_evaluated = None  # z may have been changed in place
        f[self.variables] += self.weight * self._marginal_cost(z)

    def add_slope(self, z: Array, imbalance: Array, diagonal: Array) -> Sequence[Entries]:
        """The tangent, or where the cost has far to go, the secant to where it is going."""
        x = z[self.variables]
        cost = self._marginal_cost(z)
        rise = imbalance[self.variables] / self.weight
        slope = cost / (self.elasticity * x + 1e-300)
        far = np.flatnonzero(np.abs(rise) > SHORT_MOVE * np.abs(cost))
        if far.size:
            wanted = cost[far] + rise[far]
            goal = np.copysign(self.scale[far] * np.abs(wanted) ** self.elasticity[far], wanted)
            stops_at_zero = goal < self.least[far]
            secant = np.where(stops_at_zero, cost[far] / x[far], rise[far] / (goal - x[far]))
            slope[far] = np.where(secant >= 0, np.minimum(secant, 1e200), slope[far])
        diagonal[self.variables] += self.weight * slope
        return ()

    def _marginal_cost(self, z: Array) -> Array:
        if self._last_evaluated is None or self._last_evaluated[0] is not z:
            self._last_evaluated = z, rising_cost(z[self.variables], self.scale, self.elasticity)
        return self._last_evaluated[1]
