"""The assembled problem's f: each variable's marginal loss, and its usual size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from evosim.market.assembly.numbering import SHORT_MOVE, Entries, Numbers
from evosim.market.formulas import production_cost, rising_cost
from evosim.vi.problem import Array
from evosim.vi.sparse.normal_equations import Coupling
from evosim.vi.sparse.rows import Rows


class Curve(Protocol):
    """A term of f that is not a constant and a slope of the variable's own."""

    def add_force(self, z: Array, f: Array) -> None: ...

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        """Add the diagonal of the term's Jacobian, and return the rest. See `Field.slopes`."""


@dataclass
class Forces:
    """A `Field`. A variable is usually a `share` of its gauge's size.

    The forces on it are `weight` times that gauge's price. Some take their scale from a row.
    """

    cost: Array
    slope: Array
    curves: Sequence[Curve]
    gauges: Callable[[Array], tuple[Array, Array]]
    gauge: Numbers
    share: Array
    weight: Array
    rows: Rows
    by_rows: tuple[Numbers, Numbers]  # those rows, and their variables
    _coupled: tuple[Any, Any, Any] | None = None

    def __call__(self, z: Array) -> Array:
        f = self.cost + self.slope * z
        for curve in self.curves:
            curve.add_force(z, f)
        return f

    def outlay(self, z: Array) -> float:
        """What z costs, apart from its kinks."""
        rising = (curve.outlay(z) for curve in self.curves if isinstance(curve, RisingCost))
        return float(z @ (self.cost + self.slope * z / 2) + sum(rising))

    def slopes(self, z: Array, push: Array) -> tuple[Array, Coupling | None]:
        diagonal = self.slope.copy()
        entries = [each for curve in self.curves for each in curve.add_slope(z, push, diagonal)]
        if not entries:
            return diagonal, None
        if self._coupled is None:
            row, column = (np.concatenate(each) for each in list(zip(*entries, strict=True))[:2])
            variables, column = np.unique(column, return_inverse=True)
            self._coupled = row, column, variables
        row, column, variables = self._coupled
        values = np.concatenate([each[2] for each in entries])
        sizes = self.gauges(z)[0]
        return diagonal, Coupling(row, column, values, variables, sizes[self.gauge[variables]])

    def scales(self, z: Array) -> tuple[Array, Array]:
        sizes, prices = self.gauges(z)
        size = np.maximum(self.share * sizes[self.gauge], np.abs(z))
        force = self.weight * prices[self.gauge]
        rows, slacks = self.by_rows
        if slacks.size:
            size[slacks] = 0.0
            reach = self.rows.reach(size / force)[rows]
            terms = self.rows.terms(size)[rows]
            size[slacks] = np.maximum(terms, np.abs(z[slacks]))
            force[slacks] = terms / reach
        return size, force


@dataclass
class RisingCost:
    """weight·(z/scale)^(1/elasticity), a `Curve` whose slope at 0 is 0 or infinite."""

    variables: Numbers
    scale: Array
    elasticity: Array
    weight: Array
    least: Array
    _known: tuple[Array | None, Array | None] = (None, None)

    def _at(self, z: Array) -> Array:
        if self._known[0] is not z:
            self._known = z, rising_cost(z[self.variables], self.scale, self.elasticity)
        return self._known[1]  # type: ignore[return-value]

    def outlay(self, z: Array) -> float:
        x = z[self.variables]
        return float((self.weight * production_cost(x, 0 * x, self.scale, self.elasticity)).sum())

    def add_force(self, z: Array, f: Array) -> None:
        self._known = None, None
        f[self.variables] += self.weight * self._at(z)

    def add_slope(self, z: Array, push: Array, diagonal: Array) -> Sequence[Entries]:
        x = z[self.variables]
        now = self._at(z)
        rise = push[self.variables] / self.weight
        slope = now / (self.elasticity * x + 1e-300)
        if (far := np.flatnonzero(np.abs(rise) > SHORT_MOVE * np.abs(now))).size:
            scale = self.scale[far]
            power = self.elasticity[far]
            wanted = now[far] + rise[far]
            heading = np.copysign(scale * np.abs(wanted) ** power, wanted)
            stopped = heading < self.least[far]  # which is then 0
            secant = np.where(stopped, now[far] / x[far], rise[far] / (heading - x[far]))
            slope[far] = np.where(secant >= 0, np.minimum(secant, 1e200), slope[far])
        diagonal[self.variables] += self.weight * slope
        return ()
